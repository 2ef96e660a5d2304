"""What the frames of each render mode show."""

import copy
import pickle
import subprocess
import sys
from types import SimpleNamespace

import gymnasium as gym
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib.backend_bases import CloseEvent, FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg

from cvno_gym import CVNOEnv, encode_action
from cvno_gym.view import picture, window
from cvno_gym.view.frame import Use
from cvno_gym.view.text import SYMBOLS

matplotlib.use("agg")

PERFECT_SENSING = {"false_alarm_probabilities": 0, "missed_detection_probabilities": 0}
ALWAYS_COLLIDING = {"idle_probability": 0, "missed_detection_probabilities": 1}


def started(mode, scenario="paper", **keywords):
    env = CVNOEnv(scenario, render_mode=mode, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


def shows(pixels, box, colour):
    """Say for each pixel of the box whether it has this colour."""
    return (pixels[box.top : box.bottom, box.left : box.right] == colour).all(-1)


def uses_shown(pixels):
    return {use for use in Use if shows(pixels, picture.USE, picture.COLOURS[use]).any()}


def row(text, name):
    """Join the text's lines of this name."""
    lines = (line.split(maxsplit=1) for line in text.splitlines() if line.startswith("  "))
    return "".join(content for first, content in lines if first == name)


@pytest.fixture
def screen(monkeypatch):
    """Pass off Matplotlib's file backend as one with windows."""
    plt.close(plt.figure())  # Loads the backend while it still asks for no screen.
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "pretend")
    monkeypatch.setattr(FigureManagerBase, "show", lambda _: None)
    monkeypatch.setattr(FigureCanvasAgg, "draw_idle", lambda _: None)
    yield
    plt.close("all")


@pytest.mark.parametrize("sensing_channels", [20, 2000])
def test_a_collision_is_drawn_exactly_when_one_happens(sensing_channels):
    env = started("rgb_array", sensing_channels=sensing_channels)
    action = encode_action(env, technology=0, sense=np.arange(sensing_channels) < 3)
    seen = set()
    for _ in range(12):
        collided = env.step(action)[-1]["collisions"].any()
        assert (Use.COLLISION in uses_shown(env.render())) == collided
        seen.add(collided)
    assert seen == {True, False}


def test_each_channel_shows_its_use_and_its_power():
    fields = {"two_stage": True, "idle_probability": [1, 0, 1, 1], **PERFECT_SENSING}
    drawn, written = started("rgb_array", "small", **fields), started("ansi", "small", **fields)
    action = encode_action(drawn, sense=[1, 1, 0, 0], lease=[0, 1], power=[1, 1, 1, 1, 1, 2])
    for env in drawn, drawn, written, written:
        env.step(action)
    assert row(written.render(), "use") == "o-...L"
    assert row(written.render(), "power") == "5....9"

    pixels = drawn.render()
    middles = np.linspace(picture.USE.left, picture.USE.right, 13, dtype=int)[1::2]
    colours = {SYMBOLS[use]: list(colour) for use, colour in picture.COLOURS.items()}
    assert pixels[picture.USE.top, middles].tolist() == [colours[symbol] for symbol in "o-...L"]
    idle, leased = (shows(pixels, picture.POWER, colours[symbol]).sum(0).max() for symbol in "oL")
    assert leased == pytest.approx(2 * idle, abs=2)


def test_the_text_has_the_numbers_of_the_info():
    env, infos = started("ansi", "large"), []
    for _ in range(60):
        action = encode_action(env, price=np.linspace(1, 4, 7), sense=True)
        infos.append(env.step(action)[-1])
    text, info = env.render(), infos[-1]
    mean = np.mean([each["profit"] for each in infos])
    used = sum(each["collisions"] for each in infos) / (60 * env.scenario.limits)
    assert text.startswith("Slot 60\n")
    assert row(text, "backlog").split() == [f"{backlog:.2f}" for backlog in info["backlog"]]
    assert row(text, "price").split() == ["1.00", "1.50", "2.00", "2.50", "3.00", "3.50", "4.00"]
    assert row(text, "profit") == f"{info['profit']:.2f} (mean {mean:.2f})"
    assert row(text, "collisions").endswith(f"worst {used.max():.2f}x")
    assert [symbol == "X" for symbol in row(text, "use")[:160]] == list(info["collisions"] > 0)


def test_the_budget_is_breached_only_beyond_chance():
    """Three collisions in a row have the chance 0.001, three in four 0.0037, against 0.01 / 4."""
    fields = {"collision_limits": 0.1, **ALWAYS_COLLIDING}
    drawn, written = started("rgb_array", "small", **fields), started("ansi", "small", **fields)
    for slot, symbol in enumerate("++!+"):
        for env in drawn, written:
            env.step(encode_action(env, sense=[slot < 3, 0, 0, 0]))
        assert row(written.render(), "budget") == symbol + "..."
        assert f"{int(symbol == '!')} of 4 over the limit" in written.render()
        assert shows(drawn.render(), picture.BUDGET, picture.OVER_LIMIT).any() == (symbol == "!")
    for _ in range(46):
        written.step(encode_action(written, sense=False))
    assert row(written.render(), "budget") == "6..."


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_view_is_the_same_in_any_unit_of_money(unit, monkeypatch):
    def shown(mode, unit):
        money = {"max_price": 5 * unit, "sensing_costs": [unit / 10] * 3, "leasing_prices": unit}
        env = started(mode, demand_scale=unit**-2, **money)
        for _ in range(5):
            env.step(encode_action(env, price=2 * unit, sense=True))
        return env.render()

    def money(text):
        numbers = f"{row(text, 'price')} {row(text, 'profit')}".replace("(mean", "").rstrip(")")
        return np.array(numbers.split(), float)

    assert money(shown("ansi", unit)) == pytest.approx(unit * money(shown("ansi", 1)), rel=0.01)
    labels = []
    monkeypatch.setattr(
        picture.Canvas, "label", lambda _, x, y, text, *a, **k: labels.append(text) or x
    )
    np.testing.assert_array_equal(shown("rgb_array", unit), shown("rgb_array", 1))
    assert {1e-4: {"0.0005", "2.0e-4"}, 1e6: {"5e6", "2.0e6"}}[unit] <= set(labels)


def test_a_pending_slot_shows_its_sensing_but_no_power_or_collision_yet():
    env = started("ansi", "small", two_stage=True, **ALWAYS_COLLIDING)
    for slot, price in (1, 2), (2, 3):
        action = encode_action(env, price=price, sense=True)
        env.step(action)
        text = env.render()
        assert text.startswith(f"Slot {slot}: sensed")
        assert (row(text, "use"), row(text, "power")) == ("oooo..", "......")
        assert row(text, "price") == f"{price}.00"
        env.step(action)
        text = env.render()
        assert text.startswith(f"Slot {slot}\n")
        assert (row(text, "use"), row(text, "power")) == ("XXXX..", "9999..")


def test_a_reset_forgets_the_episode_and_shows_the_starting_backlog():
    env = started("ansi")
    first = env.render()
    env.step(encode_action(env, price=1, sense=True, lease=True))
    env.reset()
    assert env.render() == first
    env.reset(options={"backlog": 123})
    assert row(env.render(), "backlog") == "123.00"


@pytest.mark.parametrize(
    "fields",
    [
        {"scenario": "multi", "two_stage": True},
        {"scenario": "large"},
        {"areas": 30},
        {"sensing_channels": 0},
        {"leasing_channels": 0},
    ],
    ids=str,
)
def test_every_network_fits_one_size_and_a_gif_palette(fields):
    drawn, written = started("rgb_array", **fields), started("ansi", **fields)
    for _ in range(3):
        pixels = drawn.render()
        assert (pixels.shape, pixels.dtype) == ((416, 720, 3), np.uint8)
        assert len(row(written.render(), "use")) == written.scenario.channels
        for env in drawn, written:
            env.step(env.action_space.sample())
    assert len(np.unique(pixels @ [1 << 16, 1 << 8, 1])) <= 64


@pytest.mark.parametrize("mode", ["rgb_array", "ansi", "human"])
def test_rendering_and_copying_change_no_trajectory(mode):
    plain, envs = started(None), [started(mode)]
    for slot in range(6):
        if slot == 3:
            envs += [copy.deepcopy(envs[0]), pickle.loads(pickle.dumps(envs[0]))]
        action = plain.action_space.sample()
        expected = plain.step(action)
        for env in envs:
            np.testing.assert_equal(env.step(action), expected)
            np.testing.assert_equal(env.render(), envs[0].render())


def test_render_needs_a_mode_and_a_reset():
    with pytest.warns(UserWarning, match="without specifying any render mode"):
        assert started(None).render() is None
    with pytest.raises(gym.error.ResetNeeded):
        CVNOEnv(render_mode="ansi").render()


def test_an_env_without_a_mode_imports_no_view():
    script = (
        "import sys, cvno_gym; cvno_gym.CVNOEnv().close();"
        "assert not {'cvno_gym.view', 'PIL', 'matplotlib'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_mode_passes_gymnasiums_check_without_a_screen():
    check_env(gym.make("CVNO-v0", render_mode="human").unwrapped)
    assert not plt.get_fignums()


@pytest.mark.usefixtures("screen")
def test_the_window_shows_each_step_at_the_frame_rate(monkeypatch):
    pauses = []
    monkeypatch.setattr(
        window, "time", SimpleNamespace(sleep=pauses.append, perf_counter=lambda: 0)
    )
    drawn, watched = started("rgb_array"), started("human")
    for _ in range(3):
        for env in drawn, watched:
            env.step(env.action_space.sample())
        np.testing.assert_array_equal(plt.gca().images[0].get_array(), drawn.render())
    assert pauses == [0] + 3 * [1 / watched.metadata["render_fps"]]
    copy.deepcopy(watched).close()
    assert plt.get_fignums()
    watched.close()
    assert not plt.get_fignums()


@pytest.mark.usefixtures("screen")
def test_a_window_that_its_user_closed_stays_closed():
    env = started("human")
    canvas = plt.gcf().canvas
    canvas.callbacks.process("close_event", CloseEvent("close_event", canvas))
    plt.close()
    env.step(env.action_space.sample())
    env.reset()
    assert not plt.get_fignums()
    env.close()


@pytest.mark.usefixtures("screen")
def test_the_users_figure_stays_current():
    figure = plt.figure()
    started("human")
    assert plt.gcf() is figure


def test_record_video_saves_every_frame(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("CVNO-v0", render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(4):
        env.step(env.action_space.sample())
    env.close()
    with moviepy.VideoFileClip(next(tmp_path.rglob("*.mp4"))) as video:
        assert (tuple(video.size), video.n_frames) == ((720, 416), 5)
