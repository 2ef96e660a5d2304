"""The entry point of `cvno`."""

import functools
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Protocol

import tyro

from cvno_train.commands.flags import READERS

_DESCRIPTION = """Train, compare and inspect agents of a cognitive network operator.

cvno --version names the release."""
_STYLE = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone)


class Command(Protocol):
    def run(self) -> None: ...


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Errors that a user can fix print as one line."""
    words = sys.argv[1:] if arguments is None else list(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        tell_once = functools.cache(_tell)
        warnings.showwarning = lambda message, *_, **__: tell_once("warning", str(message))
        try:
            from cvno_train.system import console  # It imports cvno_gym, which may be broken.

            if words == ["--version"]:
                from cvno_gym import __version__

                console.out.print(f"cvno-gym {__version__}")
            else:
                parse(words).run()
        except BrokenPipeError:  # As in `cvno --help | head`.
            return 1
        except (ValueError, OSError, ImportError) as error:
            _tell("error", error)
            return 1
        except KeyboardInterrupt:
            _tell("error", "interrupted")
            return 130
    return 0


def parse(words: Sequence[str]) -> Command:
    """Return the command that the first word names. On a bad flag, tyro explains and exits."""
    return tyro.extras.subcommand_cli_from_dict(
        dict(commands()),
        prog="cvno",
        description=_DESCRIPTION,
        args=words,
        config=_STYLE,
        registry=READERS,
    )


def commands() -> dict[str, type]:
    """Import the commands and return them by name.

    The import is late, so that `main` can report a broken installation in one line.
    """
    from cvno_baselines.simulation.display import ignore_missing_backend

    ignore_missing_backend()
    from cvno_train.commands import bench, compare, curves, render, reproduce, sweep, trace, train

    return {
        "train": train.Train,
        "compare": compare.Compare,
        "curves": curves.CurvesCommand,
        "reproduce": reproduce.Reproduce,
        "sweep": sweep.Sweep,
        "render": render.Render,
        "trace": trace.TraceCommand,
        "bench": bench.Bench,
    }


def _tell(kind: str, message: object) -> None:
    line = f"cvno: {kind}: {' '.join(str(message).split())}"
    if console := sys.modules.get("cvno_train.system.console"):
        console.err.print(line)
    else:
        print(line, file=sys.stderr)
