"""PPO's advantages, measured against other environments that play the very same world.

Markets, gains and arrivals move the return far more than any one decision does. They do not depend
on the actions, so twins on one seed meet the same ones, and the difference between their
advantages is nearly free of that noise. A twin's luck is independent of this environment's action,
so the gradient stays unbiased.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer


class TwinRolloutBuffer(RolloutBuffer):
    """Each run of `twins` neighbouring environments must share a seed."""

    def __init__(self, *arguments: Any, twins: int, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._twins = twins

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        if self._twins > 1:
            groups = self.advantages.reshape(self.buffer_size, -1, self._twins)
            others = (groups.sum(2, keepdims=True) - groups) / (self._twins - 1)
            self.advantages = (groups - others).reshape(self.advantages.shape)
