"""`curves` adds up only what is one run, and counts only what is a training seed."""

import json
import pickle
import shutil

import gymnasium as gym
import pytest

from comparing import STORED
from cvno_baselines import LearningLog
from cvno_baselines.monitoring import log_file
from cvno_gym import encode_action
from cvno_train import curves

ACTION = encode_action("paper", price=4, lease=True)


def logging(folder, seed=0):
    env = LearningLog(gym.make("CVNO-v0", max_episode_steps=-1), folder)
    env.reset(seed=seed)
    return env


def play(env, slots):
    for _ in range(slots):
        env.step(ACTION)
    return env


def run(folder, slots, seed=0):
    play(logging(folder, seed), slots).close()
    return folder


def drawn(*folders):
    """Return the record of a learner with these folders, and the notes as one text."""
    result = curves({"mine": folders})
    return result.records()[0], " ".join(result.results["notes"])


@pytest.mark.parametrize(
    ("test_slots", "cause"), [(3000, "differ in length"), (1000, "played in turn")]
)
def test_a_test_environments_log_is_refused_by_name(test_slots, cause, tmp_path):
    training, test = logging(tmp_path), logging(tmp_path, seed=1)
    play(training, 1000), play(test, test_slots)
    with pytest.raises(ValueError, match=rf"0-0\.jsonl \(1,000 slots\) and .*0-1\.jsonl.* {cause}"):
        drawn(tmp_path)


def test_the_logs_of_an_uneven_collector_add_up(tmp_path):
    first, second = logging(tmp_path), logging(tmp_path, seed=1)
    for _ in range(4):
        play(first, 500), play(second, 470)
    record, notes = drawn(tmp_path)
    assert (record["runs"], record["slots"], notes) == (1, 3880, "")


@pytest.mark.parametrize("made_together", [False, True])
def test_a_checkers_slots_are_left_out_by_name(made_together, tmp_path):
    checked = logging(tmp_path / "log")
    if not made_together:
        play(checked, 11)
    training = logging(tmp_path / "log")
    if made_together:
        play(checked, 11)
    play(training, 1000)
    record, notes = drawn(tmp_path / "log")
    assert record == drawn(run(tmp_path / "alone", 1000))[0]
    assert "learning-0-0.jsonl has only 11 slots" in notes


def test_runs_in_one_folder_are_seeds_only_if_they_are_equally_long(tmp_path):
    run(tmp_path, 1000), run(tmp_path, 1000, seed=1)
    assert drawn(tmp_path)[0]["runs"] == 2
    run(tmp_path, 500, seed=2)
    with pytest.raises(ValueError, match=r"2-0\.jsonl \(500 slots\) are runs of unequal length"):
        drawn(tmp_path)


@pytest.mark.parametrize("slots", [1000, 650])
@pytest.mark.parametrize("name", ["first", "second"])
def test_a_run_that_repeats_another_or_its_start_counts_once(name, slots, tmp_path):
    once, _ = drawn(run(tmp_path / "first", 1000))
    record, notes = drawn(tmp_path / "first", run(tmp_path / name, slots))
    assert record == once
    assert f"repeats {tmp_path / 'first/learning-0-0.jsonl'}" in notes


def test_an_environment_that_is_resumed_from_pickles_has_the_curve_of_an_unbroken_one(tmp_path):
    env = logging(tmp_path / "resumed")
    for _ in range(3):
        checkpoint = pickle.dumps(play(env, 450))
        env.close()
        env = pickle.loads(checkpoint)
    play(env, 650).close()
    record, notes = drawn(tmp_path / "resumed")
    unbroken, _ = drawn(run(tmp_path / "unbroken", 2000))
    assert (record["runs"], record["slots"], notes) == (1, 2000, "")
    for figure in ("score", "regret"):
        assert record[figure] == pytest.approx(unbroken[figure], rel=1e-9)


def test_a_checkpoint_holds_its_log_and_a_short_look_ahead_leaves_no_file(tmp_path):
    checkpoint = pickle.dumps(play(logging(tmp_path / "log"), 300))
    shutil.rmtree(tmp_path / "log")
    play(pickle.loads(checkpoint), 20).close()
    assert not (tmp_path / "log").exists()
    play(pickle.loads(checkpoint), 200).close()
    log = log_file.read_log(tmp_path / "log/learning-0-1.jsonl")
    assert [reading.slots for reading in log.readings] == [100, 200, 300, 400, 500]


@pytest.mark.parametrize("other", ["the original", "a second copy"])
def test_two_that_go_on_from_one_pickle_are_refused_until_one_is_moved_away(other, tmp_path):
    env = play(logging(tmp_path), 300)
    checkpoint = pickle.dumps(env)
    play(env if other == "the original" else pickle.loads(checkpoint), 200).close()
    play(pickle.loads(checkpoint), 200).close()
    with pytest.raises(ValueError, match=r"0-1\.jsonl.* went on from one pickled environment"):
        drawn(tmp_path)
    sorted(tmp_path.iterdir())[-2].unlink()
    assert drawn(tmp_path)[0]["slots"] == 500


def test_a_log_of_format_1_gives_the_same_curve(tmp_path):
    expected = drawn(run(tmp_path, 300))
    path = tmp_path / "learning-0-0.jsonl"
    first, rest = path.read_text().split("\n", 1)
    kept = ("scenario", "backlog_penalty", "rivals", "tuned_start", "controls")
    header = {"format_version": 1} | {name: json.loads(first)[name] for name in kept}
    path.write_text(f"{json.dumps(header)}\n{rest}")
    assert drawn(tmp_path) == expected


def run_folder(path, logged_slots):
    """Make a finished run of 2,048 slots on the paper's task, with a log of so many."""
    shutil.copytree(STORED / "run_1", path)
    description = json.loads((path / "run.json").read_text())
    header = log_file.read_log(run(path, logged_slots) / "learning-0-0.jsonl").header
    description["scenario"] = header["scenario"]
    (path / "run.json").write_text(json.dumps(description))
    (path / "curve.csv").write_text("steps,score\n1024,40\n2048,50\n")
    (path / "result.json").write_text('{"format_version": 1, "steps": 2048}')
    return path


def test_a_run_folders_log_or_validations_that_were_cut_short_are_left_out_by_name(tmp_path):
    record, notes = drawn(run_folder(tmp_path / "cut", 1900))
    assert (record["late_score"], record["validation_score"]) == (None, 50)
    assert "learning-0-0.jsonl ends at 1,900 of 2,048 slots" in notes
    whole = run_folder(tmp_path / "whole", 2048)
    record, notes = drawn(whole)
    assert record["late_score"] is not None and (record["validation_score"], notes) == (50, "")
    (whole / "curve.csv").write_text("steps,score\n1024,40\n")
    record, notes = drawn(whole)
    assert record["validation_score"] is None and "curve.csv ends at 1,024 of 2,048" in notes


def test_the_runs_of_a_sweep_over_a_setting_are_not_averaged_as_seeds(tmp_path):
    run_folder(tmp_path / "first", 2048)
    path = run_folder(tmp_path / "second", 2048) / "run.json"
    description = json.loads(path.read_text())
    description["settings"]["seed"] += 1
    path.write_text(json.dumps(description))
    assert drawn(tmp_path)[0]["slots"] == 2048
    description["settings"]["gamma"] = 0.5
    path.write_text(json.dumps(description))
    with pytest.raises(ValueError, match=r"first and .*second differ in gamma"):
        drawn(tmp_path)
