"""Packets that expire: what is conserved, what the allocator does for them, and what is shown."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_gym import (
    CVNOEnv,
    CVNOVectorEnv,
    decode_observation,
    encode_action,
)
from scenarios import random_actions, scenarios, seeds


def play(env, actions, **reset):
    env.unwrapped.extend_info()
    env.reset(**reset)
    observations, rewards, *_, infos = zip(*map(env.step, actions), strict=True)
    flows = {key: np.array([info[key] for info in infos]) for key in infos[0]}
    return decode_observation(env, np.array(observations)), np.array(rewards), flows


@given(scenarios(hidden=st.booleans(), timed=True), seeds)
def test_packets_and_money_are_conserved(s, seed):
    """Each packet has a place in its area's line. It leaves, served or expired, in that order."""
    env = CVNOEnv(s)
    seen, _, flows = play(env, random_actions(env, 40, seed), seed=seed)
    admitted, gone = flows["arrivals"].cumsum(0), (flows["served"] + flows["expired"]).cumsum(0)
    assert_allclose(admitted, gone + flows["backlog"], atol=1e-8)
    delivered = 0.0
    for area, deadline in enumerate(s.area_deadlines):
        line = np.append(0, admitted[:, area])
        takings = np.append(0, (flows["price"] * flows["arrivals"])[:, area].cumsum())
        end = gone[:, area] - flows["expired"][:, area]
        start = end - flows["served"][:, area]
        delivered += (np.interp(end, line, takings) - np.interp(start, line, takings)).sum()
        delivered += takings[-1] - np.interp(gone[-1, area], line, takings)  # These still may be.
        steps = deadline * steps_per_slot(s)
        if deadline:
            assert (gone[steps:, area] >= admitted[:-steps, area] - 1e-8).all()
            assert_allclose(seen.queued[:, area].sum(1), flows["backlog"][:, area], atol=1e-3)
        else:
            assert not flows["expired"][:, area].any()
    kept = flows["profit"] + flows["sensing_cost"] + flows["leasing_cost"]
    assert kept.sum() == pytest.approx(delivered, abs=1e-6)


@given(scenarios(hidden=st.booleans()), seeds)
def test_a_deadline_too_long_to_bind_gives_the_elastic_trajectory(s, seed):
    actions = random_actions(CVNOEnv(s), 30, seed)
    (seen, rewards, flows), (timed_seen, timed_rewards, timed_flows) = (
        play(CVNOEnv(s, deadlines=slots), actions, seed=seed) for slots in (0, 30)
    )
    assert not timed_flows.pop("expired").any() and not timed_flows.pop("refunds").any()
    assert_equal([timed_rewards, timed_flows], [rewards, flows])
    for name, value in vars(seen).items():
        assert value is None or np.array_equal(value, getattr(timed_seen, name)), name


def test_a_packet_lives_for_its_deadline_and_is_refunded_what_it_paid():
    env = CVNOEnv(deadlines=3, drop_limits=0.25, drop_penalty=7)
    seen, rewards, flows = play(env, encode_action(env, price=[[1], [2], [5], [5], [5]]), seed=0)
    first, second = flows["arrivals"][:2, 0]
    assert first > 0 < second
    assert_equal(flows["expired"][:, 0], [0, 0, 0, first, second])
    assert_allclose(rewards, [first, 2 * second, 0, -8 * first, -9 * second], rtol=1e-6)
    assert_allclose(seen.queued[2, 0], [0, second, first], rtol=1e-5)
    assert_allclose(seen.paid[2, 0], [0, 2, 1], rtol=1e-5)
    assert_allclose(seen.due[:, 0], [0, 0, first, second, 0], rtol=1e-5)
    assert_allclose(seen.drop_debt[:, 0], [0, 0, 0, first, first + second], rtol=1e-5)


@pytest.mark.parametrize("allocator", ["marginal_value", "longest_queue"])
def test_due_packets_get_the_channels_that_they_need_and_no_more(allocator):
    def first_slot(deadline):
        envs = CVNOVectorEnv(50, areas=2, deadlines=(0, deadline), allocator=allocator)
        envs.reset(seed=0, options={"backlog": [500, 8]})
        return envs.step(encode_action(envs, lease=np.ones((50, 12))))[-1]

    patient, urgent = first_slot(2), first_slot(1)
    assert patient["rate"][:, 1].mean() < 1
    assert not urgent["expired"].any()
    assert urgent["rate"][:, 1].max() < 8 + 5 and urgent["rate"][:, 0].min() > 5


def test_a_reset_starts_the_ages_anew_and_can_set_the_debt():
    env = gym.make("CVNO-Deadline-v0", reward="drift_plus_penalty", V=10)
    play(env, random_actions(env, 5), seed=0)
    idle = [encode_action(env)] * 2
    seen, rewards, flows = play(env, idle, options={"backlog": 6, "drop_debt": 40})
    assert_equal([flows["expired"][:, 1], flows["refunds"]], [[0, 6], [0, 0]])
    assert_allclose(seen.drop_debt, [[0, 40], [0, 46]], rtol=1e-5)
    assert_allclose(rewards, [0, -(46**2 - 40**2 - 6**2) / 2 / 10])
    assert not decode_observation(env, env.reset()[0]).drop_debt.any()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"deadlines": 101}, r"deadlines .*\[0, 100\]"),
        ({"deadlines": (0, 1.5)}, "deadlines .*whole"),
        ({"deadlines": (0, -1)}, "deadlines"),
        ({"areas": 3}, r"deadlines .*per area \(3\)"),
        ({"drop_limits": 0}, "drop_limits"),
        ({"drop_penalty": (1, 2, 3)}, "drop_penalty"),
        ({"drop_penalty": 1, "reward": "drift_plus_penalty", "V": 1}, "drop_penalty"),
    ],
)
def test_bad_input_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("CVNO-Deadline-v0", **keywords)


def test_the_view_counts_the_expired_packets():
    frames = {}
    for mode, limit in ("ansi", 0.01), ("rgb_array", 0.01), ("rgb_array", 0.02):
        env = gym.make("CVNO-Deadline-v0", render_mode=mode, drop_limits=limit)
        flows = play(env, random_actions(env, 10), seed=0)[2]
        frames[mode, limit] = env.render()
    expired, admitted = (flows[key][:, 1].sum() for key in ("expired", "arrivals"))
    assert expired > 1
    assert f"area 1: {expired:.0f} of {admitted:.0f} packets" in frames["ansi", 0.01]
    assert (frames["rgb_array", 0.01] != frames["rgb_array", 0.02]).any()
