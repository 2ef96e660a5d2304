import numpy as np
import pytest

from cvno_gym import CVNOEnv, Scenario, Trace, decode_observation, read_trace

COUNTER = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(bool)
"""Each slot spells its own number in binary, so an observation tells which slot is replayed."""


def observed(trace, seed, slots, channels=4):
    env = CVNOEnv(sensing_channels=channels, trace=trace)
    observations = [env.reset(seed=seed)[0]]
    observations += [env.step(np.zeros(env.action_space.shape))[0] for _ in range(slots - 1)]
    return np.array([decode_observation(env, row).was_idle for row in observations], int)


def replayed_slots(trace, seed, slots):
    return (observed(trace, seed, slots) @ [1, 2, 4, 8]).tolist()


@pytest.mark.parametrize(
    ("part", "first", "length"), [("train", 0, 12), ("evaluation", 12, 4), ("all", 0, 16)]
)
def test_a_part_is_replayed_in_order_and_wraps_round(tmp_path, part, first, length):
    np.savetxt(tmp_path / "t.txt", COUNTER, fmt="%d")
    trace = read_trace(tmp_path / "t.txt", one_means="idle", train_share=0.75, part=part)
    slots = replayed_slots(trace, seed=0, slots=40)
    assert slots == [first + (slots[0] - first + step) % length for step in range(40)]


def test_the_seed_sets_the_offset():
    starts = [replayed_slots(Trace(COUNTER), seed, 1)[0] for seed in range(50)]
    assert set(starts) == set(range(8))
    assert starts[:10] == [replayed_slots(Trace(COUNTER), seed, 1)[0] for seed in range(10)]


def test_collisions_fall_where_the_trace_is_busy():
    trace = Trace(np.tile([True, False], (4, 1)))
    env = CVNOEnv(sensing_channels=2, trace=trace, missed_detection_probabilities=1)
    env.reset(seed=0)
    assert env.step(np.ones(env.action_space.shape))[4]["collisions"].tolist() == [0, 1]


@pytest.mark.parametrize("later", [0, 1])
def test_estimates_come_from_the_training_part_only(later):
    # Idle follows one of two busy slots, and two of three idle ones.
    idle = np.array([1, 1, 1, 0, 0, 1] + [later] * 6, bool)
    scenario = Scenario(sensing_channels=1, trace=Trace(idle, part="evaluation"))
    assert scenario.idle_chances.tolist() == [[1.5 / 3], [2.5 / 4]]


def test_one_column_fills_a_band_from_different_offsets():
    states = observed(Trace(np.arange(50) == 0, train_share=1), seed=0, slots=50, channels=8)
    assert states.sum(0).tolist() == [1] * 8
    assert len(set(states.argmax(0))) > 4
