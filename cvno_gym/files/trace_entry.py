"""The `trace` entry of a stored scenario: the recording itself, or the file to read it from."""

import base64
import dataclasses
import inspect
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cvno_gym.files.text_file import encoding_hint
from cvno_gym.files.trace_file import read_trace
from cvno_gym.guards.checks import Range, hint
from cvno_gym.scenario import FIELDS
from cvno_gym.trace import MAX_TRACE_CELLS, Trace

_USE = ("train_share", "part")
_EMBEDDED = ("slots", "channels", "idle_bits")


def trace_to_entry(trace: Trace) -> dict[str, int | float | str]:
    """Embed a trace: slot after slot, a bit per channel, highest bit first, in zlib and Base64."""
    bits = zlib.compress(np.packbits(trace.idle).tobytes())
    return {
        "slots": len(trace.idle),
        "channels": trace.channels,
        "train_share": trace.train_share,
        "part": trace.part,
        "idle_bits": base64.b64encode(bits).decode(),
    }


def trace_from_entry(entry: object, current: Trace | None, folder: Path) -> Trace:
    """Return the trace that `entry` holds or names, or else `current` with its use changed."""
    if not isinstance(entry, Mapping):
        raise ValueError("trace must be a table: give its file as trace.path")
    use = {key: entry[key] for key in _USE if key in entry}
    if "idle_bits" in entry:
        _check_keys(entry, (*_EMBEDDED, *_USE), "an embedded trace")
        return Trace(_unpacked(entry), **use)

    _check_keys(entry, tuple(inspect.signature(read_trace).parameters), "a trace")
    if "path" in entry:
        options = {key: value for key, value in entry.items() if key != "path"}
        file = _located(entry["path"], folder)
        try:
            return read_trace(file, **options)
        except ValueError as error:
            raise ValueError(f"trace {error}") from None
    if current is None or len(use) < len(entry):
        raise ValueError("trace needs trace.path, the file that its options apply to")
    return dataclasses.replace(current, **use)


def _check_keys(entry: Mapping[str, object], known: tuple[str, ...], owner: str) -> None:
    for key in entry:
        if key not in known:
            advice = hint(key, known) or f"; it takes {', '.join(known)}"
            if key in (*FIELDS, "preset", "format_version"):
                advice = "; it belongs to the scenario, above [trace]"
            raise ValueError(f"{key!r} is not an option of {owner}{advice}")


def _located(path: object, folder: Path) -> Path:
    if not isinstance(path, str) or not path.isprintable() or encoding_hint(path):
        advice = encoding_hint(str(path)) or "; write it in quotes, with forward slashes"
        raise ValueError(f"path must be the name of a file, not {path!r}{advice}")
    return folder / Path(path).expanduser()


def _unpacked(entry: Mapping[str, Any]) -> np.ndarray:
    slots = Range(2, MAX_TRACE_CELLS).integer("slots", entry.get("slots"))
    channels = Range(1, MAX_TRACE_CELLS // slots).integer("channels", entry.get("channels"))
    size = (slots * channels + 7) // 8
    stream = zlib.decompressobj()
    try:
        packed = stream.decompress(base64.b64decode(entry["idle_bits"]), size + 1)
    except (TypeError, ValueError, zlib.error):
        packed = b""
    if len(packed) != size or not stream.eof:
        raise ValueError(f"idle_bits is damaged, or is not {slots} slots of {channels} channels")
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=slots * channels)
    return bits.view(bool).reshape(slots, channels)
