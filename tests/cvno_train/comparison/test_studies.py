"""Studies, sweeps and earlier results in a comparison; its cache; and all of it from Python."""

import csv
import json
import os
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from comparing import FLAGS, LEASING, SHORT, STORED, fixed, rough, rows, run_folder
from cvno_baselines import FixedPrice, LeaseOnly, evaluate, load_agent
from cvno_baselines.simulation import cache
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.measurement import Measurement
from cvno_train import compare, train
from cvno_train.comparison import config
from cvno_train.comparison.entries import Entries
from cvno_train.comparison.outcome import Comparison
from cvno_train.comparison.plan import Request, plan_points
from cvno_train.comparison.results import read_results
from cvno_train.comparison.showing import charts
from cvno_train.comparison.tasks import Task, run_tasks
from cvno_train.system.parallel import threads
from scenarios import with_money

pytestmark = pytest.mark.slow


def test_a_study_tunes_at_each_value_and_gives_one_figure_and_one_table(cvno):
    LEASING.save("lease.toml")
    cvno("compare", "--scenario", "lease.toml", "--vary", "backlog_penalty=0.1,0.5", *FLAGS)
    out = Path("results/compare")
    table = pd.read_csv(out / "study.csv")
    assert table.groupby("agent").size().eq(2).all()
    pmc = table[table.agent == "PMC"].set_index("backlog_penalty")
    assert pmc.setting[0.1] != pmc.setting[0.5]
    assert pmc.score[0.1] == pytest.approx(rows(rough().results)["PMC"]["score"]["mean"])
    assert (table.score - table.score_ci95 < table.score_bound)[table.ranked == 1].all()
    assert (out / "study.pdf").read_bytes().startswith(b"%PDF")
    assert "ROUGH" in (out / "report.html").read_text("utf-8")

    study = read_results(out / "results.json")
    rows(study["points"][1])["PMCPlus"]["rank"] = None
    lines = {line.get_label(): line for line in charts.figures_of(study)["study"].axes[0].lines}
    assert list(lines["bound on score"].get_ydata()) == list(pmc.score_bound.map(pytest.approx))
    crossed = lines["not ranked"].get_xydata().tolist()
    assert [0.5, rows(study["points"][1])["PMCPlus"]["score"]["mean"]] in crossed


@pytest.mark.parametrize("frozen", [[], ["--frozen"]])
def test_a_study_varies_the_law_of_fading(cvno, frozen):
    LEASING.replace(gain_scale=0.5).save("lease.toml")
    laws = "gain_distribution=gamma(0.5, scale=2),[1]"
    cvno("compare", "--scenario", "lease.toml", "--vary", laws, *frozen, *FLAGS)
    fading, steady = read_results(Path("results/compare/results.json"))["points"]
    assert fading["scenario"]["gain_distribution"] == "gamma(a=0.5, scale=2)"
    assert rows(fading)["PMC"]["score"] != rows(steady)["PMC"]["score"]
    for point in (fading, steady):
        assert 0 < rows(point)["PMC"]["score"]["mean"] < point["bounds"]["score"]["value"]


def test_a_sweep_plays_each_run_at_home_and_groups_its_seeds(tmp_path):
    for power in (8.0, 2.0):
        for seed in range(3):
            run_folder(tmp_path / f"{power}-{seed}", seed, {"max_power": power}, 0.1 * seed)
    study = rough({"sweep": tmp_path}, None)
    for group in (g for g in study.records(grouped=True) if g["agent"] == "guided PPO"):
        s = LEASING.replace(max_power=group["max_power"])
        agents = (load_agent(tmp_path / f"{s.max_power}-{seed}", s) for seed in range(3))
        alone = [evaluate(agent, s, 0.1, **SHORT).score for agent in agents]
        scores, noise = [score.mean for score in alone], np.mean([x.half_width for x in alone])
        assert (group["runs"], group["kept_limits"]) == (3, 3)
        assert group["score"] == pytest.approx(np.mean(scores))
        training = stats.t.ppf(0.975, 2) * stats.sem(scores)
        assert group["score_ci95"] == pytest.approx(np.hypot(training, noise))
    assert str(study).count("3 of 3") == 4
    with pytest.raises(ValueError, match="their own scenario"):
        rough({"sweep": tmp_path})


def test_the_points_of_a_sweep_are_in_the_order_of_their_numbers(tmp_path):
    for prices in ([1, 10], [1, 2], [0.5, 30]):
        run_folder(tmp_path / str(prices), 0, {"leasing_prices": prices}, 0)
    points = plan_points(Entries.read([("sweep", tmp_path)], False), Request({}, None, None, False))
    assert [point.scenario.leasing_prices[1] for point in points] == [30, 2, 10]


def test_a_run_that_is_played_away_from_home_is_flagged(cvno):
    run_folder(Path("a"), 0, {}, 0)
    run_folder(Path("b"), 1, {"max_power": 2.0}, 0)
    note = "b was trained with another max_power"
    printed = cvno("compare", "a", "b", *FLAGS)
    assert note in printed and "a was trained" not in printed and "training seed" not in printed
    assert note in Path("results/compare/report.html").read_text("utf-8")
    assert not Path("results/compare/collisions.png").exists()


def test_python_chooses_the_scenario_and_penalty_as_the_command_does(monkeypatch, cvno):
    def stop(points, *_):
        raise ValueError([(p.scenario.areas, p.penalty, p.values) for p in points])

    def planned(*arguments, **keywords):
        with pytest.raises(ValueError, match=r"^\[") as caught:
            compare(*arguments, **keywords)
        return f"cvno: error: {caught.value}"

    for module in ("api", "commands.compare"):
        monkeypatch.setattr(f"cvno_train.{module}.run_comparison", stop)
    assert planned({"a": "guided-0.5"}) == cvno("compare", "guided-0.5", fails=True)
    assert planned({"a": "guided-0.5"}).endswith("[(1, 0.5, {})]")
    assert planned({"a": "guided-0.5"}, None, 0.1).endswith("[(1, 0.1, {})]")
    typed = cvno("compare", "--vary", "env=CVNO-Multi-v0", "--vary", "max_power=4,0.5", fails=True)
    assert planned(vary={"env": ["CVNO-Multi-v0"], "max_power": [4, 0.5]}) == typed


def test_earlier_results_join_a_comparison_paired(tmp_path):
    rough({"mine": fixed}, out=tmp_path)
    joined = rows(rough({"earlier": tmp_path / "results.json"}, None).results)
    fresh = rows(rough({"mine": fixed}).results)["mine"]
    assert joined["mine"]["score"] == fresh["score"]
    for rival in ("versus_pmc", "versus_best"):
        assert joined["mine"][rival]["score"] == pytest.approx(fresh[rival]["score"], abs=1e-5)
    best = next(row for row in joined.values() if row["baseline"] and row["rank"])
    paired = stats.ttest_rel(*(row["samples"]["score"] for row in (joined["mine"], best)))
    mean, half_width = joined["mine"]["versus_best"]["score"].values()
    assert (mean - half_width, mean + half_width) == pytest.approx(paired.confidence_interval())
    with pytest.raises(ValueError, match=r"cannot be paired.*--slots"):
        rough({"earlier": tmp_path / "results.json"}, slots=1000)


def test_results_of_version_1_join_unpaired(tmp_path):
    old = rough({"mine": fixed}).results
    keys = json.loads((STORED / "results_1.json").read_text())["agents"][0].keys()
    old |= {"format_version": 1, "agents": [{k: row[k] for k in keys} for row in old["agents"]]}
    (tmp_path / "results.json").write_text(json.dumps(old))
    joined = rough({"old": tmp_path / "results.json"})
    paired = next(row for row in old["agents"] if row["name"] == "mine")["versus_pmc"]["score"]
    unpaired = rows(joined.results)["mine"]["versus_pmc"]["score"]
    assert unpaired["mean"] == pytest.approx(paired["mean"])
    assert unpaired["half_width"] > paired["half_width"] and "unpaired" in str(joined)


@pytest.mark.parametrize("money", [1e-4, 1e6])
def test_the_table_only_scales_with_money(money):
    usual = rough({"mine": fixed})
    scaled = rough({"mine": fixed}, with_money(LEASING, money), 0.1 * money)
    for before, after in zip(usual.records(), scaled.records(), strict=True):
        assert (after["agent"], after["rank"]) == (before["agent"], before["rank"])
        assert after["score"] == pytest.approx(money * before["score"], rel=2e-3)
    printed = float(str(scaled).splitlines()[2].partition(" ±")[0].split()[-1])
    assert printed == pytest.approx(scaled.records()[0]["score"], rel=1e-3)
    curves = [[at["V"] for at in each.results["pmc_curve"]] for each in (usual, scaled)]
    assert np.multiply(curves[1], money) == pytest.approx(curves[0], rel=5e-3)


def test_the_cache_changes_no_number_and_survives_damage(tmp_path, monkeypatch):
    expected, played = rough().results, []
    monkeypatch.setenv("CVNO_CACHE_DIR", str(tmp_path))
    measure = config.measure
    monkeypatch.setattr(config, "measure", lambda *a: played.append(a[0]) or measure(*a))

    def plays(**options):
        played.clear()
        assert rough(**options).results == expected
        return len(played)

    assert plays(cache=False, workers=1) == 7 and not list(tmp_path.iterdir())
    assert (plays(), plays()) == (7, 0)
    (entry,) = (path for path in tmp_path.iterdir() if b"for scale" in path.read_bytes())
    entry.write_bytes(entry.read_bytes().replace(b"for scale", b"for scalp"))
    assert plays() == 1
    monkeypatch.setattr(cache, "source_stamp", lambda: "edited")
    monkeypatch.setattr(cache, "MAX_BYTES", 8000)
    assert plays() == 7
    assert 0 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 8000
    monkeypatch.setenv("CVNO_CACHE_DIR", os.devnull)
    assert plays() == 7


def test_an_interrupted_study_goes_on_where_it_stopped(tmp_path, monkeypatch):
    monkeypatch.setenv("CVNO_CACHE_DIR", str(tmp_path))
    measure, played = config.measure, []

    def tiring(agent, *arguments):
        played.append(type(agent))
        if played.count(LeaseOnly) == 1 and type(agent) is LeaseOnly:
            raise KeyboardInterrupt
        return measure(agent, *arguments)

    monkeypatch.setattr(config, "measure", tiring)
    with pytest.raises(KeyboardInterrupt):
        rough(vary={"max_power": [8]}, workers=1)
    assert len(rough(vary={"max_power": [8]}).records()) == 7
    assert played.count(FixedPrice) == 1


def test_an_interruption_stops_the_other_threads():
    playing, stopped = threading.Event(), threading.Event()

    def endless():
        try:
            Measurement(
                FixedPrice(LEASING), LEASING, Lengths((0,), 10**8, 0), (), lambda _: playing.set()
            )
        except KeyboardInterrupt:
            stopped.set()

    def interrupted():
        playing.wait()
        raise KeyboardInterrupt

    tasks = [Task("", partial(endless)), Task("", partial(interrupted))]
    with pytest.raises(KeyboardInterrupt), threads(2) as pool:
        list(run_tasks(tasks, pool, is_remote=False, cached=False))
    assert stopped.wait(60)


@pytest.mark.parametrize("width", [80, 44])
def test_tables_fit_the_terminal_and_break_no_number(width, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    results = read_results(STORED / "results_1.json")
    results["agents"][0]["name"] = "runs/" + "a long name " * 8
    printed = str(Comparison(results))
    assert max(map(len, printed.splitlines())) <= width
    if width == 80:
        first = printed.partition("\n\n")[0].splitlines()
        assert first[0].split()[:4] == ["#", "agent", "score", "limits"]
    for row in results["agents"]:
        for name in ("score", "profit", "worst_ratio"):
            assert "{mean:.2f} ± {half_width:.2f}".format_map(row[name]) in printed


def test_the_pictures_for_a_phone_stack_their_panels():
    results = read_results(STORED / "results_1.json")
    wide, narrow = (charts.figures_of(results, narrow)["profit_delay"] for narrow in (False, True))
    assert narrow.get_figwidth() < 5 < wide.get_figwidth()
    assert [panel.get_subplotspec().colspan.start for panel in narrow.axes] == [0, 0]


def test_python_gives_tables_records_and_figures(tmp_path):
    folder = train(LEASING, out=tmp_path / "run", steps=512, envs=16, hidden=(4,), checkpoints=1)
    with pytest.raises(ValueError, match="overwrite"):
        train(LEASING, out=folder)
    assert train(out=folder, resume=True) == folder
    agent = load_agent(folder, LEASING)
    comparison = rough({"<live>": agent, "stored": folder}, out=tmp_path)
    table = pd.DataFrame(comparison.records()).set_index("agent")
    alone = evaluate(agent, LEASING, 0.1, **SHORT)
    assert table.score["<live>"] == table.score["stored"] == alone.score.mean
    assert table.kind["<live>"] == "guided"
    assert pd.DataFrame(alone.records()).score.mean() == pytest.approx(alone.score.mean)
    with (tmp_path / "results.csv").open() as file:
        assert [row["agent"] for row in csv.DictReader(file)] == list(table.index)
    for shown in (comparison, alone):
        assert f"<td>{alone.score.mean:.2f} ±" in shown._repr_html_()
        assert all(f._repr_png_().startswith(b"\x89PNG") for f in shown.figures().values())
    assert "&lt;live&gt;" in comparison._repr_html_()


def test_a_pickle_is_loaded_only_behind_the_flag(cvno):
    Path("model.zip").write_text("never read")
    assert "--trust-pickles" in cvno("compare", "model.zip", fails=True)
    assert "must follow" in cvno("compare", "stats.pkl", fails=True)
