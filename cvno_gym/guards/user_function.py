"""`UserFunction`: a user's function, identified by its outputs so that files need hold no code."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np

from cvno_gym.guards.answers import Answers
from cvno_gym.guards.probes import DRAWS, Probe, process_probe

Source = Callable[..., Any] | Answers


class UserFunction:
    """Holds a user's function, or only its `Answers` if it was read from a file.

    The answers are the function's outputs on the fixed test inputs of `probe`, which comes from the
    function's scenario. Two instances are equal unless their answers tell them apart. Scenarios are
    the keys of tunings, so two live ones are equal only if their functions are the same objects.
    """

    def __init__(self, source: Source, probe: Probe | None = None) -> None:
        self.source: Source = source
        self._origin: uuid.UUID = uuid.uuid4()  # A pickled copy keeps it.
        if isinstance(source, UserFunction):
            self.source, self._origin = source.source, source._origin
            probe = probe or source.probe
        self.probe: Probe | None = self.source.probe if isinstance(self.source, Answers) else probe

    @property
    def is_stored(self) -> bool:
        return isinstance(self.source, Answers)

    def answers(self, probe: Probe | None = None) -> Answers:
        """Return the stored answers, or else evaluate the function on the probe now."""
        if isinstance(self.source, Answers):
            return self.source
        return Answers.of(self.source, probe or self.probe)

    def is_same_object(self, other: "UserFunction") -> bool:
        """Whether `self` and `other` hold one object or its pickled copies, without calling it."""
        if self._origin == other._origin or self.source is other.source:
            return True
        with suppress(Exception):  # A bound method is made anew each time, and is only equal.
            return bool(self.source == other.source)
        return False

    def match(self, other: "UserFunction") -> bool | None:
        """Return whether two functions give the same answers, or None if that is unknown."""
        if other.is_stored and not self.is_stored:
            return other.match(self)
        probe = self.probe or other.probe
        return self.answers(probe).match(other.answers(probe))

    def __call__(self, *arguments: object) -> Any:
        assert not isinstance(self.source, Answers)
        return self.source(*arguments)

    def __eq__(self, other: object) -> bool:
        if not callable(other):
            return False
        other = UserFunction(other)
        return self.is_same_object(other) or self.match(other) is not False

    def __hash__(self) -> int:
        return 0  # Answers are equal within rounding, which no hash can follow.

    def __repr__(self) -> str:
        return f"<function {self.answers()}>"

    def __deepcopy__(self, memo: object) -> "UserFunction":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        source = cloudpickle.dumps(self.source)  # So a lambda reaches other processes.
        return _unpickled, (source,), {"probe": self.probe, "_origin": self._origin}


def _unpickled(pickled: bytes) -> UserFunction:
    source = cloudpickle.loads(pickled)  # A `Scenario` of release 0.2.0 may hold a hash, as text.
    return UserFunction(Answers.read(source) if isinstance(source, str) else source)


def draws_set_by(process: Callable[..., object]) -> list[str]:
    """Return the draws that a scenario's process is seen to set in its first slots."""
    values = UserFunction(process).answers(process_probe()).values
    if values is None:
        return []
    by_draw = zip(DRAWS, values.reshape(-1, len(DRAWS)).T, strict=True)
    return [draw for draw, column in by_draw if not np.isnan(column).all()]
