"""A `FactoredNetwork` as a Stable-Baselines3 policy."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from cvno_baselines.learned.networks import FactoredNetwork, mlp


class DirectPolicy(ActorCriticPolicy):
    """Trains a direct policy's network, with a critic that reads the slot's summary only."""

    def __init__(
        self,
        *arguments: Any,
        network: Callable[[Sequence[int]], FactoredNetwork],
        hidden: Sequence[int],
        **keywords: Any,
    ) -> None:
        self._new_network, self._hidden = network, hidden
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = self._new_network(self._hidden)
        self.critic = mlp([self.network.summary_size, *self._hidden, 1])
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), fused=True, **self.optimizer_kwargs
        )

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        choices, log_prob = self.network.sample(obs)
        return choices, self.predict_values(obs), log_prob

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        return self.predict_values(obs), self.network.log_prob(obs, actions), None

    def predict_values(self, obs: Any) -> Tensor:
        return self.critic(obs[:, : self.network.summary_size])

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.network(observation) if deterministic else self.network.sample(observation)[0]
