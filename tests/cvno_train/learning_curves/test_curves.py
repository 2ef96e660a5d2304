"""`curves`: regret that cannot be bought, its files, and its refusals."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

from cvno_baselines import (
    PMC,
    FixedPrice,
    GuidedAction,
    LearningLog,
    LeaseOnly,
    PlaceholderPMC,
    PMCPlus,
    versus,
)
from cvno_baselines.agent import as_agent
from cvno_gym import encode_action, scenario_of
from cvno_train import curves, train


def log(folder, agent, slots=10_000, seed=0, penalty=0.1, env=None, **keywords):
    env = env or gym.make("CVNO-v0", **{"max_episode_steps": -1, **keywords})
    with LearningLog(env, folder, penalty) as env:
        (observation, _), state = env.reset(seed=seed), None
        for _ in range(slots):
            action, state = as_agent(agent).predict(observation, state)
            observation, *_, truncated, _ = env.step(action)
            if truncated:
                observation, _ = env.reset()
    return folder


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    agents = {
        "cold": PMC("paper", 42, warm_start=False),
        "warm": PMC("paper", 42, warm_start=True),
        "plus": PMCPlus("paper", 45.9, warm_start=False),
        "lease": LeaseOnly("paper", 32.4),
        "best": PlaceholderPMC("paper"),
    }
    return {name: log(folder / name, agent) for name, agent in agents.items()}


def test_regret_is_the_long_run_gap_and_collisions_buy_none(logs):
    rows = {row["name"]: row for row in curves(logs).records()}
    best, pmc = rows["warm"]["controller_score"], rows["warm"]["pmc_score"]
    assert rows["best"]["regret"] == pytest.approx(0, abs=0.2)
    assert rows["warm"]["regret"] == pytest.approx(best - pmc, abs=0.2)
    assert rows["lease"]["regret"] == pytest.approx(9.1, abs=0.2)
    assert rows["cold"]["score"] > best + 2 and rows["cold"]["regret"] > 6
    assert rows["cold"]["worst_ratio"] > 15 and rows["lease"]["worst_ratio"] == 0
    assert rows["cold"]["slots_to_pmc"] is rows["lease"]["slots_to_pmc"] is None
    assert rows["best"]["slots_to_pmc"] < 500 and rows["plus"]["slots_to_pmc"] < 3000


@pytest.mark.slow
@pytest.mark.parametrize("episode", [20, -1])
def test_hoarding_buys_no_low_regret_even_where_the_backlog_is_free(episode, tmp_path):
    s = scenario_of("small")
    hoard = encode_action(s, price=5 / 3)
    log(tmp_path, lambda _: hoard, 100, penalty=0, scenario=s, max_episode_steps=episode)
    (row,) = curves({"hoarder": tmp_path}).records()
    assert row["score"] > row["controller_score"] > 0
    assert row["regret"] == pytest.approx(row["controller_score"], abs=3)


def test_the_command_groups_seeds_by_name_and_writes_its_files(cvno, logs):
    other = log(Path("other"), LeaseOnly("paper", 32.4), 5000, seed=1)
    text = cvno("curves", f"lease={logs['lease']}", f"lease={other}", logs["cold"], "--out", "out")
    assert "cut to the shortest" in text and "never" in text and "0.1 × backlog" in text
    lease, cold = json.loads(Path("out/curves.json").read_text())["learners"]
    assert (lease["runs"], lease["slots"], cold["runs"]) == (2, 5000, 1)
    assert lease["regret"]["half_width"] > 0 and cold["regret"]["half_width"] is None
    assert {path.suffix for path in Path("out").glob("[cr]*")} == {
        ".json",
        ".csv",
        ".tex",
        ".png",
        ".pdf",
        ".html",
    }
    assert f"{cold['regret']['mean']:.2f}" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"penalty": 0.2}, "the backlog penalty"), ({"max_power": 4}, "the scenario")],
)
def test_logs_of_different_tasks_are_refused(changes, cause, logs, tmp_path):
    other = log(tmp_path, FixedPrice("paper"), 10, **changes)
    with pytest.raises(ValueError, match=f"different tasks: they differ in {cause}"):
        curves({"one": logs["warm"], "other": other})


def test_folders_without_a_sound_log_are_refused(tmp_path):
    with pytest.raises(ValueError, match="has no learning log"):
        curves({"mine": tmp_path})
    for content, message in (("{", "is damaged"), ('{"format_version": 9}', "upgrade cvno-gym")):
        (tmp_path / "learning-0-0.jsonl").write_text(content + "\n")
        with pytest.raises(ValueError, match=message):
            curves({"mine": tmp_path})


def test_a_tuned_start_is_noticed_from_inside_and_from_outside(tmp_path):
    inside = GuidedAction(LearningLog(gym.make("CVNO-v0"), tmp_path / "inside"), tuned_for=0.1)
    envs = (
        inside,
        LearningLog(GuidedAction(gym.make("CVNO-v0"), tuned_for=0.1), tmp_path / "outside"),
    )
    for env in (*envs, LearningLog(GuidedAction(gym.make("CVNO-v0"), 1.0), tmp_path / "untuned")):
        env.reset(seed=0)
        env.step(env.action_space.sample())
    rows = curves({name: tmp_path / name for name in ("inside", "outside", "untuned")}).records()
    assert [row["tuned_start"] for row in rows] == [True, True, False]


@pytest.mark.slow
def test_on_the_hidden_task_the_best_controller_has_no_regret_whatever_the_demand(tmp_path):
    from cvno_baselines import AdaptivePMC

    folders = {
        s: log(tmp_path / str(s), AdaptivePMC("hidden"), seed=s, scenario="hidden")
        for s in range(4)
    }
    assert all(abs(row["regret"]) < 2 for row in curves(folders).records())


@pytest.mark.slow
def test_rivals_and_functions_that_a_log_cannot_hold_are_given_as_env(tmp_path):
    action = encode_action("duopoly", price=3)
    seat = versus(lambda _: action)
    log(tmp_path / "seat", FixedPrice("duopoly"), 300, env=seat)
    assert "There is no regret" in str(curves({"mine": tmp_path / "seat"}))
    assert curves({"mine": tmp_path / "seat"}, seat).records()[0]["regret"] > 0
    s = scenario_of("small").replace(extra_limits={"sensing": (lambda x: x.sensed.sum(1), 0.5)})
    log(tmp_path / "limit", PMC(s, 15, warm_start=True), 2000, scenario=s)
    with pytest.raises(ValueError, match="cannot hold the scenario's function"):
        curves({"mine": tmp_path / "limit"})
    (row,) = curves({"mine": tmp_path / "limit"}, s).records()
    assert row["worst_ratio"] > 1.5 and row["regret"] > row["controller_score"] - row["score"] + 0.1


@pytest.mark.slow
def test_a_run_folder_has_a_log_that_survives_a_resume_and_an_old_one_its_validations(tmp_path):
    run = train(out=tmp_path / "run", steps=4096, envs=32, rollout_steps=16, checkpoints=2)
    path = run / "learning-0-0.jsonl"
    whole = path.read_bytes()
    path.write_bytes(whole + whole.splitlines(keepends=True)[-1].replace(b"4096", b"9999"))
    (run / "result.json").unlink()
    train(out=run, resume=True)
    assert path.read_bytes() == whole
    shutil.copytree(run, tmp_path / "old", ignore=shutil.ignore_patterns("*.jsonl"))
    new, old = curves({"new": run, "old": tmp_path / "old"}, out=tmp_path / "out").records()
    assert (new["slots"], new["tuned_start"], old["regret"]) == (4096, True, None)
    assert new["regret"] > 0 and new["validation_score"] == old["validation_score"] > 51

    cut = b"".join(whole.splitlines(keepends=True)[:3])
    path.write_bytes(cut)
    (run / "result.json").unlink()
    with pytest.warns(UserWarning, match=r"not continued: .*0-0\.jsonl was cut short"):
        train(out=run, resume=True)
    assert path.read_bytes() == cut and curves({"cut": run}).records()[0]["regret"] is None
