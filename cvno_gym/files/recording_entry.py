"""A trace or a series in a stored scenario: the recording itself, or the file to read it from."""

import base64
import dataclasses
import inspect
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cvno_gym.files.series_file import read_series
from cvno_gym.files.trace_file import read_trace
from cvno_gym.guards.checks import Range, hint, is_list
from cvno_gym.scenario import FIELDS
from cvno_gym.series import MAX_SERIES_CELLS, Series
from cvno_gym.system.folders import expanded
from cvno_gym.trace import MAX_TRACE_CELLS, Trace

_OF_A_TRACE, _OF_A_SERIES = ("slots", "channels", "idle_bits"), ("rows", "columns", "value_bytes")
"""The keys of an embedded recording: its shape, and its rows in zlib and Base64."""

_TEXTS: WeakKeyDictionary[Trace | Series, str] = WeakKeyDictionary()
"""The packed rows of the recordings in use, since every environment's spec embeds them."""


def recording_to_entry(recording: Trace | Series) -> dict[str, object]:
    """Return the dictionary that embeds a recording in a stored scenario.

    A trace is packed as one bit per slot and channel, the most significant bit first, and a series
    as little-endian doubles.
    """
    if isinstance(recording, Trace):
        keys, rows = _OF_A_TRACE, recording.idle
    else:
        keys, rows = _OF_A_SERIES, recording.values
    if (text := _TEXTS.get(recording)) is None:
        packed = np.packbits(rows) if keys is _OF_A_TRACE else rows.astype("<f8")
        text = _TEXTS[recording] = base64.b64encode(zlib.compress(packed.tobytes())).decode()
    use = {key: getattr(recording, key) for key in _use_of(type(recording))}
    return {keys[0]: len(rows), keys[1]: rows.shape[1], **use, keys[2]: text}


def recording_from_entry(name: str, entry: object, current: Any, folder: Path) -> object:
    """Return the recording that `entry` embeds, or read it from the file that `entry` names.

    An entry that only has replay options, such as `part`, changes those options in `current`.
    """
    kind: Any = Trace if name == "trace" else Series
    read: Any = read_trace if kind is Trace else read_series
    keys, noun = _OF_A_TRACE if kind is Trace else _OF_A_SERIES, kind.__name__.lower()
    if kind is Series and is_list(entry):
        return entry
    if not isinstance(entry, Mapping):
        raise ValueError(f"{name} must be a table: give its file as {name}.path")
    use = {key: entry[key] for key in _use_of(kind) if key in entry}
    if keys[2] in entry:
        _check_keys(name, entry, (*keys, *_use_of(kind)), f"an embedded {noun}")
        return kind(_unpacked(entry, keys), **use)

    _check_keys(name, entry, tuple(inspect.signature(read).parameters), f"a {noun}")
    if "path" in entry:
        options = {key: value for key, value in entry.items() if key != "path"}
        file = _located(entry["path"], folder)
        try:
            return read(file, **{"columns": None, **options})
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    if current is None or len(use) < len(entry):
        raise ValueError(f"{name} needs {name}.path, the file that its options apply to")
    return dataclasses.replace(current, **use)


def _use_of(kind: type[Trace | Series]) -> list[str]:
    """Return the names of a recording's replay options, which are all its fields but the data."""
    return [field.name for field in dataclasses.fields(kind)[1:]]


def _check_keys(name: str, entry: Mapping[str, object], known: tuple[str, ...], owner: str) -> None:
    for key in entry:
        if key not in known:
            advice = hint(key, known) or f"; it takes {', '.join(known)}"
            if key in (*FIELDS, "preset", "format_version"):
                advice = f"; it belongs to the scenario, above [{name}]"
            raise ValueError(f"{key!r} is not an option of {owner}{advice}")


def _located(path: object, folder: Path) -> Path:
    if not isinstance(path, str) or not path.isprintable():
        advice = "write it in quotes, with forward slashes"
        raise ValueError(f"path must be the name of a file, not {path!r}; {advice}")
    return folder / expanded(path)


def _unpacked(entry: Mapping[str, Any], keys: tuple[str, str, str]) -> np.ndarray:
    most, bits = (MAX_TRACE_CELLS, 1) if keys is _OF_A_TRACE else (MAX_SERIES_CELLS, 64)
    rows = Range(1, most).integer(keys[0], entry.get(keys[0]))
    columns = Range(1, most // rows).integer(keys[1], entry.get(keys[1]))
    size, stream = (rows * columns * bits + 7) // 8, zlib.decompressobj()
    try:
        packed = stream.decompress(base64.b64decode(entry[keys[2]]), size + 1)
    except (TypeError, ValueError, zlib.error):
        packed = b""
    if len(packed) != size or not stream.eof:
        raise ValueError(f"{keys[2]} is damaged, or is not {rows} {keys[0]} of {columns} {keys[1]}")
    if keys is _OF_A_SERIES:
        return np.frombuffer(packed, "<f8").reshape(rows, columns)
    flags = np.unpackbits(np.frombuffer(packed, np.uint8), count=rows * columns)
    return flags.view(bool).reshape(rows, columns)
