"""`cvno render` and `cvno bench`."""

import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from cvno_baselines import PMC
from cvno_gym import Scenario, Trace
from cvno_train.bench import paths, timing
from cvno_train.bench.growth import ten_times
from scenarios import scenarios


def test_the_gif_shows_the_agents_own_frames(cvno):
    flags = "--V", 100, "--slots", 4, "--burn-in", 6, "--seed", 3, "--out", "new/pmc.gif"
    cvno("render", "pmc-cold", *flags)
    env = gym.make("CVNO-v0", render_mode="rgb_array")
    agent, (observation, _) = PMC(env, V=100, warm_start=False), env.reset(seed=3)
    for _ in range(10):
        earlier, observation = env.render(), env.step(agent.predict(observation)[0])[0]
    with Image.open("new/pmc.gif") as gif:
        assert gif.n_frames == 4
        gif.seek(3)
        last = np.array(gif.convert("RGB"), float)
    assert abs(last - env.render()).mean() < 0.2 * abs(last - earlier).mean()


def test_a_stored_agent_is_rendered_in_its_own_scenario(cvno):
    assert "2 frames" in cvno("render", "guided-multi-0.1", "--slots", 2, "--burn-in", 0)


def test_a_slot_of_two_stages_has_two_frames(cvno):
    flags = "--env", "CVNO-TwoStage-v0", "--slots", 2, "--burn-in", 3
    assert "4 frames" in cvno("render", "random", *flags)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "a.mp4"], ".gif"),
        (["--slots", 0], "--slots"),
        (["random", "--V", 5], "--V is only for"),
        (["guided-0.1", "--V", 5], "--V is only for"),
    ],
)
def test_render_refuses_bad_flags(cvno, words, cause):
    assert cause in cvno("render", *words, fails=True)


def test_a_rate_is_the_median_of_steps_over_time(monkeypatch):
    now, durations = [0.0], iter([9, 1, 50, 2])  # The first is the warm-up.
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])

    def work():
        now[0] += next(durations)
        return 100

    assert timing.Timer(repeats=3, seconds=0.5).rates({"work": work}) == {"work": 50}


@pytest.mark.slow
def test_bench_gives_each_cost_in_cartpole_steps(cvno):
    quick = "--repeats", 1, "--seconds", 0.001
    printed = cvno("bench", "--only", "speed", "--scenario", "small", "--markdown", *quick)
    rows = re.findall(r"^\| (.+) \| ([\d.,]+) \| ([\d.,]+) \|$", printed, re.MULTILINE)
    alone = [path.name for path in paths.PATHS if not (path.task or path.has_rivals)]
    assert [name for name, _, _ in rows] == [paths.CARTPOLE, *alone]
    costs, times = np.array([[float(x.replace(",", "")) for x in row[1:]] for row in rows]).T
    np.testing.assert_allclose(costs, times / times[0], rtol=0.16)  # Each has two digits.


@pytest.mark.release
def test_bench_times_every_path_of_its_default_parts(cvno):
    parts = "speed", "growth", "files", "evaluation", "training"
    printed = cvno("bench", "--only", *parts, "--repeats", 1, "--seconds", 0.001)
    for path in paths.PATHS:
        assert re.search(rf"{re.escape(path.name.replace('`', ''))} +\d", printed)
    assert len(re.findall(r"^10 × .* \d", printed, re.MULTILINE)) == 5
    assert len(re.findall(r" ÷ .* \d", printed)) == 5
    assert len(re.findall(r"(lengths|batched form) +\d", printed)) == 2
    assert 0 < float(re.search(r"direct agent +([\d.]+)%", printed)[1]) < 100


def test_a_cost_is_a_multiple_of_the_yardsticks_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])

    def taking(seconds):
        now[0] += seconds
        return 1

    assert timing.Timer(3, 0.5).cost(lambda: taking(2), lambda: taking(6)) == pytest.approx(3)


@given(scenarios(hidden=st.booleans(), timed=st.booleans(), measured=st.booleans()))
def test_a_grown_scenario_has_ten_of_each_channel_or_area(s):
    wide, crowded = ten_times(s)
    assert wide.channels == 10 * s.channels and crowded.areas == 10 * s.areas
    for copy in 0, 9:
        np.testing.assert_allclose(wide.idle_chances[:, copy::10], s.idle_chances)
        np.testing.assert_allclose(wide.gain_scales[:, copy::10], s.gain_scales)
    if s.collision_limits:
        np.testing.assert_allclose(wide.limits[::10], s.limits)
    if s.gain_scale or s.gain_series:
        np.testing.assert_allclose(crowded.gain_scales[-s.areas :], s.gain_scales)


def test_a_trace_grows_too_and_a_limit_is_named():
    s = Scenario(sensing_channels=3, trace=Trace(np.random.default_rng(0).random((40, 3)) < 0.5))
    np.testing.assert_equal(ten_times(s)[0].trace.idle[:, ::10], s.trace.idle)
    with pytest.raises(ValueError, match=r"ten times as large.*areas.*--only"):
        ten_times(Scenario(areas=26))
