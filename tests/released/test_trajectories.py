"""What seeds and actions produce, and what each released agent does, never changes."""

import pytest

from record import stored, trajectories

RELEASED = stored("trajectories.json")


@pytest.mark.parametrize("case", RELEASED)
def test_actions_observations_rewards_and_info_are_the_released_ones(case):
    """The tolerance is for sines and float32 networks, which round differently by machine."""
    assert trajectories()[case]() == pytest.approx(RELEASED[case], rel=1e-6, abs=1e-4)
