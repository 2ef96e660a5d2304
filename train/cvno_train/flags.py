"""Parsing a command line into a command's dataclass, with one-line errors for bad flags."""

import contextlib
import dataclasses
import difflib
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Protocol

import tyro
from tyro.constructors import ConstructorRegistry, PrimitiveConstructorSpec, PrimitiveTypeInfo

READERS = ConstructorRegistry()
_STYLE = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone)


class Command(Protocol):
    def run(self) -> None: ...


@READERS.primitive_rule
def _integers(wanted: PrimitiveTypeInfo) -> PrimitiveConstructorSpec[int] | None:
    if wanted.type is not int:
        return None
    return PrimitiveConstructorSpec(
        nargs=1,
        metavar="INT",
        instance_from_str=lambda words: _whole_number(words[0]),
        is_instance=lambda value: isinstance(value, int),
        str_from_instance=lambda value: [str(value)],
    )


def _whole_number(text: str) -> int:
    """Read an integer, which may be written as 1e6."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise ValueError(f"{text!r} is not a whole number")


def read_command(commands: Mapping[str, type], words: Sequence[str], description: str) -> Command:
    """Return the command that the first word names, with its flags filled in."""
    read = partial(tyro.extras.subcommand_cli_from_dict, prog="cvno", description=description)
    try:
        with contextlib.redirect_stderr(io.StringIO()) as complaint:
            return read(dict(commands), args=words, config=_STYLE, registry=READERS)
    except SystemExit as exit:
        if not exit.code:
            raise
    cause, name = _unboxed(complaint.getvalue()), words[0] if words else ""
    if name not in commands:
        raise ValueError(f"{cause}; see cvno --help")
    advice = f"see cvno {name} --help"
    if unknown := re.match(r"Unrecognized (?:or misplaced )?options:\s+--([^\s=,]+)", cause):
        cause = f"cvno {name} has no flag --{unknown[1]}"
        if meant := difflib.get_close_matches(unknown[1], _flags(commands[name]), n=1):
            advice = f"did you mean --{meant[0]}?"
    raise ValueError(f"{cause}; {advice}")


def _unboxed(complaint: str) -> str:
    """Take the cause out of the box that tyro draws, which is in ASCII unless output is UTF-8."""
    plain = re.sub(r"\x1b\[[\d;]*m|│", "", complaint)
    parts = re.split(r"─{3,}|^\s*-{3,}", plain.partition("\n")[2], flags=re.MULTILINE)
    return next(filter(None, map(str.strip, parts)), plain).rstrip(".")


def _flags(command: type) -> Iterator[str]:
    """List one command's flags. Tyro's own suggestions include those of other commands."""
    for field in dataclasses.fields(command):
        if isinstance(field.type, type) and dataclasses.is_dataclass(field.type):
            yield from _flags(field.type)
        elif tyro.conf.Positional not in getattr(field.type, "__metadata__", ()):
            yield field.name.replace("_", "-")
