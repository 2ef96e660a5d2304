"""`LearningLog` against sums of `info`, in any stack, and what it does with its file."""

import copy
import gc
import pickle
from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from cvno_baselines import (
    PMC,
    GuidedAction,
    LagrangianReward,
    LearningLog,
    VectorGuidedAction,
    VectorLearningLog,
    evaluate,
    versus,
    wrapped_agent,
)
from cvno_baselines.monitoring import log_file
from cvno_baselines.monitoring.meter import Reading
from cvno_gym import encode_action, scenario_of

SMALL = scenario_of("small")
TUNED = {"tuned_for": 0.1}


def logged(folder):
    log_file.flush_all()
    (paths,) = log_file.runs_in(folder).values()
    return log_file.total([log_file.read_log(path).readings[-1] for path in paths])


def play(env, steps, seed=0):
    """Return the infos of random steps, over as many episodes as that takes."""
    env.action_space.seed(seed)
    env.reset(seed=seed)
    infos = []
    for _ in range(steps):
        *_, truncated, info = env.step(env.action_space.sample())
        infos.append(info)
        if truncated:
            env.reset()
    return infos


def assert_sums(reading, infos, slots):
    assert reading.slots == slots
    assert reading.profit == pytest.approx(sum(np.sum(info["profit"]) for info in infos))
    used = sum(np.atleast_2d(info["expected_collisions"]).sum(0) for info in infos)
    assert reading.used[: len(used)] == pytest.approx(used)


@pytest.mark.parametrize(
    "id",
    [
        "CVNO-v0",
        "CVNO-TwoStage-v0",
        *(
            pytest.param(f"CVNO-{name}-v0", marks=pytest.mark.slow)
            for name in ("Multi", "Markov", "Hidden", "Deadline")
        ),
    ],
)
def test_it_changes_nothing_and_logs_the_sums_of_info(id, tmp_path):
    plain, env = gym.make(id, max_episode_steps=40), gym.make(id, max_episode_steps=40)
    infos = play(LearningLog(env, tmp_path), 250)
    assert data_equivalence(infos, play(plain, 250), exact=True)
    assert_sums(logged(tmp_path), infos, 125 if "TwoStage" in id else 250)


def test_it_sees_the_true_slots_behind_wrappers_that_skip_and_reshape(tmp_path):
    inner = LearningLog(gym.make("CVNO-v0", scenario=SMALL), tmp_path / "inner")
    shaped = LagrangianReward(GuidedAction(inner, 1.0))
    outer = LearningLog(gym.wrappers.MaxAndSkipObservation(shaped, 3), tmp_path / "outer")
    profit = play(outer, 50)[-1]["episode_profit"]
    for reading in map(logged, (tmp_path / "inner", tmp_path / "outer")):
        assert (reading.slots, reading.profit) == (150, pytest.approx(profit))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["native", "threads", "sync", "async"])
def test_a_vector_log_is_the_sum_of_single_ones(kind, mode, tmp_path):
    common = {"scenario": SMALL, "max_episode_steps": 30}
    if kind in ("sync", "async"):
        own = {"vectorization_mode": kind, "vector_kwargs": {"autoreset_mode": mode}}
    else:
        own = {"autoreset_mode": mode, "threads": 2 if kind == "threads" else 1}
    action = encode_action(SMALL, price=2, sense=True)
    with closing(
        VectorLearningLog(gym.make_vec("CVNO-v0", 2, **common, **own), tmp_path / "v")
    ) as envs:
        envs.reset(seed=0)
        for _ in range(70 + 2 * (mode is AutoresetMode.NEXT_STEP)):
            truncated = envs.step(np.array([action] * 2))[3]
            if truncated.any() and mode is AutoresetMode.DISABLED:
                envs.reset(options={"reset_mask": truncated})
    singles = [LearningLog(gym.make("CVNO-v0", **common), tmp_path / "s") for _ in range(2)]
    for seed, env in enumerate(singles):
        env.reset(seed=seed)
        for _ in range(70):
            if env.step(action)[3]:
                env.reset()
    vector, expected = logged(tmp_path / "v"), logged(tmp_path / "s")
    assert vector.slots == 140 and vector.discarded > 0
    for ours, theirs in zip(vector, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-6)


def test_a_hoarder_is_charged_all_that_it_was_paid(tmp_path):
    env = LearningLog(gym.make("CVNO-v0", scenario=SMALL, max_episode_steps=50), tmp_path)
    env.reset(seed=0, options={"backlog": 30})  # Nobody has paid for these.
    revenues = []
    for step in range(80):
        *_, truncated, info = env.step(encode_action(SMALL, price=1 + step % 3))
        revenues.append(info["revenue"])
        if truncated:
            env.reset()
    reading = logged(tmp_path)
    assert (reading.discarded, reading.queued) == pytest.approx(
        (sum(revenues[:50]), sum(revenues[50:]))
    )


def test_against_rivals_it_logs_its_own_seat_and_how_to_make_them(tmp_path):
    s = SMALL.replace(operators=2)
    infos = play(LearningLog(versus(PMC(s, 20, warm_start=False), s), tmp_path), 30)
    assert_sums(logged(tmp_path), infos, 30)
    header = log_file.read_log(tmp_path / "learning-0-0.jsonl").header
    assert header["rivals"] == [{"name": "PMC", "keywords": {"V": 20, "warm_start": False}}]


@pytest.mark.slow
def test_each_environment_of_make_vec_env_has_a_file_of_one_run(tmp_path):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    envs = make_vec_env(
        "cvno_gym:CVNO-v0",
        2,
        wrapper_class=LearningLog,
        wrapper_kwargs={"folder": tmp_path},
        vec_env_cls=SubprocVecEnv,
    )
    with closing(envs):
        envs.reset()
        infos = [i for _ in range(20) for i in envs.step(np.zeros((2, 36), np.float32))[3]]
    assert_sums(logged(tmp_path), infos, 40)


def test_wrapped_agent_and_evaluate_pass_over_it(tmp_path):
    env = LearningLog(GuidedAction(gym.make("CVNO-v0", scenario=SMALL), 1.0), tmp_path, 0.3)
    agent = wrapped_agent(lambda seen: np.zeros(3), env)
    result = evaluate(agent, env, seeds=2, burn_in=200, slots=10, max_slots=10)
    assert agent.backlog_penalty is None and "Note" not in str(result)
    assert not list(tmp_path.iterdir())


def test_a_later_run_and_a_copy_leave_the_first_log_alone(tmp_path):
    first = LearningLog(gym.make("CVNO-v0", scenario=SMALL), tmp_path)
    first.reset()
    play(copy.deepcopy(first), 150)  # As a planner does before the first step.
    play(first, 100)
    written = (tmp_path / "learning-0-0.jsonl").read_bytes()
    play(copy.deepcopy(first), 200)
    play(copy.copy(first), 200)
    play(pickle.loads(pickle.dumps(copy.deepcopy(first))), 200)
    play(LearningLog(gym.make("CVNO-v0", scenario=SMALL), tmp_path), 30)
    gc.collect()  # The second run was never closed.
    assert (tmp_path / "learning-0-0.jsonl").read_bytes() == written
    assert {path.name for path in tmp_path.iterdir()} == {
        "learning-0-0.jsonl",
        "learning-1-0.jsonl",
    }
    assert log_file.read_log(tmp_path / "learning-1-0.jsonl").readings[-1].slots == 30


def test_the_file_of_a_long_run_is_small_and_readable_wherever_it_is_cut(tmp_path):
    play(LearningLog(gym.make("CVNO-v0"), tmp_path), 100)
    path, slots = tmp_path / "learning-0-0.jsonl", [0]
    (line,) = log_file.read_log(path).readings
    writer = log_file.LogWriter(path, lambda: Reading._make(p * slots[0] / 100 for p in line))
    while slots[0] < 10**8:
        slots[0] += 4096
        writer.count(4096)
    whole = path.read_bytes()
    assert len(whole) < 400_000
    path.write_bytes(whole[:-50])
    assert log_file.read_log(path).readings[-1].slots > 0.94 * 10**8


def test_a_log_that_cannot_be_written_any_more_lets_the_run_go_on(tmp_path):
    env = LearningLog(gym.make("CVNO-v0", scenario=SMALL), tmp_path)
    play(env, 100)
    (tmp_path / "learning-0-0.jsonl").unlink()
    (tmp_path / "learning-0-0.jsonl").mkdir()
    with pytest.warns(UserWarning, match="log ends at 100 slots"):
        assert len(play(env, 300)) == 300


@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
def test_a_limit_on_the_delay_is_of_the_packets_that_are_served(tmp_path):
    s = SMALL.replace(areas=2, deadlines=(0, 1), drop_limits=0.9, delay_limit=2)
    agent = PMC(s, 5, warm_start=False)
    env = LearningLog(gym.make("CVNO-v0", scenario=s, max_episode_steps=-1), tmp_path)
    observation = env.reset(seed=0)[0]
    for _ in range(1000):
        observation = env.step(agent.predict(observation)[0])[0]
    reading = logged(tmp_path)
    delay = evaluate(agent, s, seeds=8, burn_in=100, slots=1000, max_slots=1000).delay.mean
    assert reading.used[-1] / reading.allowed[-1] == pytest.approx(delay / 2, rel=0.07)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_vector_log_goes_on_after_a_pickle_but_not_in_a_copy(threads, tmp_path):
    envs = VectorLearningLog(gym.make_vec("CVNO-v0", 2, scenario=SMALL, threads=threads), tmp_path)
    envs.reset(seed=0)
    actions = np.array([encode_action(SMALL, price=2, sense=True)] * 2)
    for _ in range(70):
        envs.step(actions)
    for each in (copy.deepcopy(envs), pickle.loads(pickle.dumps(envs)), envs):
        for _ in range(70):
            each.step(actions)
        each.close()
    original, resumed = map(log_file.read_log, log_file.runs_in(tmp_path)[0])
    assert resumed.slots == 280 and resumed.header["ancestors"] == {original.path.name: 140}
    np.testing.assert_equal(resumed.readings[-1], original.readings[-1])


@pytest.mark.parametrize("is_inside", [True, False])
def test_a_tuned_start_is_noticed_across_a_vector_of_single_environments(is_inside, tmp_path):
    if is_inside:
        inner, outer = partial(LearningLog, folder=tmp_path), partial(VectorGuidedAction, **TUNED)
    else:
        inner, outer = partial(GuidedAction, **TUNED), partial(VectorLearningLog, folder=tmp_path)
    with closing(outer(gym.make_vec("CVNO-v0", 1, "sync", wrappers=[inner]))) as envs:
        envs.reset(seed=0)
        envs.step(np.zeros((1, 3)))
    assert log_file.read_log(tmp_path / "learning-0-0.jsonl").header["tuned_start"]
