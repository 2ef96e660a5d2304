"""The Gymnasium ids."""

import gymnasium as gym

EPISODE_SLOTS = 1000

IDS = {
    "CVNO-v0": ("paper", 1),
    "CVNO-Multi-v0": ("multi", 1),
    "CVNO-Markov-v0": ("markov", 1),
    "CVNO-TwoStage-v0": ("paper", 2),
    "CVNO-Hidden-v0": ("hidden", 1),
    "CVNO-Deadline-v0": ("deadline", 1),
}
"""Each id's preset, and its steps per slot."""


def register_ids() -> None:
    for env_id, (preset, steps_per_slot) in IDS.items():
        gym.register(
            env_id,
            entry_point="cvno_gym.env:CVNOEnv",
            vector_entry_point="cvno_gym.vector:CVNOVectorEnv",
            max_episode_steps=EPISODE_SLOTS * steps_per_slot,
            kwargs={"scenario": preset, "steps_per_slot": steps_per_slot},
            # The environment checks its own input and call order, so these wrappers only cost time.
            order_enforce=False,
            disable_env_checker=True,
        )
