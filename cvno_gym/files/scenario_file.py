"""Scenarios as TOML files, as plain dictionaries, and as `field=value` settings."""

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cvno_gym.fading import gain_distribution_of
from cvno_gym.files.recording_entry import recording_from_entry, recording_to_entry
from cvno_gym.files.text_file import FilePath, LineError, naming, read_text
from cvno_gym.guards.answers import Answers
from cvno_gym.guards.checks import Range, hint, one_of
from cvno_gym.guards.user_function import UserFunction
from cvno_gym.presets import PRESETS
from cvno_gym.scenario import (
    CODE_FIELDS,
    FIELDS,
    RECORDING_FIELDS,
    Scenario,
    functions_of,
    with_gains_by_area,
)
from cvno_gym.series import Series
from cvno_gym.slot.reward import REWARD_ARGUMENTS
from cvno_gym.system.atomic_write import write_atomically
from cvno_gym.system.folders import expanded
from cvno_gym.trace import Trace

FORMAT_VERSION = 2
MAX_SCENARIO_BYTES = 128_000_000

_KEY_AT_START = re.compile(
    r"""\s*\[*\s*(?:(?:trace|\w+_series)\s*\.\s*)?["']?([\w-]+)["']?\s*[=\].]"""
)
_WORDS = {"none": None, "true": True, "false": False}


def read_scenario(path: FilePath) -> Scenario:
    """Read a scenario from a TOML file. Paths of measured data are relative to its folder."""
    with naming(path):
        text = read_text(path, MAX_SCENARIO_BYTES)
        data = _parse_toml(text)
        if not data:
            raise ValueError('the file sets nothing; for the defaults, write preset = "paper"')
        try:
            return scenario_from_dict(data, folder=expanded(path).parent)
        except ValueError as error:
            raise _at_its_line(error, text) from None


def write_scenario(scenario: Scenario, path: FilePath) -> None:
    """Write a scenario as TOML that needs no other file, and does not depend on the defaults."""
    import tomli_w

    with naming(path):
        if functions := functions_of(scenario):
            raise ValueError(
                f"a scenario with the function {next(iter(functions))!r} cannot be saved, because "
                "a file holds no code: keep it in a module, and give --scenario MODULE:OBJECT"
            )
        write_atomically(path, tomli_w.dumps(scenario_to_dict(scenario)))


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """Return the format's version and every field that is set, as values that suit JSON or TOML.

    A user's function is stored as its outputs on fixed test inputs (`Answers`), and not as code.
    """
    fields = {name: getattr(scenario, name) for name in FIELDS}
    fields["process"] = functions_of(scenario).get("process")
    for name in CODE_FIELDS:
        fields[name] = with_each(fields[name], callable, lambda function: function.answers().text)
    stored = {name: plain_value(value) for name, value in fields.items() if value is not None}
    return {"format_version": FORMAT_VERSION, **stored}


def scenario_from_dict(
    data: object, base: Scenario | None = None, *, folder: FilePath = "."
) -> Scenario:
    """Return the scenario that a mapping of fields describes.

    Fields that `data` lacks come from its `preset`, or else from `base`, or else from the defaults.
    A recording's path is relative to `folder`.
    """
    if not isinstance(data, Mapping):
        raise ValueError(f"a stored scenario must be a table of fields, not {type(data).__name__}")
    fields = dict(data)
    version = fields.pop("format_version", FORMAT_VERSION)
    _check_version(version)
    if "preset" in fields or base is None:
        preset = fields.pop("preset", "paper")
        if isinstance(preset, str):
            preset = preset.lower()
        base = PRESETS[one_of("preset", preset, PRESETS)]
    for name, value in fields.items():
        if isinstance(value, str) and value == "none":  # TOML has no null.
            fields[name] = None
        if name in CODE_FIELDS:
            fields[name] = with_each(
                fields[name], lambda v: isinstance(v, str), partial(_named, name)
            )
        _check_field(name, fields[name])
    for name in RECORDING_FIELDS:
        if fields.get(name) is not None:
            fields[name] = recording_from_entry(
                name, fields[name], getattr(base, name), Path(folder)
            )
    if fields.get("trace") and fields["trace"].channels > 1:
        fields.setdefault("sensing_channels", fields["trace"].channels)
    if version == 1:
        fields = dict(with_gains_by_area(base.__getstate__() | fields))
    return base.replace(**fields)


def with_settings(scenario: Scenario, settings: Iterable[str]) -> Scenario:
    """Apply settings such as "areas=2" or "trace.path=scan.csv", all at once.

    A value is TOML, a bare word, or `none` to unset the field. A field's last setting wins.
    """
    fields: dict[str, Any] = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals and text):
            raise ValueError(f"a setting must be field=value, such as areas=2, not {setting!r}")
        if name == "preset":
            raise ValueError("preset is not a field: give the preset's name as the scenario")
        *tables, key = name.split(".", 2) if name.partition(".")[0] in RECORDING_FIELDS else [name]
        table = fields
        for inner in tables:
            if not isinstance(table.get(inner), dict):
                table[inner] = {}
            table = table[inner]
        is_path = key == "path" and not text.startswith(("'", '"'))  # A file may be named 2024.
        table[key] = text if is_path else parse_value(text)
    return scenario_from_dict(fields, scenario)


def with_each(value: Any, picked: Callable[[Any], bool], change: Callable[[Any], object]) -> Any:
    """Apply `change` to each part of `value` that `picked` accepts, in nested dicts and lists."""
    if isinstance(value, Mapping):
        return {key: with_each(entry, picked, change) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [with_each(entry, picked, change) for entry in value]
    return change(value) if picked(value) else value


def plain_value(value: object) -> object:
    """Convert the value of a field or a keyword argument to types that suit JSON or TOML."""
    if isinstance(value, Trace | Series):
        return recording_to_entry(value)
    if hasattr(value, "ppf"):
        return gain_distribution_of(value).stored()
    if isinstance(value, Mapping):
        return {key: plain_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_value(entry) for entry in value]
    if isinstance(value, np.floating):  # NumPy would leave a long double as it is.
        return float(value)
    if isinstance(value, Path):
        return str(value)
    return plain_value(np.asarray(value).tolist()) if hasattr(value, "__array__") else value


def _check_version(version: object) -> None:
    if Range(1).integer("format_version", version) > FORMAT_VERSION:
        raise ValueError(
            f"format_version is {version}, but this release reads up to {FORMAT_VERSION}: "
            "upgrade cvno-gym"
        )


def _check_field(name: str, value: object) -> None:
    if name in REWARD_ARGUMENTS:
        raise ValueError(f"{name!r} is an argument of the environment's reward, not a field")
    if name not in FIELDS:
        advice = hint(name, (*FIELDS, "preset", "format_version"))
        if isinstance(value, Mapping) and not advice:
            advice = "; fields stand at the top of the file, and only traces and series are tables"
        raise ValueError(f"{name!r} is not a scenario field{advice}")


def _named(field: str, text: str) -> UserFunction:
    try:
        return UserFunction(Answers.read(text))
    except ValueError:
        if text.startswith("answers:"):
            raise ValueError(f"what is stored of a function in {field} is damaged") from None
        raise ValueError(
            f"{field} can only be given in Python, since a file or a setting runs no code: "
            "put the scenario in a module, and give --scenario MODULE:OBJECT"
        ) from None


def parse_value(text: str) -> Any:
    """Parse a value from the command line: none, true, false, TOML, a number, or else text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    with suppress(ValueError):
        (value,) = _parse_toml(f"value = {text}").values()
        return value
    with suppress(ValueError):
        return float(text)  # TOML refuses .5 and 5.
    return text


def _parse_toml(text: str) -> dict[str, object]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("lists are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()
        advice = _syntax_hint(line)
        raise LineError(number, f"{line[:60]!r} is not valid TOML ({cause}){advice}") from None


def _syntax_hint(line: str) -> str:
    for slip, advice in (
        (r"[“”‘’−–\xa0]", "use plain quotes, spaces and minus signs"),
        (r"=\s*-?\d+,\d", "write decimals with a point, and lists in [brackets]"),
        (r'"[^"]*\\', "write paths with forward slashes"),
        (
            r"=\s*(?!true|false)[A-Za-z]",
            'write words in "quotes", and true and false in lower case',
        ),
    ):
        if re.search(slip, line):
            return f"; {advice}"
    return ""


def _at_its_line(error: ValueError, text: str) -> ValueError:
    """Return the error with the line number of the first TOML key that its message names."""
    lines: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if key := _KEY_AT_START.match(line):
            lines.setdefault(key[1], number)
    for word in re.findall(r"[\w-]+", str(error)):
        if word in lines:
            return LineError(lines[word], str(error))
    return error
