"""Random numbers for a rival, hashed from its observation, so the episode's seed decides them."""

import numpy as np

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.random import derive, fill_uniform
from cvno_gym.compiled.struct import Singles


@kernel
def key_of(observation: Singles, seed: int) -> np.uint64:
    key = np.uint64(seed)
    for entry in observation:
        key = derive(key, int(entry * 4096))
    return key


@kernel
def fill_noise(observations: np.ndarray, seed: int, out: np.ndarray) -> None:
    """Give each observation a row of uniforms on (0, 1)."""
    for row in range(len(observations)):
        fill_uniform(key_of(observations[row], seed), out[row])
