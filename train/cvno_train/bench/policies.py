"""The manual's example of a policy, as a plain function and for a whole batch at once."""

import time
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from cvno_baselines import DriftWarning, evaluate
from cvno_gym import decode_observation, encode_action


def seconds_to_evaluate() -> tuple[float, float]:
    """Time `evaluate` at its default lengths, for the function and then for the batched form."""
    env, seconds = gym.make("CVNO-v0"), []

    def lease_the_best(observation: np.ndarray) -> np.ndarray:
        seen = decode_observation(env, observation)
        price = min(3 + seen.backlog[0] / 100, 5)
        return encode_action(env, price=price, lease=seen.gain[0, 20:] > 4)

    class LeaseTheBest:
        def predict(self, observations: np.ndarray) -> np.ndarray:
            seen = decode_observation(env, observations)
            price = np.minimum(3 + seen.backlog / 100, 5)
            return encode_action(env, price=price, lease=seen.gain[..., 0, 20:] > 4)

    policies: list[Any] = [lease_the_best, LeaseTheBest()]
    for policy in policies:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DriftWarning)
            evaluate(policy, env, seeds=2, burn_in=100, slots=100)  # Loads the kernels.
            start = time.perf_counter()
            evaluate(policy, env)
        seconds.append(time.perf_counter() - start)
    return seconds[0], seconds[1]
