"""Counter-based random numbers: a draw depends on its key and its index, not on earlier draws.

So two policies with the same seed get common random numbers, whichever draws each leaves unused.
The generator is SplitMix64 (Steele, Lea and Flood, 2014), whose n-th output needs no state.
"""

import numpy as np

from cvno_gym.compiled.kernel import kernel

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@kernel
def derive(key: np.uint64, index: int) -> np.uint64:
    """Return output `index` of the generator seeded with `key`. An output can serve as a key."""
    z = key + np.uint64(index + 1) * _GOLDEN_GAMMA
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform_pair(key: np.uint64, index: int) -> tuple[float, float]:
    """Return two independent uniforms on (0, 1), of 32 bits each."""
    bits = derive(key, index)
    return _unit(np.int32(bits >> np.uint64(32))), _unit(np.int32(bits))


@kernel
def uniform(key: np.uint64, index: int) -> float:
    return uniform_pair(key, index)[0]


@kernel
def fill_uniform(key: np.uint64, out: np.ndarray) -> None:
    for pair in range(len(out) // 2):
        out[2 * pair], out[2 * pair + 1] = uniform_pair(key, pair)
    if len(out) % 2:
        out[-1] = uniform(key, len(out) // 2)


@kernel
def pick(cumulative: np.ndarray, u: float) -> int:
    """Return the outcome that the uniform `u` selects from cumulative probabilities."""
    outcome = 0
    for index in range(len(cumulative) - 1):
        if u >= cumulative[index]:
            outcome += 1
    return outcome


@kernel
def _unit(signed: np.int32) -> float:
    return (float(signed) + (2.0**31 + 0.5)) * 2.0**-32
