"""`Learner`: a Stable-Baselines3 model on its training environments."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch import nn
from torch.optim import Optimizer

from cvno_baselines import (
    Twins,
    VectorLagrangianReward,
    versus,
)
from cvno_baselines.agent import Agent, BatchPolicy
from cvno_baselines.controllers.registry import field_of, varied_field_of
from cvno_baselines.learned.base_policy import BasePolicy
from cvno_baselines.learned.interfaces import INTERFACES, DirectInterface, Interface
from cvno_baselines.learned.loading import build_agent, transforms_of
from cvno_baselines.learned.networks import DirectNetwork, FactoredNetwork
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.learned.storage import Arrays, agent_arrays
from cvno_baselines.learned.tracking import tracker_of
from cvno_baselines.simulation import seeds
from cvno_baselines.simulation.limits import MULTIPLIER_NAMES, Limits, joined
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_baselines.simulation.seeds import part_of, training_scenario
from cvno_baselines.wrappers.actions import VectorThroughInterface
from cvno_baselines.wrappers.beliefs import VectorTracking
from cvno_gym import CVNOVectorEnv, Scenario
from cvno_gym.engine.registration import EPISODE_SLOTS
from cvno_gym.sb3 import SB3VecEnv
from cvno_train.training.direct_policy import DirectPolicy
from cvno_train.training.imitation import imitate
from cvno_train.training.memory import LearningMemory
from cvno_train.training.settings import PPOSettings, Settings
from cvno_train.training.twins import TwinRolloutBuffer

_SAC_WARM_UP = 10_000  # steps


class _PatientSAC(SAC):
    """SAC that takes no gradient step until its replay buffer holds a warm-up's worth of steps.

    A resumed run has an empty buffer, although its step count is past `learning_starts`.
    """

    def train(self, gradient_steps: int, batch_size: int = 64) -> None:
        if self.replay_buffer and self.replay_buffer.size() * self.n_envs >= _SAC_WARM_UP:
            super().train(gradient_steps, batch_size)


class Learner:
    """Trains a model, and gives it out as an agent.

    From the inside out, its environment is the vector env, `VectorLagrangianReward`, any beliefs,
    the wrappers for the policy's features and actions, and `SB3VecEnv`.
    """

    _network_kind: Callable[[Scenario, Sequence[int]], FactoredNetwork] = DirectNetwork

    def __init__(
        self,
        scenario: Scenario,
        given: Settings,
        packet_unit: float = 1.0,
        base_policy: BasePolicy | None = None,
        rivals: Sequence[Agent] = (),
    ) -> None:
        self.settings = settings = given.resolved()
        self._twins = Twins(settings.twins or 1)
        self.scenario = scenario = part_of(scenario, "train")
        if settings.policy != "plain":  # Other policies water-fill the second stage.
            self.scenario = scenario = training_scenario(scenario)
        self._packet_unit, self._base_policy, self._rivals = packet_unit, base_policy, rivals
        self.reward = VectorLagrangianReward(
            self._envs(),
            settings.backlog_penalty,
            collision_prices=base_policy.multipliers[: scenario.sensing_channels]
            if base_policy
            else None,
            price_step=settings.price_step,
            model_free=settings.model_free,
        )
        if base_policy:
            for name, multipliers in (
                Limits(scenario).parts(base_policy.multipliers, MULTIPLIER_NAMES).items()
            ):
                setattr(self.reward, name, multipliers)
        self._direct = issubclass(INTERFACES[settings.policy], DirectInterface)
        width = settings.network.get("memory")
        self._memory = LearningMemory(scenario, width, settings.seed) if width else None
        self.env = SB3VecEnv(self._wrapped(), info_keys=())
        self.model = self._ppo(settings) if isinstance(settings, PPOSettings) else self._sac()
        self.model.set_logger(Logger(None, []))

    def imitate(self) -> None:
        """Pretrain a direct network to imitate the base policy, where a guided one starts."""
        if self._base_policy and isinstance(self.model.policy, DirectPolicy):
            imitate(
                self.model.policy.network,
                self.interface(),
                self._base_policy,
                self.settings.backlog_penalty,
            )

    def learn(self, callback: BaseCallback | None) -> None:
        """Train up to `settings.steps`, starting with episodes that the run has not seen."""
        self._learn_until(self.settings.steps, callback)

    def _learn_until(self, steps: int, callback: BaseCallback | None) -> None:
        settings, done = self.settings, self.model.num_timesteps
        worlds = self._twins.seeds(settings.envs, [settings.seed, done])
        self.model.set_random_seed((worlds[0] - seeds.TRAINING) % 2**32)
        self.env.seed(worlds)
        self.model.learn(
            steps - done,
            callback,
            log_interval=1 if settings.algo == "ppo" else settings.envs,  # Updates, or episodes.
            reset_num_timesteps=False,
        )

    def state(self) -> dict[str, Any]:
        """Return what `restore` needs. SAC's replay buffer is left out, and fills anew."""
        model = self.model
        return {
            "steps": model.num_timesteps,
            "parameters": model.get_parameters(),  # with the optimisers
            "log_entropy_weight": getattr(model, "log_ent_coef", None),
            "reward": self.reward.state_dict(),
            "memory": [part.state_dict() for part in self._memory_parts()],
        }

    def restore(self, state: dict[str, Any]) -> None:
        model = self.model
        model.num_timesteps = state["steps"]
        model.set_parameters(state["parameters"])
        if isinstance(model, SAC) and model.log_ent_coef is not None:
            model.log_ent_coef.data.copy_(state["log_entropy_weight"])
        self.reward.load_state_dict(state["reward"])
        for part, stored in zip(self._memory_parts(), state["memory"], strict=True):
            part.load_state_dict(stored)

    @property
    def multipliers(self) -> np.ndarray:
        return joined(self.reward.state_dict(), MULTIPLIER_NAMES)

    def interface(self) -> Interface:
        return INTERFACES[self.settings.policy](
            self.scenario, self._packet_unit, base_policy=self._base_policy
        )

    def agent(self) -> PolicyAgent:
        """Return the present policy, exactly as it would load from its file."""
        shape = self.settings.network
        return build_agent(self.interface(), shape, self.agent_arrays(), self.multipliers)

    def agent_arrays(self) -> Arrays:
        memory = _weights(self._memory.network) if self._memory else None
        arrays = agent_arrays(_weights(self._actor()), self.reward.state_dict(), False, memory)
        return arrays | (self._base_policy.arrays() if self._base_policy else {})

    def _memory_parts(self) -> list[nn.Module | Optimizer]:
        return [self._memory.network, self._memory.optimizer] if self._memory else []

    def _learning_rate(self, remaining: float) -> float:
        if self._memory:
            self._memory.slow_down(remaining)
        return self.settings.learning_rate * max(remaining, 0.0)

    def _envs(self) -> VectorEnv:
        scenario, settings = self.scenario, self.settings
        if scenario.operators == 1:
            episode = EPISODE_SLOTS * steps_per_slot(scenario)
            return CVNOVectorEnv(settings.envs, scenario, max_episode_steps=episode)
        if settings.self_play:
            return versus(self._mirror(), scenario, num_envs=settings.envs)
        rivals_of = varied_field_of if settings.rivals == "varied" else field_of
        rivals = self._rivals or rivals_of(scenario, settings.backlog_penalty)
        return versus(rivals, scenario, num_envs=settings.envs)

    def _mirror(self) -> Agent:
        """Return an agent that always has the model's latest weights, and explores as it does."""
        policy = BatchPolicy(lambda features: self.model.predict(features)[0])
        multipliers = (
            self._base_policy.multipliers
            if self._base_policy
            else np.zeros(len(Limits(self.scenario)))
        )
        return PolicyAgent(self.scenario, transforms_of(self.interface()), policy, multipliers)

    def _wrapped(self) -> VectorEnv:
        env: VectorEnv = self.reward
        tracker = self._memory or tracker_of(self.scenario, self._base_policy)
        if tracker and self.settings.policy != "plain":
            env = VectorTracking(
                env, tracker, self._base_policy is not None and self._base_policy.estimates
            )
        return VectorThroughInterface(env, self.interface())

    def _actor(self) -> nn.Module:
        if isinstance(self.model, SAC):
            return nn.Sequential(*self.model.actor.latent_pi, self.model.actor.mu)
        policy = self.model.policy
        if isinstance(policy, DirectPolicy):
            return policy.network
        return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)

    def _ppo(self, settings: PPOSettings) -> PPO:
        extras: dict[str, object] = {"log_std_init": -1.0 if settings.policy == "plain" else -2.0}
        if self._direct:
            network = partial(self._network_kind, self.scenario)
            extras = {"network": network, "hidden": settings.hidden}
        return PPO(
            DirectPolicy if self._direct else "MlpPolicy",
            self.env,
            n_steps=settings.rollout_steps,
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip_range,
            rollout_buffer_class=TwinRolloutBuffer,
            rollout_buffer_kwargs={"twins": self._twins},
            policy_kwargs={"net_arch": list(settings.hidden), **extras},
            **self._shared(min(settings.batch_size, settings.envs * settings.rollout_steps)),
        )

    def _sac(self) -> SAC:
        return _PatientSAC(
            "MlpPolicy",
            self.env,
            buffer_size=300_000,
            learning_starts=_SAC_WARM_UP,
            gradient_steps=self.settings.epochs,
            ent_coef="auto_0.05",
            tau=0.02,
            policy_kwargs={"net_arch": list(self.settings.hidden)},
            **self._shared(self.settings.batch_size),
        )

    def _shared(self, batch_size: int) -> dict[str, Any]:
        return {
            "learning_rate": self._learning_rate,
            "batch_size": batch_size,
            "gamma": self.settings.gamma,
            "seed": self.settings.seed,
            "device": "cpu",
        }


def _weights(network: nn.Module) -> Arrays:
    return {name: tensor.numpy().copy() for name, tensor in network.state_dict().items()}
