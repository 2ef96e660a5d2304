"""`Twins`: environments with common random numbers, which serve as each other's baseline."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from cvno_baselines.simulation import seeds
from cvno_gym.guards.checks import Range

if TYPE_CHECKING:
    from torch import Tensor

Array = TypeVar("Array", np.ndarray, "Tensor")


class Twins:
    """Groups of `size` neighbouring environments that share a seed, for policy-gradient methods.

    Markets, gains and arrivals move the return far more than any one decision does. These draws do
    not depend on the actions, so twins on one seed meet the same draws, and the difference between
    their advantages is nearly free of that noise. A twin's luck is independent of this
    environment's action, so the gradient stays unbiased. A size of 1 changes nothing.

    Args:
        size: The number of environments in a group.
    """

    def __init__(self, size: int = 4) -> None:
        self.size = Range(1).integer("the number of twins", size)

    def seeds(self, num_envs: int, seed: int | Sequence[int] | None = None) -> list[int]:
        """Return the seeds for a vector env's first `reset`, from the block kept for training.

        Args:
            num_envs: The number of environments, a multiple of the size.
            seed: Determines which seeds are drawn. By default each call draws new ones.
        """
        self._check(num_envs)
        worlds = np.random.default_rng(seed).integers(2**40, size=num_envs)
        return (seeds.TRAINING + worlds[:: self.size].repeat(self.size)).tolist()

    def advantages(self, advantages: Array) -> Array:
        """Subtract from each environment's advantage the mean advantage of its twins.

        Args:
            advantages: A rollout's advantages, as an array or a tensor whose last axis is the
                environments.
        """
        self._check(advantages.shape[-1])
        if self.size == 1:
            return advantages
        groups = advantages.reshape(-1, self.size)
        others = (groups.sum(1)[:, None] - groups) / (self.size - 1)
        return (groups - others).reshape(advantages.shape)

    def _check(self, num_envs: int) -> None:
        if num_envs % self.size:
            raise ValueError(f"{num_envs} environments cannot be divided into twins of {self.size}")
