"""`ModelFreeLearner`: the learner of the model-free track."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike
from stable_baselines3.common.callbacks import BaseCallback

from cvno_baselines import Twins
from cvno_baselines.learned.interfaces import Interface
from cvno_baselines.learned.model_free import MODEL_FREE_INTERFACES, ModelFreeInterface, Scales
from cvno_baselines.learned.model_free_network import ModelFreeNetwork
from cvno_baselines.learned.networks import choose
from cvno_baselines.learned.storage import Arrays
from cvno_baselines.simulation.limits import LimitMultipliers
from cvno_baselines.wrappers.actions import VectorThroughInterface
from cvno_baselines.wrappers.base import Info, ResetResult, Seeds, VectorStepResult
from cvno_baselines.wrappers.lagrangian import steer_multipliers
from cvno_train.training.learner import Learner

_SETTLING_SHARES = 0.08, 0.2  # of the budget: the least and the most to play without exploring
_SETTLING_SLOTS = 16_000  # between those shares
_SETTLING_GAIN = 2.0  # the multipliers' first step then
_MARGIN = 14.0  # under the limits, times the square root of the slots that have measured them


class ModelFreeLearner(Learner):
    """A `Learner` that knows only the spaces and the limits, and plays at most `settings.steps`.

    The direct policy stops learning shortly before the end. It then plays as the finished agent
    will, without exploring, so that the multipliers settle where that agent keeps the limits.
    """

    _network_kind = ModelFreeNetwork

    def learn(self, callback: BaseCallback | None) -> None:
        steps, settling = self.settings.steps, 0
        if self._direct:
            settling = int(np.clip(_SETTLING_SLOTS, *np.multiply(_SETTLING_SHARES, steps)))
        learning = (steps - settling) // self._rollout * self._rollout
        self._learn_until(max(learning, self.model.num_timesteps), callback)
        if self._direct:
            self._settle(learning, callback)

    @property
    def _rollout(self) -> int:
        return self.settings.envs * (self.settings.rollout_steps or 1)

    def _settle(self, start: int, callback: BaseCallback | None) -> None:
        """Play the rest of the budget, from the step `start`, while only the multipliers learn."""
        settings, model = self.settings, self.model
        aim = max(1 - _MARGIN / (settings.steps - start) ** 0.5, 0.8)
        assert isinstance(self._interface, ModelFreeInterface)
        if model.num_timesteps == start:
            self._interface.scales.anchors = self.reward.collision_prices.copy()
        self.env.seed(Twins(1).seeds(settings.envs, [settings.seed, model.num_timesteps, 1]))
        features: Any = self.env.reset()  # Twins that do not explore would only repeat each other.
        while model.num_timesteps + settings.envs <= settings.steps:
            if callback and model.num_timesteps % self._rollout == 0:
                callback.on_rollout_start()
            # Steps that fall as 1/n make the multipliers rest on all the slots since the start.
            step = _SETTLING_GAIN / (1 + (model.num_timesteps - start) / 4096)
            steer_multipliers(self.reward, step, aim)
            features = self.env.step(choose(self._actor(), features))[0]
            model.num_timesteps += settings.envs
            if callback:
                callback.on_step()

    def state(self) -> dict[str, Any]:
        return super().state() | {"scales": self._scales()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if isinstance(self._interface, ModelFreeInterface):
            self._interface.scales = Scales.of(state["scales"])

    def interface(self) -> Interface:
        return self._interface

    def agent_arrays(self) -> Arrays:
        return super().agent_arrays() | self._scales()

    def _scales(self) -> Arrays:
        if isinstance(self._interface, ModelFreeInterface):
            return self._interface.scales.arrays()
        return {}

    def _wrapped(self) -> VectorEnv:
        self._interface = MODEL_FREE_INTERFACES[self.settings.policy](self.scenario)
        if isinstance(self._interface, ModelFreeInterface):
            return _Measuring(self.reward, self._interface)
        return self.reward


class _Measuring(VectorThroughInterface):
    """Applies a `ModelFreeInterface`, and adds each slot to the interface's scales."""

    _interface: ModelFreeInterface
    _knows_the_model = False

    def reset(self, *, seed: Seeds = None, options: Info | None = None) -> ResetResult:
        """Start all episodes anew. They have one length, so none ever ends without the others."""
        self._memory = np.zeros((self.num_envs, self._interface.described.tracker.memory_size))
        return super().reset(seed=seed, options=options)

    def step(self, actions: ArrayLike) -> VectorStepResult:
        results, scales = super().step(actions), self._interface.scales
        info, (technology, sensed) = results[-1], self._interface.sensing_of(np.asarray(actions))
        for row, counted in enumerate([info["expected_collisions"], sensed]):
            scales.sensings[row] += np.bincount(technology, counted.sum(1), len(scales.risks))
        scales.sales += info["revenue"].sum(), info["arrivals"].sum()
        return results

    def _show(self, observations: np.ndarray, multipliers: LimitMultipliers) -> np.ndarray:
        self._observations = self._interface.described.tracker.extend(observations, self._memory)
        return self._interface.features(self._observations, multipliers, counts=True)
