"""`LagrangianReward`: the reward on which any algorithm can learn to keep the limits."""

import dataclasses
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from cvno_baselines.learned.conversion import without_debts
from cvno_baselines.learned.interfaces import Guided
from cvno_baselines.learned.shaping import Shaping
from cvno_baselines.measuring.limit_prices import LimitPrices
from cvno_baselines.measuring.limits import PRICES
from cvno_baselines.stack.layers import ask
from cvno_baselines.stack.stages import Stage
from cvno_baselines.wrappers import Priced, usual_prices
from cvno_gym import scenario_of
from cvno_gym.inner import NON_NEGATIVE, Lock, Range, independent_copy, layout_of

_TOLD, _UNTOLD = 0.03, 0.002
"""Steps of the prices. A policy that is not told them answers only by learning, so they wait."""


class _Lagrangian(Priced):
    """What the single and the vector wrapper share."""

    _hides_debts = True

    def _set_up(self, penalty: float, prices: Any, price_step: float | None, count: int) -> None:
        self._scenario = scenario = scenario_of(self.env)
        space = getattr(self.env, "single_observation_space", self.env.observation_space)
        self._is_raw = space == layout_of(scenario).observation_space()
        if not self._is_raw and space not in ask(self.env, "_feature_space"):
            raise ValueError(
                f"{type(self).__name__} must find the debts in the observation: "
                "put it inside normalisers, frame stacks and other observation wrappers"
            )
        self._step_given, step = (
            price_step is not None,
            _UNTOLD if price_step is None else price_step,
        )
        self._shaping = Shaping(
            scenario,
            NON_NEGATIVE.number("backlog_penalty", penalty),
            Range(0, 1).number("price_step", step),
        )
        if any(ask(self.env, "_acts_on_prices")):
            self._quicken()
        self._totals, self._lock = np.zeros((2, count)), Lock()
        ask(self.env, "extend_info")
        self._limits = self._shaping.limits
        self._start_prices(prices, partial(usual_prices, Guided, scenario))

    @property
    def backlog_penalty(self) -> float:
        return self._shaping.backlog_penalty

    def state_dict(self) -> dict[str, np.ndarray]:
        """Return what the wrapper has learned, for a checkpoint."""
        shaping = self._shaping
        means = np.array([shaping.mean, shaping.deposit, shaping.slots])
        state = self._limits.parts(shaping.prices.copy(), PRICES) | {"means": means}
        if self._scenario.demand_kinds:
            state["by_kind"] = np.array([shaping.kind_means.table, shaping.kind_deposits.table])
        return state

    def load_state_dict(self, state: dict[str, np.ndarray]) -> None:
        for name in self._limits.parts(self._limit_prices, PRICES):
            setattr(self, name, state[name])
        shaping = self._shaping
        shaping.mean, shaping.deposit, shaping.slots = state["means"]
        if self._scenario.demand_kinds:
            shaping.kind_means.table[:], shaping.kind_deposits.table[:] = state["by_kind"]

    __copy__ = independent_copy

    @property
    def _limit_prices(self) -> np.ndarray:
        return self._shaping.prices

    def _adopt(self, prices: np.ndarray, from_reward: bool) -> None:
        self._shaping.prices = np.array(prices)
        ask(self.env, "_adopt", self._limit_prices, True)

    def _quicken(self) -> None:
        """An action wrapper obeys the prices at once, and treats like channels alike."""
        self._shaping.multipliers = LimitPrices(self._scenario)
        if not self._step_given:
            self._shaping.price_step = _TOLD

    def _stage(self) -> Stage:
        return Stage(observe=partial(without_debts, self._scenario) if self._is_raw else None)

    def _shown(self, observations: np.ndarray) -> np.ndarray:
        return without_debts(self._scenario, observations) if self._is_raw else observations

    def _rewards(self, steps: dict[str, np.ndarray]) -> np.ndarray:
        before = self._limit_prices
        rewards = self._shaping.rewards(steps)
        if self._limit_prices is not before:
            ask(self.env, "_adopt", self._limit_prices, True)
        self._totals += steps["profit"]
        self._totals[1] -= self.backlog_penalty * steps["played"] * steps["backlog"].sum(1)
        return rewards

    def _report(self) -> dict[str, np.ndarray]:
        profit, score = self._totals.copy()
        prices = self._limits.parts(self._limit_prices[None].repeat(len(profit), 0), PRICES)
        return {"episode_profit": profit, "episode_score": score, **prices}


class LagrangianReward(_Lagrangian, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Replaces the reward with one whose best policy has the best score within the limits.

    It is profit − c × backlog − Σ price × expected collisions, with less noise, centred, and of
    about unit size. Each channel's price rises while the channel is over its limit, and else falls.
    With an action wrapper, channels that the scenario does not tell apart share a price.
    A drop limit is priced likewise: `drop_prices` × (expired − limit × admitted) is taken off.

    The debts Z and Y are shown as 0. An endless run reaches values of them that no episode does,
    and a policy that looks at them goes astray there. So play the result through `wrapped_agent`.

    `info` gains the true `episode_profit` and `episode_score` so far, and the prices.

    Args:
        backlog_penalty: c.
        collision_prices: Where the prices start. By default at those of this package's wrapper
            inside, or else where a good controller just keeps the limits.
        price_step: How fast they follow violations, in their logarithm per 4,096 slots. By default
            0.03 together with an action wrapper, and else 0.002. At 0 they stay as you set them.
    """

    def __init__(
        self,
        env: gym.Env,
        backlog_penalty: float = 0.1,
        *,
        collision_prices: Any = None,
        price_step: float | None = None,
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self,
            backlog_penalty=backlog_penalty,
            collision_prices=np.asarray(collision_prices).tolist(),
            price_step=price_step,
        )
        gym.Wrapper.__init__(self, env)
        self._set_up(backlog_penalty, collision_prices, price_step, 1)

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """It is nondeterministic: rewards depend on what the wrapper has learned before a reset."""
        spec = super().spec
        return spec and dataclasses.replace(spec, nondeterministic=True)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            self._totals[:] = 0
            return self._shown(observation), self._with_report(info)

    def step(self, action: Any) -> Any:
        with self._lock:
            observation, _, terminated, truncated, info = self.env.step(action)
            reward = self._rewards(
                {key: np.array([info[key]]) for key in self._shaping.keys}
            ).item()
            info = self._with_report(info)
            if terminated or truncated:
                self._totals[:] = 0
            return self._shown(observation), reward, terminated, truncated, info

    def _with_report(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {key: values[0] for key, values in self._report().items()}


class VectorLagrangianReward(_Lagrangian, gym.vector.VectorWrapper):
    """`LagrangianReward` for a vector environment. All its environments share the prices."""

    def __init__(
        self,
        env: gym.vector.VectorEnv,
        backlog_penalty: float = 0.1,
        *,
        collision_prices: Any = None,
        price_step: float | None = None,
    ) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        self._set_up(backlog_penalty, collision_prices, price_step, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        with self._lock:
            restarted = np.full(self.num_envs, (options or {}).get("reset_mask", True))
            observations, info = self.env.reset(seed=seed, options=options)
            self._totals[:, restarted] = 0
            return self._shown(observations), self._with_report(info, restarted)

    def step(self, actions: Any) -> Any:
        with self._lock:
            observations, _, terminated, truncated, info = self.env.step(actions)
            ended, steps = terminated | truncated, {key: info[key] for key in self._shaping.keys}
            if "final_info" in info:  # These environments have been reset already.
                for key in steps:
                    steps[key] = steps[key].copy()
                    steps[key][ended] = info["final_info"][key][ended]
                for env in ended.nonzero()[0]:
                    info["final_obs"][env] = self._shown(info["final_obs"][env])
            rewards = self._rewards(steps)
            if "final_info" in info:
                info["final_info"] = self._with_report(info["final_info"], ended)
                self._totals[:, ended] = 0
            info = self._with_report(info, np.ones(self.num_envs, bool))
            self._totals[:, ended] = 0
            return self._shown(observations), rewards, terminated, truncated, info

    def _with_report(self, info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
        report = self._report()
        return info | report | {f"_{key}": mask.copy() for key in report}
