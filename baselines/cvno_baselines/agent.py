"""An agent is anything with Stable-Baselines3's `predict`. This module checks and adapts agents."""

import abc
import copy
import inspect
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cvno_gym import Scenario, encode_action, scenario_of
from cvno_gym.codec import checked_observation
from cvno_gym.guards.checks import all_finite
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import with_blank_functions
from cvno_gym.slot.derived import once_per_scenario
from cvno_gym.slot.layout import layout_of
from cvno_gym.system.lock import Lock, independent_copy
from cvno_gym.system.source import is_our_module


class Agent(Protocol):
    """Any object with Stable-Baselines3's `predict`."""

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Return the action for one observation or a batch, and the memory to pass back."""


AgentLike = Agent | Callable[[np.ndarray], ArrayLike]
"""An agent, or a function from one observation to one action."""
AgentState = TypeVar("AgentState")
_KEYWORDS = ("state", "episode_start", "deterministic")


class BatchAgent(abc.ABC, Generic[AgentState]):
    """An agent for one scenario, whose `_act` takes the batch that `predict` checks and shapes."""

    _keywords: dict[str, object] | None = None
    """The constructor's arguments besides the environment, if known. `repr` shows that call."""

    def __init__(self, env: ScenarioSource) -> None:
        self._scenario = scenario_of(env)
        self._layout = layout_of(self._scenario)
        self._lock = Lock()

    @property
    def scenario(self) -> Scenario:
        """The scenario that the agent was made for."""
        return self._scenario

    __copy__ = independent_copy

    def __repr__(self) -> str:
        if self._keywords is None:
            return super().__repr__()
        arguments = ["env", *(f"{name}={value!r}" for name, value in self._keywords.items())]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def predict(
        self,
        observation: np.ndarray,
        state: AgentState | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, AgentState | None]:
        """Return the action for one observation or a batch, and the memory to pass back."""
        observation = np.asarray(observation)
        batch = finite_batch(self._scenario, observation)
        starting = np.zeros(len(batch), bool)
        if episode_start is not None:
            starting[:] = episode_start
        state = self._recall(state, starting)
        with self._lock:
            actions = self._act(batch, state, deterministic)
        return (actions if observation.ndim == 2 else actions[0]), state

    def _identity(self) -> object:
        """Return a value that is equal for two agents only if they are known to play alike."""
        if self._keywords is None:
            return self
        return type(self), with_blank_functions(self.scenario), dict(self._keywords)

    def _as_rival(self) -> Agent:
        """Return the agent for use as a rival, whose play the episode's seed must fully decide."""
        return self

    def _recall(self, state: AgentState | None, starting: np.ndarray) -> AgentState | None:
        """Return a copy of the memory for `_act` to update, if the agent has one."""
        return None

    @abc.abstractmethod
    def _act(
        self, observations: np.ndarray, memory: AgentState | None, deterministic: bool
    ) -> np.ndarray: ...


def finite_batch(scenario: Scenario, observation: ArrayLike) -> np.ndarray:
    """Return one observation or a batch as a float32 batch, and refuse any non-finite entry."""
    batch = np.array(checked_observation(scenario, observation), np.float32, order="C", ndmin=2)
    if not all_finite(batch):
        raise ValueError("an observation must be finite")
    return batch


def for_kernels(observations: np.ndarray) -> np.ndarray:
    """Return a batch as the writable, contiguous float32 array that compiled kernels need.

    A user's wrapper may have changed the array's type or layout.
    """
    batch = np.ascontiguousarray(observations, np.float32)
    return batch if batch.flags.writeable else batch.copy()


def default_actions(scenario: Scenario, count: int) -> np.ndarray:
    """Return `count` copies of the default action, for an agent to write its decisions into."""
    return _default_action(scenario).repeat(count, 0)


@once_per_scenario
def _default_action(scenario: Scenario) -> np.ndarray:
    return encode_action(scenario)[None]


def rows_of(batch: Any) -> list[Any]:
    """Split a batch of observations or actions, which may be a dict or a tuple of batches."""
    if isinstance(batch, dict):
        return [dict(zip(batch, row, strict=True)) for row in rows_of(tuple(batch.values()))]
    if isinstance(batch, tuple):
        return list(zip(*map(rows_of, batch), strict=True))
    return list(batch)


def batch_of(rows: Iterable[Any]) -> Any:
    """Undo `rows_of`. Each row is copied as it comes, since its maker may reuse one array."""
    kept = [row.copy() if isinstance(row, np.ndarray) else copy.deepcopy(row) for row in rows]
    if isinstance(kept[0], dict):
        return {key: batch_of(row[key] for row in kept) for key in kept[0]}
    if isinstance(kept[0], tuple) and not all(map(np.isscalar, kept[0])):
        return tuple(map(batch_of, zip(*kept, strict=True)))
    return np.array(kept)


class BatchPolicy(NamedTuple):
    """An agent without memory, from a function of a whole batch."""

    choose: Callable[[np.ndarray], np.ndarray]

    def predict(self, observation: np.ndarray, *_: object, **__: object) -> tuple[np.ndarray, None]:
        return self.choose(observation), None


class _FunctionAgent(NamedTuple):
    function: Callable[[np.ndarray], ArrayLike]

    def predict(self, observation: np.ndarray, *_: object, **__: object) -> tuple[np.ndarray, None]:
        if np.ndim(observation) == 1:
            return np.array(self.function(observation)), None
        return batch_of(map(self.function, rows_of(observation))), None


class _PlainerPredict(NamedTuple):
    """Adapts a model whose `predict` lacks some keywords, and may return the actions alone."""

    model: Any
    keywords: tuple[str, ...]

    def predict(
        self,
        observation: np.ndarray,
        state: object = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, object]:
        given = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        answer = self.model.predict(observation, **{name: given[name] for name in self.keywords})
        return answer if isinstance(answer, tuple) else (answer, None)

    @property
    def scenario(self) -> object:
        return getattr(self.model, "scenario", None)

    @property
    def observation_space(self) -> object:
        return getattr(self.model, "observation_space", None)


def as_agent(agent: AgentLike) -> Agent:
    if isinstance(agent, type):
        raise TypeError(f"expected an agent, not the class {agent.__name__}: make one first")
    if hasattr(agent, "predict"):
        keywords = tuple(name for name in _KEYWORDS if _takes(agent.predict, name))
        return agent if keywords == _KEYWORDS else _PlainerPredict(agent, keywords)
    if callable(agent):
        return _FunctionAgent(agent)
    raise TypeError(f"an agent needs a predict method, or must be a function; {agent!r} is neither")


def can_remember(agent: Agent) -> bool:
    """Say whether an agent from `as_agent` takes a `state`."""
    if isinstance(agent, _PlainerPredict):
        return "state" in agent.keywords
    return not isinstance(agent, _FunctionAgent | BatchPolicy)


def _takes(predict: Callable[..., object], keyword: str) -> bool:
    try:
        inspect.signature(predict).bind_partial(**{keyword: None})
    except (TypeError, ValueError):  # Compiled code may have no signature.
        return False
    return True


class _Blind:
    """Lets an agent that was made for a lone operator play among rivals, by hiding their prices."""

    def __init__(self, agent: Agent, size: int) -> None:
        self._agent, self._size = agent, size

    def predict(
        self, observation: np.ndarray, *more: Any, **keywords: Any
    ) -> tuple[np.ndarray, Any]:
        return self._agent.predict(observation[..., : self._size], *more, **keywords)

    def _as_rival(self) -> Agent:
        return _Blind(as_rival(self._agent), self._size)


def seated(agent: AgentLike, scenario: Scenario) -> Agent:
    """Return the agent, ready to play this scenario, or raise an error that says why it cannot.

    Among rivals, an agent that was made for a lone operator is not shown their prices.
    """
    if scenario.operators > 1:
        alone, own = scenario.replace(operators=1), getattr(agent, "scenario", None)
        size, space = layout_of(alone).observation_size, getattr(agent, "observation_space", None)
        if getattr(own, "operators", None) == 1 or getattr(space, "shape", None) == (size,):
            require_fit(agent, alone)
            return _Blind(as_agent(agent), size)
    require_fit(agent, scenario)
    return as_agent(agent)


def identity_of(agent: Agent) -> object:
    """Return a value to compare rivals by. An agent of a user's own class is its own identity."""
    is_ours = is_our_module(type(agent).__module__) and hasattr(agent, "_identity")
    return agent._identity() if is_ours else agent  # type: ignore[attr-defined]


def as_rival(agent: Agent) -> Agent:
    return agent._as_rival() if hasattr(agent, "_as_rival") else agent


def require_fit(agent: object, scenario: Scenario) -> None:
    """Refuse an agent that was made for observations or actions unlike those of `scenario`.

    The agent may be wrong about probabilities, costs or limits, so that a wrong model can be
    studied.
    """
    own = getattr(agent, "scenario", None)
    if isinstance(own, Scenario):
        for name, meaning in layout_of(scenario).meaning.items():
            if layout_of(own).meaning[name] != meaning:
                raise ValueError(
                    f"the agent was made for observations and actions of another shape or scale "
                    f"({name}: {layout_of(own).meaning[name]}, and here {meaning}): "
                    "make or load it for this scenario"
                )
