"""What an agent is: anything with Stable-Baselines3's `predict`."""

import abc
import functools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cvno_gym import Scenario, encode_action, scenario_of
from cvno_gym.inner import (
    Lock,
    ScenarioSource,
    checked_observation,
    independent_copy,
    layout_of,
    with_blank_functions,
)


class Agent(Protocol):
    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Return the action for one observation or a batch, and the memory to pass back."""


AgentLike = Agent | Callable[[np.ndarray], ArrayLike]
"""An agent, or a plain function from one observation to one action."""
AgentState = TypeVar("AgentState")


class BatchAgent(abc.ABC, Generic[AgentState]):
    """An agent for one scenario, written for batches. `predict` checks and reshapes for it."""

    _keywords: dict[str, object] | None = None
    """What makes the same agent again, beside its environment. Its `repr` is that call."""

    def __init__(self, env: ScenarioSource) -> None:
        self._scenario = scenario_of(env)
        self._layout = layout_of(self._scenario)
        self._lock = Lock()

    @property
    def scenario(self) -> Scenario:
        """The scenario that it was made for."""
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
        batch = finite_batch(self.scenario, observation)
        starting = np.full(len(batch), False if episode_start is None else episode_start, bool)
        state = self._recall(state, starting)
        with self._lock:
            actions = self._act(batch, state, deterministic)
        return (actions if np.ndim(observation) == 2 else actions[0]), state

    def _identity(self) -> object:
        """Return what two agents have in common if they are known to play alike."""
        if self._keywords is None:
            return self
        return type(self), with_blank_functions(self.scenario), dict(self._keywords)

    def _as_rival(self) -> Agent:
        """Return the agent for another seat, where an episode's seed must decide all it does."""
        return self

    def _recall(self, state: AgentState | None, starting: np.ndarray) -> AgentState | None:
        """Return a copy of the memory for `_act` to update, if the agent has one."""
        return None

    @abc.abstractmethod
    def _act(
        self, observations: np.ndarray, memory: AgentState | None, deterministic: bool
    ) -> np.ndarray: ...


def finite_batch(scenario: Scenario, observation: ArrayLike) -> np.ndarray:
    """Return one observation or a batch as the batch that kernels take."""
    batch = np.array(checked_observation(scenario, observation), np.float32, order="C", ndmin=2)
    if not np.isfinite(batch).all():
        raise ValueError("an observation must be finite")
    return batch


def for_kernels(observations: np.ndarray) -> np.ndarray:
    """Return a batch as kernels take it, whatever a user's wrapper has made of it."""
    return np.require(observations, np.float32, ["C", "W"])


def default_actions(scenario: Scenario, count: int) -> np.ndarray:
    """Return a batch to write decisions into. An entry that nobody sets keeps its default."""
    return _default_action(with_blank_functions(scenario)).repeat(count, 0)


@functools.lru_cache(maxsize=64)
def _default_action(scenario: Scenario) -> np.ndarray:
    return encode_action(scenario)[None]


class _FunctionAgent(NamedTuple):
    function: Callable[[np.ndarray], ArrayLike]

    def predict(self, observation: np.ndarray, *_: object, **__: object) -> tuple[np.ndarray, None]:
        if np.ndim(observation) == 1:
            return np.asarray(self.function(observation)), None
        return np.array([self.function(row) for row in observation]), None


def as_agent(agent: AgentLike) -> Agent:
    if isinstance(agent, type):
        raise TypeError(f"expected an agent, not the class {agent.__name__}: make one first")
    if hasattr(agent, "predict"):
        return agent
    if callable(agent):
        return _FunctionAgent(agent)
    raise TypeError(f"an agent needs a predict method, or must be a function; {agent!r} is neither")


class _Blind:
    """An agent for one operator, in a seat among rivals whose prices it is not shown."""

    def __init__(self, agent: Agent, size: int) -> None:
        self._agent, self._size = agent, size

    def predict(
        self, observation: np.ndarray, *more: Any, **keywords: Any
    ) -> tuple[np.ndarray, Any]:
        return self._agent.predict(observation[..., : self._size], *more, **keywords)

    def _as_rival(self) -> Agent:
        return _Blind(as_rival(self._agent), self._size)


def seated(agent: AgentLike, scenario: Scenario) -> Agent:
    """Return the agent as it can play this scenario, or say why it cannot."""
    if scenario.operators > 1:
        alone, own = scenario.replace(operators=1), getattr(agent, "scenario", None)
        size, space = layout_of(alone).observation_size, getattr(agent, "observation_space", None)
        if getattr(own, "operators", None) == 1 or getattr(space, "shape", None) == (size,):
            require_fit(agent, alone)
            return _Blind(as_agent(agent), size)
    require_fit(agent, scenario)
    return as_agent(agent)


def identity_of(agent: Agent) -> object:
    """Return what tells one rival from another. A user's own class is equal only to itself."""
    is_ours = type(agent).__module__.startswith("cvno_") and hasattr(agent, "_identity")
    return agent._identity() if is_ours else agent  # type: ignore[attr-defined]


def as_rival(agent: Agent) -> Agent:
    return agent._as_rival() if hasattr(agent, "_as_rival") else agent


def require_fit(agent: object, scenario: Scenario) -> None:
    """Refuse an agent whose own `scenario` would have it misread this one's observations.

    It may be wrong about probabilities, costs or limits: that is how one studies a wrong model.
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
