"""Variance reduction by `Twins`, environments with common random numbers, for PPO."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from cvno_baselines import Twins


class TwinRolloutBuffer(RolloutBuffer):
    """A rollout buffer in which an environment's twins are the baseline for its advantages."""

    def __init__(self, *arguments: Any, twins: Twins, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._twins = twins

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        self.advantages = self._twins.advantages(self.advantages)
