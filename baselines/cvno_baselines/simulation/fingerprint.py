"""Telling whether an agent has changed as it played, and so is no fixed policy.

All seeds of an evaluation share one agent. One that learns on `self` pools them, so its seeds are
not independent, and it plays otherwise the next time.
"""

import collections
import contextlib
import dis
import functools
import inspect
import io
import itertools
import logging
import random
import types
import zlib
from collections.abc import Iterable, Iterator, Mapping

import gymnasium as gym
import numpy as np

from cvno_gym import Scenario
from cvno_gym.inner import Struct

Fingerprint = dict[str, object]
"""The value or checksum of each number, array and container in an object, by its path."""

_MOST_PARTS = 20_000
_MOST_ENTRIES = 200  # of one container
_MOST_NUMBERS = 1_000_000  # of one array
_AMOUNTS = int | float | np.number | np.ndarray
_NO_STATE = (
    *(random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator),
    *(gym.Env, gym.vector.VectorEnv, gym.Space, Scenario, Struct),
    *(type, types.ModuleType, logging.Logger, io.IOBase, str, bytes),
)
"""Random numbers, a planner's own simulator and the solver's working space are no learning."""


def fingerprint(agent: object) -> Fingerprint:
    found: Fingerprint = {}
    seen: dict[int, object] = {}  # It keeps each part alive, so that no other takes its id.
    waiting = collections.deque([("", agent)])
    while waiting and len(found) < _MOST_PARTS:
        path, part = waiting.popleft()
        if isinstance(part, int | float | np.number):
            found[path] = part if part == part else "NaN"
        elif id(part) not in seen and not isinstance(part, _NO_STATE) and not _is_a_vec_env(part):
            seen[id(part)] = part
            if (summary := _summary(part)) is not None:
                found[path] = summary
            waiting.extend((path + name, inner) for name, inner in _parts_of(part))
    return found


def what_changed(before: Fingerprint, after: Fingerprint) -> str | None:
    """Return the path of a part that has changed. A part that is new does not count."""
    for path, value in before.items():
        if after.get(path, value) != value:
            return path.lstrip(".")
    return None


def _is_a_vec_env(part: object) -> bool:
    return hasattr(type(part), "step_wait")


def _summary(part: object) -> str | None:
    if hasattr(type(part), "detach"):  # A tensor of torch.
        part = np.array(part.detach().cpu().flatten().tolist())  # type: ignore[attr-defined]
    if isinstance(part, np.ndarray) and not part.dtype.hasobject:
        sample = part.flat[:: part.size // _MOST_NUMBERS + 1]
        return f"{part.shape} {zlib.crc32(sample.tobytes())}"
    if isinstance(part, dict | list | set | collections.deque):
        return f"{len(part)} entries"
    return None


def _parts_of(part: object) -> Iterator[tuple[str, object]]:
    """Yield what an object holds, or what a function can reach, each with its piece of a path."""
    if hasattr(type(part), "named_parameters"):  # A network of torch also caches its last output.
        yield from _attributes(part.state_dict())  # type: ignore[attr-defined]
    elif hasattr(part, "_asdict"):
        yield from _attributes(part._asdict())
    elif isinstance(part, dict):
        yield from _entries(part.items())
    elif isinstance(part, list | tuple | collections.deque):
        yield from _entries(enumerate(part))
    elif isinstance(part, types.MethodType):
        yield "", part.__self__
    elif isinstance(part, functools.partial):
        yield from _attributes({"func": part.func, "args": part.args, **part.keywords})
    elif isinstance(part, types.FunctionType):
        yield from _attributes(_variables_of(part))
    else:
        yield from _attributes(_own_attributes(part))


def _own_attributes(part: object) -> dict[str, object]:
    """Return an object's attributes, with the numbers and arrays that its class gives it."""
    members = {n: value for kind in type(part).__mro__[::-1] for n, value in vars(kind).items()}
    shared = {n: value for n, value in members.items() if isinstance(value, _AMOUNTS)}
    slots = {name: getattr(part, name, None) for name in getattr(type(part), "__slots__", ())}
    attributes = shared | dict(getattr(part, "__dict__", slots))
    reads = _reads_by_attribute(tuple(filter(inspect.isfunction, members.values())))
    # A count that is read in one place only, as `self.calls += 1` does, decides nothing.
    return {n: v for n, v in attributes.items() if not (type(v) is int and reads[n] <= 1)}


@functools.lru_cache(maxsize=256)
def _reads_by_attribute(methods: tuple[types.FunctionType, ...]) -> collections.Counter[str]:
    steps = (step for method in methods for step in dis.get_instructions(method))
    return collections.Counter(step.argval for step in steps if step.opname == "LOAD_ATTR")


def _variables_of(function: types.FunctionType) -> dict[str, object]:
    code = function.__code__
    variables: dict[str, object] = {"defaults": function.__defaults__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # A variable that has no value yet.
            variables[name] = cell.cell_contents
    used = {name: function.__globals__.get(name) for name in code.co_names}
    # The functions that it calls are taken for libraries, whose caches are no learning.
    return variables | {name: value for name, value in used.items() if not inspect.isroutine(value)}


def _attributes(named: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    return ((f".{name}", value) for name, value in list(named.items()))


def _entries(pairs: Iterable[tuple[object, object]]) -> Iterator[tuple[str, object]]:
    return ((f"[{key!r}]", value) for key, value in itertools.islice(pairs, _MOST_ENTRIES))


class ChangeWatch:
    """Watches an agent over a run. `change` names the first part of it that is seen to change."""

    def __init__(self, agent: object) -> None:
        self._agent, self._last = agent, fingerprint(agent)
        self._has_looked = False
        self.change: str | None = None

    def look_early(self) -> None:
        """Look once in a run's course, since an agent may set up its weights in its first slot."""
        if not self._has_looked:
            self._has_looked = True
            self.look()

    def look(self) -> None:
        if self.change is None:
            before, self._last = self._last, fingerprint(self._agent)
            self.change = what_changed(before, self._last)
