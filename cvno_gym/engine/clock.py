"""`EpisodeClock`: when the episodes of a vector env reach their time limit."""

import numpy as np


class EpisodeClock:
    """Counts the steps of a batch, whose episodes last `length` steps and start at any time."""

    def __init__(self, count: int, length: int) -> None:
        self._length, self._now, self._next_end = length, 0, length
        self._starts = np.zeros(count, np.int64)
        self.ended: list[int] = []
        """The environments that were truncated and await their restart."""

    def restart(self, envs: list[int], after_steps: int = 0) -> None:
        """Start new episodes in these environments, now or after so many further steps."""
        self._starts[envs] = self._now + after_steps
        self._next_end = self._starts.min().item() + self._length
        restarted = set(envs)
        self.ended = [env for env in self.ended if env not in restarted]

    def tick(self) -> np.ndarray:
        """Count a step, and return for each environment whether it is truncated."""
        self._now += 1
        if self._now < self._next_end:
            return np.zeros(len(self._starts), bool)
        truncated = self._starts <= self._now - self._length
        self.ended = truncated.nonzero()[0].tolist()
        return truncated
