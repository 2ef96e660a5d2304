"""The entry point of `cvno`."""

import warnings
from collections.abc import Sequence
from typing import Any

import tyro

from cvno_train import console
from cvno_train.commands.bench import Bench
from cvno_train.commands.compare import Compare
from cvno_train.commands.render import Render
from cvno_train.commands.sweep import Sweep
from cvno_train.commands.train import Train

_COMMANDS: dict[str, Any] = {
    "train": Train,
    "compare": Compare,
    "sweep": Sweep,
    "render": Render,
    "bench": Bench,
}


def parse(arguments: Sequence[str] | None) -> Any:
    return tyro.extras.subcommand_cli_from_dict(
        _COMMANDS,
        prog="cvno",
        description="Train, compare and inspect agents for a cognitive virtual network operator.",
        args=arguments,
        config=(tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff),
    )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. What a user can mend is told in one line."""
    command = parse(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        try:
            command.run()
        except (ValueError, OSError, ModuleNotFoundError) as error:
            _tell("error", error)
            return 1
        except KeyboardInterrupt:
            _tell("error", "interrupted")
            return 130
    return 0


def _tell(kind: str, message: object) -> None:
    console.err.print(f"cvno: {kind}: {' '.join(str(message).split())}")
