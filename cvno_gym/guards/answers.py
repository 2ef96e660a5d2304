"""`Answers`: a user's function's outputs on fixed test inputs, which is all that a file stores."""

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
"""The relative tolerance of an answer, which leaves room for a function in single precision."""
_UNKNOWN = "answers:unknown"
_OLD_HASH = re.compile(r"sha256:[0-9a-f]{64}")
_TEXT = re.compile(r"answers:(\[(?:\d{1,4},){4}[\d.,e+-]+(?:true)?\]|\[[\d.]+\]):([\w+/=]+)")


@dataclass(frozen=True, eq=False)
class Answers:
    """A probe, which is a set of test inputs, and the values that a function returned for it.

    If `probe` is None, nothing is known about the function's values.
    """

    text: str = _UNKNOWN
    """The stored form. File formats up to 3 hold a hash of the code, which cannot be checked."""
    probe: Probe | None = None
    values: np.ndarray | None = None

    @classmethod
    def of(cls, function: Callable[..., object], probe: Probe | None) -> "Answers":
        """Evaluate `function` on the probe twice, and return its answers.

        The answers are unknown if the two evaluations differ, or if the function always fails.
        """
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
        """Parse answers from their stored `text`, or raise a `ValueError`."""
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
        """Return whether two sets of answers are of one function, or None if that is unknown."""
        hashes = [_OLD_HASH.fullmatch(answers.text) for answers in (self, other)]
        if any(hashes):
            return self.text == other.text if all(hashes) else None
        if self.values is None or other.values is None:
            return None if self.text == other.text else False
        return _close(self.values, other.values) if self.probe == other.probe else None

    @property
    def why_unchecked(self) -> str:
        """The reason, as a clause for a message, why `match` returns None within one scenario."""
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
    """Whether two arrays of answers are equal within rounding.

    The tolerance is relative to each answer, so that a large one hides no change in a small one.
    """
    sizes = np.abs(first[np.isfinite(first) & (first != 0)])
    noise = 1e-12 * sizes.max(initial=1)  # What is left of a difference that should be 0.
    if len(sizes):
        noise += _ROUNDING * np.quantile(sizes, 0.1)
    return np.allclose(first.astype(float), second, _ROUNDING, noise, equal_nan=True)
