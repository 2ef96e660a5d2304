"""What a function of the user's returns to a probe. That is all that a file keeps of it."""

import base64
import copy
import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cvno_gym.extras import ONE_CALL_AT_A_TIME
from cvno_gym.guards.probes import (
    DRAWS,
    PROCESS_SLOTS,
    SLOTS,
    Probe,
    ProcessProbe,
    SlotProbe,
    process_probe,
)

_ROUNDING = 1e-5
"""The share by which an answer may differ, which leaves room for a function in single precision."""
_UNKNOWN = "answers:unknown"
_OLD_HASH = re.compile(r"sha256:[0-9a-f]{64}")
_TEXT = re.compile(r"answers:(\[(?:\d{1,4},){4}[\d.,e+-]+(?:true)?\]|\[[\d.]+\]):([\w+/=]+)")


@dataclass(frozen=True, eq=False)
class Answers:
    """A probe and the numbers returned to it. Where there is no probe, nothing is known."""

    text: str = _UNKNOWN
    """As it is stored. Formats up to 3 have a hash of the code, which nothing can check now."""
    probe: Probe | None = None
    values: np.ndarray | None = None

    @classmethod
    def of(cls, function: Callable[..., object], probe: Probe | None) -> "Answers":
        """Ask twice. Nothing is known of a function that then differs, or that always fails."""
        if probe is None:
            return cls()
        if isinstance(probe, ProcessProbe):
            probe = process_probe()
        with ONE_CALL_AT_A_TIME, np.errstate(all="ignore"):
            with suppress(Exception):  # An object that keeps a state is left as it was.
                function = copy.deepcopy(function)
            values, again = (probe.ask(function).astype("<f4") for _ in range(2))
        if np.isnan(values).all() or not _close(values, again):
            return cls()
        question = json.dumps([part for part in probe if part is not False], separators=(",", ":"))
        return cls(
            f"answers:{question}:{base64.b64encode(values.tobytes()).decode()}", probe, values
        )

    @classmethod
    def read(cls, text: str) -> "Answers":
        """Undo `text`, or raise a `ValueError`."""
        if text == _UNKNOWN or _OLD_HASH.fullmatch(text):
            return cls(text)
        if found := _TEXT.fullmatch(text):
            question = json.loads(found[1])
            values = np.frombuffer(base64.b64decode(found[2]), "<f4")
            if (len(question), len(values)) == (1, PROCESS_SLOTS * len(DRAWS)):
                return cls(text, ProcessProbe(*question), values)
            kinds = [*SlotProbe.__annotations__.values()]
            if [*map(type, question)] in (kinds, kinds[:-1]) and len(values) == SLOTS:
                return cls(text, SlotProbe(*question), values)
        raise ValueError(f"{text[:40]!r} is not what a function answered")

    def match(self, other: "Answers") -> bool | None:
        """Say whether both are of the same function, or return `None` if nothing tells."""
        hashes = [_OLD_HASH.fullmatch(answers.text) for answers in (self, other)]
        if any(hashes):
            return self.text == other.text if all(hashes) else None
        if self.values is None or other.values is None:
            return None if self.text == other.text else False
        return _close(self.values, other.values) if self.probe == other.probe else None

    @property
    def why_unchecked(self) -> str:
        """Why `match` cannot tell, for a function of the same scenario."""
        if self.values is not None:
            return "which was asked under a NumPy that draws differently"
        if self.text == _UNKNOWN:
            return "which failed on the fixed slots, or did not answer twice alike"
        return "which an earlier release stored only as a hash"

    def __str__(self) -> str:
        if self.values is None:
            return self.text[:15]
        finite = self.values[np.isfinite(self.values)]
        return f"with the mean answer {finite.sum(dtype=float) / max(len(finite), 1):.6g}"


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare each answer by its own size, so that a large one hides no change in a small one."""
    sizes = np.abs(first[np.isfinite(first) & (first != 0)])
    noise = 1e-12 * sizes.max(initial=1)  # What is left of a difference that should be 0.
    if len(sizes):
        noise += _ROUNDING * np.quantile(sizes, 0.1)
    return np.allclose(first.astype(float), second, _ROUNDING, noise, equal_nan=True)
