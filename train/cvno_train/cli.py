"""The entry point of `cvno`."""

import contextlib
import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import tyro

from cvno_train import console


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. What a user can mend is told in one line."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        try:
            parse(arguments).run()
        except BrokenPipeError:  # As in `cvno --help | head`.
            return 1
        except (ValueError, OSError, ImportError) as error:
            _tell("error", error)
            return 1
        except KeyboardInterrupt:
            _tell("error", "interrupted")
            return 130
    return 0


def parse(arguments: Sequence[str] | None) -> Any:
    try:
        with contextlib.redirect_stderr(io.StringIO()) as complaint:
            return tyro.extras.subcommand_cli_from_dict(
                _commands(),
                prog="cvno",
                description="Train, compare and inspect agents of a cognitive network operator.",
                args=arguments,
                config=(
                    tyro.conf.OmitArgPrefixes,
                    tyro.conf.FlagCreatePairsOff,
                    tyro.conf.DisallowNone,
                ),
            )
    except SystemExit as exit:
        if not exit.code:
            raise
        raise ValueError(_unboxed(complaint.getvalue())) from None


def _commands() -> dict[str, Any]:
    """They are imported late, so that a broken installation too is told in one line."""
    from cvno_train.commands import bench, compare, render, reproduce, sweep, train

    kinds = (
        train.Train,
        compare.Compare,
        reproduce.Reproduce,
        sweep.Sweep,
        render.Render,
        bench.Bench,
    )
    return {kind.__name__.lower(): kind for kind in kinds}


def _unboxed(complaint: str) -> str:
    """Take the cause, and the flag suggested if there is one, out of the box that tyro draws."""
    plain = re.sub(r"\x1b\[[\d;]*m|│", "", complaint)
    cause = re.split("─{3,}", plain.partition("\n")[2])[0].strip().rstrip(".")
    meant = re.search(r"Perhaps you meant:\s+(\S+)", plain)
    return f"{cause or plain}; " + (f"did you mean {meant[1]}?" if meant else "see --help")


def _tell(kind: str, message: object) -> None:
    console.err.print(f"cvno: {kind}: {' '.join(str(message).split())}")
