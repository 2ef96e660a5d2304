"""`LagrangianReward`: the reward on which any algorithm can learn to keep the limits."""

from __future__ import annotations

import dataclasses
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from cvno_baselines.environment import backlog_penalty_for, layers, penalty_of, rivals_of
from cvno_baselines.learned.conversion import without_debts
from cvno_baselines.learned.interfaces import GuidedInterface
from cvno_baselines.learned.transforms import OnObservations, Transform
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.wrappers.actions import usual_multipliers
from cvno_baselines.wrappers.base import (
    NOT_MODEL_FREE,
    GymEnv,
    Info,
    MultiplierWrapper,
    ResetResult,
    Seeds,
    StepResult,
    VectorStepResult,
    has_singles,
    single_spaces,
)
from cvno_baselines.wrappers.beliefs import Beliefs, VectorBeliefs
from cvno_baselines.wrappers.ledger import Ledger
from cvno_baselines.wrappers.model_free import ModelFreeShaping
from cvno_baselines.wrappers.shaping import Shaping
from cvno_gym.guards.checks import Range
from cvno_gym.slot.layout import layout_of
from cvno_gym.system.lock import Lock

_STEP_IF_OBEYED = 0.03
"""The multipliers' default step size where an action wrapper acts on them at once."""
_STEP_IF_LEARNED = 0.002
"""The multipliers' default step size where the policy must learn to respond, which is slow."""
_STEP_IF_MODEL_FREE = 0.04
"""The multipliers' default step size where they start from a guess, and have far to go."""


class _Lagrangian(MultiplierWrapper):
    """The code that `LagrangianReward` and `VectorLagrangianReward` share."""

    def __init__(
        self,
        env: GymEnv,
        backlog_penalty: float | None = None,
        *,
        collision_prices: ArrayLike | None = None,
        price_step: float | None = None,
        model_free: bool = False,
    ) -> None:
        super().__init__(
            env,
            backlog_penalty=backlog_penalty,
            model_free=model_free,
            collision_prices=collision_prices,
            price_step=price_step,
        )
        scenario, penalty = self._scenario, backlog_penalty_for(env, backlog_penalty)
        count = env.num_envs if isinstance(env, gym.vector.VectorEnv) else None
        more = () if model_free else Shaping.area_keys(scenario)
        self._ledger = ledger = Ledger(scenario, count, penalty, penalty_of(env), more)
        self._shaping: Shaping | ModelFreeShaping
        if model_free:
            self._shaping = ModelFreeShaping(ledger)
            usual = partial(np.zeros, len(ledger.limits))
        else:
            self._shaping = Shaping(scenario, ledger, len(rivals_of(env)))
            usual = partial(usual_multipliers, training_scenario(scenario), GuidedInterface, 1.0)
        self._price_step = None
        if price_step is not None:
            self._price_step = Range(0, 1).number("price_step", price_step)
        self._refuse_misplaced_wrappers()
        self._join_stack(collision_prices, usual)
        shared, space = self._shared, single_spaces(env)[0]
        believes = any(isinstance(layer, (Beliefs, VectorBeliefs)) for layer in layers(env))
        if model_free and (believes or shared.feature_space is not None):
            raise ValueError(NOT_MODEL_FREE)
        self._is_raw = space == layout_of(scenario).observation_space()
        if not self._is_raw and space != shared.feature_space:
            raise ValueError(
                f"{type(self).__name__} must find the debts in the observation: "
                "put it inside normalisers, frame stacks and other observation wrappers"
            )
        shared.backlog_penalty, shared.model_free = penalty, bool(model_free)
        shared.send()
        self._reported = self._limits.parts(np.arange(len(self._limits)), MULTIPLIER_NAMES)
        self._lock = Lock()
        if has_singles(env.unwrapped):
            env.unwrapped.call("extend_info")
        else:
            self.env.unwrapped.extend_info()

    def _refuse_misplaced_wrappers(self) -> None:
        name, added = type(self).__name__, {"episode_profit", "episode_score", *MULTIPLIER_NAMES}
        for layer in layers(self.env):
            if isinstance(layer, gym.RewardWrapper | gym.vector.VectorRewardWrapper):
                raise ValueError(
                    f"{name} would leave out what {type(layer).__name__} does to the reward: put "
                    "that outside it, or a cost of the task in extra_costs"
                )
            if added.intersection(vars(layer).get("info_keywords", ())):
                raise ValueError(
                    f"a Monitor inside {name} cannot see what that adds to info: in place of "
                    "wrapper_class, give make_vec_env a function that makes the wrapped environment"
                )

    @property
    def backlog_penalty(self) -> float:
        """The backlog penalty c: what a queued packet costs per slot in the score."""
        return float(self._ledger.book.penalty)

    def state_dict(self) -> dict[str, np.ndarray]:
        """Return what the wrapper has learned, for a checkpoint."""
        multipliers = self._limits.parts(self._shared.multipliers.copy(), MULTIPLIER_NAMES)
        return multipliers | self._shaping.state_dict()

    def load_state_dict(self, state: dict[str, np.ndarray]) -> None:
        """Restore the multipliers and running means that `state_dict` returned.

        Args:
            state: A dict of arrays, from a wrapper of the same scenario.
        """
        for name in self._limits.parts(self._shared.multipliers, MULTIPLIER_NAMES):
            setattr(self, name, state[name])
        self._shaping.load_state_dict(state)

    def _transforms(self) -> list[Transform]:
        return [OnObservations(partial(without_debts, self._scenario))] if self._is_raw else []

    def _shown(self, observations: np.ndarray) -> np.ndarray:
        return without_debts(self._scenario, observations) if self._is_raw else observations

    def _rewards(self, steps: Info, replaced: ArrayLike) -> np.ndarray:
        """Return the rewards of a step, in an array that the next step overwrites."""
        shared, step = self._shared, self._price_step
        if not self._ledger.enter(steps, replaced, shared.multipliers, self._shaping.scale):
            raise ValueError(
                f"{type(self).__name__} makes its reward from info['profit'], and would leave out "
                "what a wrapper, a subclass or a penalty inside it adds: put a reward wrapper "
                "outside it, and a cost that is part of the task in extra_costs"
            )
        self._shaping.shape(steps)
        if step is None and shared.model_free:
            step = _STEP_IF_MODEL_FREE
        elif step is None:
            step = _STEP_IF_OBEYED if shared.obeyed else _STEP_IF_LEARNED
        # An action wrapper treats identical channels alike, so they may pool their violations.
        multipliers = self._shaping.next_multipliers(shared.multipliers, step, shared.obeyed)
        if step and multipliers is not None:
            self._set_multipliers(multipliers)
        return self._ledger.book.rewards


class LagrangianReward(_Lagrangian, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Replaces the reward with one whose best policy has the best score within the limits.

    The reward is profit − c × backlog − Σ multiplier × expected collisions, with less noise,
    centred, and of about unit size. Each channel's Lagrange multiplier, in `collision_prices`,
    rises while the channel is over its limit, and else falls. With an action wrapper, channels that
    the scenario does not tell apart share a multiplier. The multipliers stop rising while the
    policy pays more for its excess than all its revenue, since doing nothing would then be better.

    A drop limit subtracts `drop_prices` × (expired − limit × admitted). Each extra limit
    subtracts `extra_prices` × (use − allowed). No solver acts on `extra_prices`, so a policy
    responds to them only by learning.

    The debts Z and Y are shown as 0. An endless run reaches debts that no episode does, and a
    policy that looks at them goes astray there.

    `info` gains the true `episode_profit` and `episode_score` so far, and the multipliers.

    The reward is centred on its own recent mean, so an episode's return says nothing of the policy.
    `KeepBest` keeps the best policy by its true score.

    Each instance learns its multipliers from its own slots alone. For several environments, use
    `SB3VecEnv(VectorLagrangianReward(gym.make_vec(...)))`, which learns from the slots of all.
    With `make_vec_env`, `set_attr` reaches only the outermost wrapper, so set the multipliers by
    `env_method("set_wrapper_attr", "collision_prices", prices)`.

    Args:
        env: The environment to wrap.
        backlog_penalty: c, what a queued packet costs per slot. By default the environment's, or if
            that is 0, then 0.1.
        collision_prices: The initial collision multipliers. By default they are taken from this
            package's wrapper inside, or else are those at which a good controller just keeps the
            limits.
        price_step: How fast the multipliers follow violations, in their logarithm per 4,096 slots.
            By default 0.03 with an action wrapper, 0.04 with `model_free`, and else 0.002. At 0
            they stay as you set them.
        model_free: Keep to the model-free track: use only `info`, the limits and c. The scale of
            the reward and the first multipliers are then measured in play, and no luck is taken
            out. `Beliefs`, `ChannelFeatures` and the action wrappers know the model, and are
            refused.
    """

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """The spec, as nondeterministic: rewards depend on what was learned before a reset."""
        spec = super().spec
        return spec and dataclasses.replace(spec, nondeterministic=True)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> ResetResult:
        with self._lock:
            observation, info = self.env.reset(seed=seed, options=options)
            self._ledger.book.totals[:] = 0
            return self._shown(observation), self._with_report(info)

    def step(self, action: ArrayLike) -> StepResult:
        with self._lock:
            observation, inner, terminated, truncated, info = self.env.step(action)
            reward = self._rewards(info, float(inner)).item()
            info = self._with_report(info)
            if terminated or truncated:
                self._ledger.book.totals[:] = 0
            return self._shown(observation), reward, terminated, truncated, info

    def _with_report(self, info: Info) -> Info:
        totals, multipliers = self._ledger.book.totals, self._shared.multipliers
        info = info | {"episode_profit": totals[0, 0], "episode_score": totals[1, 0]}
        for name, part in self._reported.items():
            info[name] = multipliers[part]
        return info


class VectorLagrangianReward(_Lagrangian, gym.vector.VectorWrapper):
    """`LagrangianReward` for a vector environment. All its environments share the multipliers."""

    def reset(self, *, seed: Seeds = None, options: Info | None = None) -> ResetResult:
        with self._lock:
            restarted = np.full(self.num_envs, (options or {}).get("reset_mask", True))
            observations, info = self.env.reset(seed=seed, options=options)
            self._ledger.book.totals[:, restarted] = 0
            return self._shown(observations), self._with_report(info, restarted)

    def step(self, actions: ArrayLike) -> VectorStepResult:
        with self._lock:
            observations, inner, terminated, truncated, info = self.env.step(actions)
            ended, steps = terminated | truncated, info
            if "final_info" in info:  # These environments have been reset already.
                steps = {key: info[key].copy() for key in self._shaping.keys}
                for key in steps:
                    steps[key][ended] = info["final_info"][key][ended]
                for env in ended.nonzero()[0]:
                    info["final_obs"][env] = self._shown(info["final_obs"][env])
            rewards = self._rewards(steps, inner).copy()
            if "final_info" in info:
                info["final_info"] = self._with_report(info["final_info"], ended)
                self._ledger.book.totals[:, ended] = 0
            info = self._with_report(info, np.ones(self.num_envs, bool))
            if np.count_nonzero(ended):
                self._ledger.book.totals[:, ended] = 0
            return self._shown(observations), rewards, terminated, truncated, info

    def _with_report(self, info: Info, mask: np.ndarray) -> Info:
        totals = self._ledger.book.totals.copy()
        report = {"episode_profit": totals[0], "episode_score": totals[1]}
        for name, part in self._reported.items():
            report[name] = self._shared.multipliers[part][None].repeat(self.num_envs, 0)
        return info | report | {f"_{key}": mask.copy() for key in report}


def steer_multipliers(reward: VectorLagrangianReward, step: float, aim: float) -> None:
    """Give a model-free reward's multipliers another `price_step`, and a ratio to aim at."""
    assert isinstance(reward._shaping, ModelFreeShaping)
    reward._price_step, reward._shaping.aim = step, aim
