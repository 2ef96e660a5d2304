"""Training the recurrent policy's memory online, to predict the feedback that the policy gets."""

import numpy as np
import torch

from cvno_baselines.learned.recurrent import MemoryNetwork
from cvno_gym import Scenario

_SLOTS = 48  # Gradients reach this far back.
_UPDATES, _ENVS_PER_UPDATE = 4, 24
_LEARNING_RATE = 0.01


class LearningMemory:
    """A `Tracker` that takes a few steps of Adam after each stretch of slots that it has seen."""

    def __init__(self, scenario: Scenario, width: int, seed: int) -> None:
        torch.manual_seed(seed)
        self.network = MemoryNetwork(scenario, width)
        self.optimizer = torch.optim.Adam(self.network.parameters(), _LEARNING_RATE)
        self.memory_size = self.network.memory_size
        self._stretch: list[np.ndarray] = []

    def slow_down(self, remaining: float) -> None:
        """Let the learning rate fall with the share of the run that is left."""
        self.optimizer.param_groups[0]["lr"] = _LEARNING_RATE * max(remaining, 0.0)

    def extend(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        starting = self.network.starting(observations)
        if starting.any() or not self._stretch:
            memory[starting] = 0
            self._stretch, self._before = [], torch.tensor(memory, dtype=torch.float32)
        self._stretch.append(observations)
        if len(self._stretch) > _SLOTS:
            self._learn(torch.from_numpy(np.array(self._stretch)))
            self._stretch = []
        return self.network.extend(observations, memory)

    def _learn(self, stretch: torch.Tensor) -> None:
        for envs in torch.randperm(len(self._before)).split(_ENVS_PER_UPDATE)[:_UPDATES]:
            loss = self.network.surprise(stretch[:, envs], self._before[envs])
            if loss.requires_grad:  # Else there is neither a hidden channel nor a hidden demand.
                self.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
                self.optimizer.step()
