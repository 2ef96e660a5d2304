"""A `process` of the user's own replaces some draws and leaves the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from cvno_gym import CVNOEnv, decode_observation, encode_action
from scenarios import hidden


def test_the_slot_plays_the_draws_of_the_process():
    draws = {"gain": 3.0, "idle": [1, 0], "leasing_price": 0.7, "market": 1, "offered": [0, 1]}
    env = CVNOEnv(
        "markov",
        sensing_channels=2,
        leasing_channels=2,
        false_alarm_probabilities=0.0,
        missed_detection_probabilities=0.0,
        process=lambda *_: draws,
    )
    env.reset(seed=0)
    for _ in range(5):
        observation, _, _, _, info = env.step(encode_action(env, sense=True, lease=True))
        assert_allclose(info["rate"], 2 * np.log2(1 + 3 * 4))
        assert info["leasing_cost"] == 0.7
        seen = decode_observation(env, observation)
        assert_allclose(seen.gain, 3, rtol=1e-6)
        assert_equal([seen.market, seen.offered, seen.was_idle], [[2], [0, 1], [1, 0]])


def test_other_draws_stay_as_they_were():
    plain, env = CVNOEnv(), CVNOEnv(process=lambda slot, previous, rng: {"gain": rng.random(32)})
    plain.reset(seed=0)
    env.reset(seed=0)
    for _ in range(5):
        for name in ("market", "leasing_price", "idle", "sensing_noise", "arrival_noise"):
            assert_equal(getattr(hidden(env), name), getattr(hidden(plain), name))
        plain.step(encode_action(plain))
        env.step(encode_action(env))


@pytest.mark.parametrize("two_stage", [False, True])
def test_a_process_runs_once_per_slot_and_forgets_at_a_reset(two_stage):
    calls = []

    def process(slot, previous, rng):
        calls.append((slot, previous))
        return {"memory": slot}

    env = CVNOEnv(process=process, two_stage=two_stage)
    for _ in range(2):
        env.reset()
        for _ in range(4 if two_stage else 2):
            env.step(encode_action(env))
    assert calls == [(0, None), (1, {"memory": 0}), (2, {"memory": 1})] * 2


@pytest.mark.parametrize(
    ("draws", "error", "message"),
    [
        (None, TypeError, "must return a dict"),
        ({"gains": 1}, ValueError, "did you mean 'gain'"),
        ({"gain": np.nan}, ValueError, "process's gain"),
        ({"idle": [1, 0]}, ValueError, "process's idle .*shape"),
        ({"offered": 0.5}, ValueError, "process's offered .*whole numbers"),
        ({"market": 2}, ValueError, r"process's market .*\[0, 1\]"),
        ({"leasing_price": 3}, ValueError, r"process's leasing_price .*\[0, 2.5\]"),
    ],
)
def test_bad_draws_are_explained(draws, error, message):
    with pytest.raises(error, match=message):
        CVNOEnv(process=lambda *_: draws).reset(seed=0)


def test_a_law_that_the_cap_on_gains_would_change_is_refused():
    def played(scale):
        env = CVNOEnv(process=lambda _, __, rng: {"gain": rng.exponential(scale, 32)})
        env.reset(seed=0)
        return [env.step(np.zeros(36))[0].max() for _ in range(200)]

    assert max(played(4)) == 3
    with pytest.raises(ValueError, match=r"above the cap.*raise gain_scale"):
        played(12)
