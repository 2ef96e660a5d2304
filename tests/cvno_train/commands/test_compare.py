"""`cvno compare`: who is ranked, and what its files say."""

import csv
import json
import re
from pathlib import Path

import pytest

from cvno_baselines import PMC, evaluate
from cvno_baselines.controllers import placeholder, registry
from cvno_baselines.controllers.params import Constants, ControllerParams
from cvno_baselines.controllers.tuning.searches import SearchResult
from cvno_baselines.evaluation.steady_state import measure
from cvno_baselines.simulation.lengths import Lengths
from cvno_gym import scenario_of
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_train import compare
from cvno_train.comparison import schedule
from cvno_train.comparison.config import EvaluationConfig
from cvno_train.comparison.playing import BaselinePlayer, play_match, tune
from cvno_train.comparison.standings import with_standings

SMALL = ["--scenario", "small", "--set", "collision_limits=0.004"]
SHORT = ["--seeds", 16, "--burn-in", 1000, "--slots", 2000, "--max-slots", 8000, "--quick", *SMALL]
HOSTILE = r"+<script>alert(1)</script> & $x_1^{2}$ \input{a} 5% [bold]"

OWN_AGENTS = """
import numpy as np
from cvno_baselines import PMC

def reckless(observation):
    return np.array([0, -1, 1, -1, 1, 1, 1, 1, -1, -1])

def make(env):
    return PMC(env, V=20, warm_start=True)

def misshapen(observation):
    return np.zeros(3)

class Tires:
    calls = 0

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.calls += 1
        return np.zeros((len(observation), 10)) + 0 // (self.calls < 50), None

class Quits(Tires):
    def predict(self, *arguments, **keywords):
        if self.calls > 9:
            raise SystemExit(0)
        return super().predict(*arguments, **keywords)

def quits_at_once():
    raise SystemExit(3)
"""


@pytest.fixture(autouse=True)
def own_agents(cvno):
    Path("mine.py").write_text(OWN_AGENTS)


def results(folder="out"):
    return json.loads(Path(folder, "results.json").read_text())


def test_only_agents_within_the_limits_are_ranked_and_the_numbers_are_evaluates(cvno):
    agents = ["--agent", "mine:reckless", "--agent", f"{HOSTILE}=mine.py:make"]
    printed = cvno("compare", *agents, "--out", "out", *SHORT)
    stored = results()
    rows = {row["name"]: row for row in stored["agents"]}
    ranked = [row for row in stored["agents"] if row["rank"]]
    assert [row["rank"] for row in ranked] == list(range(1, len(ranked) + 1))
    assert ranked == sorted(ranked, key=lambda row: -row["score"]["mean"])
    assert all(row["worst_ratio"]["mean"] <= 1.05 for row in ranked if "shield" not in row["name"])
    assert ranked[0]["score"]["mean"] < stored["bounds"]["score"]["value"]
    assert (rows["mine:reckless"]["rank"], rows["mine:reckless"]["limits"]) == (None, "breaks")
    assert rows["mine:reckless"]["worst_ratio"]["mean"] == pytest.approx(
        0.4 * 0.08 / 0.004, rel=0.03
    )
    assert f"{stored['reference']} cold" in rows
    assert rows["mine:reckless shielded"]["limits"] == "keeps"
    assert re.search(r"mine:reckless is not ranked: channel . collides [78].*shielded row", printed)
    assert stored["best_baseline"] == "PlaceholderPMC"

    scenario = scenario_from_dict(stored["scenario"])
    lengths = {name: stored[name] for name in ("seeds", "burn_in", "slots")}
    again = evaluate(PMC(scenario, 20, warm_start=True), scenario, 0.1, **lengths, max_slots=8000)
    assert rows[HOSTILE]["score"] == {
        "mean": again.score.mean,
        "half_width": again.score.half_width,
    }
    difference = again.score.mean - rows[stored["reference"]]["score"]["mean"]
    assert rows[HOSTILE]["versus_pmc"]["score"]["mean"] == pytest.approx(difference)

    assert HOSTILE in printed
    page = Path("out/report.html").read_text("utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    with Path("out/results.csv").open() as file:
        table = {row["name"]: row for row in csv.DictReader(file)}
    assert float(table["'" + HOSTILE]["score"]) == again.score.mean
    latex = Path("out/results.tex").read_text()
    assert r"\$x\_1\textasciicircum{}\{2\}\$ \textbackslash{}input\{a\} 5\%" in latex


def test_the_same_command_gives_the_same_files_and_a_failing_agent_costs_no_other(cvno):
    for out in ("out", "again"):
        agents = ["--agent", "mine.py:Tires", "--agent", "mine.py:Quits"]
        error = cvno("compare", *agents, "--out", out, *SHORT, fails=True)
        assert "mine.py:Quits failed, and is left out: SystemExit" in error
        assert "ZeroDivisionError" in error and "mine.py, line 19" in error
    assert len(results()["agents"]) == 7
    for name in ("results.json", "results.csv", "results.tex", "report.html"):
        assert Path("out", name).read_bytes() == Path("again", name).read_bytes()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--agent", "mine.py:misshapen"], "must have the shape"),
        (["--agent", "mine.py:missing"], "has no 'missing'"),
        (["--agent", "mine.py:missing", "--agent", "mine.py:quits_at_once"], "SystemExit: 3"),
        (["--agent", "nowhere:agent"], "No module named 'nowhere'"),
        (["guided-0.3"], "did you mean"),
        (["guided-0.1", "--env", "CVNO-Multi-v0"], "does not fit"),
        (["--seeds", 1], "seeds"),
        (["--backlog-penalty", -1], "--backlog-penalty"),
        (["--scenario", "missing.toml"], "missing.toml"),
        (["--out", "mine.py/results", "--no-shipped"], "cannot write"),
    ],
)
def test_bad_input_is_refused_before_the_long_work(cvno, words, cause):
    assert cause in cvno("compare", *words, fails=True)
    assert not Path("results").exists()


def test_an_agent_that_quits_while_it_is_rendered_is_an_error(cvno):
    assert "SystemExit" in cvno("render", "mine.py:Quits", *SMALL, fails=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:trace has only 30 rows")
def test_a_trace_with_no_demand_still_gets_a_report(cvno):
    Path("dbm.txt").write_text("-95\n-60\n-96\n" * 20)
    trace = [
        "--set",
        "trace.path=dbm.txt",
        "--set",
        "trace.threshold=-80",
        "--set",
        "demand_scale=0",
    ]
    bands = [
        "--set",
        "sensing_channels=1",
        "--set",
        "leasing_channels=0",
        "--set",
        "collision_limits=1",
    ]
    printed = cvno(
        "compare",
        *trace,
        *bands,
        "--seeds",
        2,
        "--burn-in",
        0,
        "--slots",
        50,
        "--out",
        "out",
        "--quick",
    )
    assert "There is no upper bound here" in printed and "AdaptivePMC" in printed
    assert Path("out/occupancy.png").exists()
    assert all(row["delay"]["mean"] is None for row in results()["agents"])
    assert scenario_from_dict(results()["scenario"]).trace.part == "evaluation"


@pytest.mark.slow
def test_hoarding_is_neither_ranked_nor_tuned_for(cvno):
    roomy = ["--set", "buffer_size=10000000", "--set", "sensing_channels=0", "--scenario", "small"]
    Path("hoard.py").write_text("def act(observation):\n    return [-1 / 3, 1, 0, 0, -1, -1]")
    short = ["--quick", "--burn-in", 8000, "--backlog-penalty", 0]
    cvno("compare", "--agent", "hoard.py:act", "--out", "out", *roomy, *short)
    stored = results()
    rows, bound = {row["name"]: row for row in stored["agents"]}, stored["bounds"]["score"]["value"]
    assert rows["hoard.py:act"]["score"]["mean"] > bound
    assert (rows["hoard.py:act"]["limits"], rows["hoard.py:act"]["rank"]) == ("keeps", None)
    assert rows[stored["reference"]]["rank"] is not None


@pytest.mark.slow
def test_hidden_kinds_place_each_agent_between_blind_and_informed(monkeypatch):
    def given(s, c, effort, rule, adaptive):
        constants = Constants(50, 0.2, 0.15, 0)
        return SearchResult(
            ControllerParams(constants=constants, exploration=0.75 if adaptive else None)
        )

    monkeypatch.setattr(placeholder, "search_params", given)
    config = EvaluationConfig(
        scenario_of("hidden"), 0.1, Lengths(tuple(range(16)), 1000, 1000, 1000), 1
    )
    settled = {"limits": "keeps", "drifting": False, "late": False}  # The run is too short to tell.
    rows = []
    for name in ("PlaceholderPMC", "AdaptivePMC", "Informed"):
        player = BaselinePlayer(name, tune(config, name)["keywords"])
        rows.append(play_match(config, player, None) | settled | {"name": name})
    pmc = rows[0] | {"role": "reference", "limits": "breaks"}
    point = with_standings({"agents": [*rows, pmc], "bounds": {}, "rivals": [], "idle_score": None})
    adaptive, blind, informed, _ = point["agents"]
    assert [row["rank"] for row in (adaptive, blind, informed)] == [1, 2, None]
    assert (point["blind_baseline"], informed["name"]) == ("PlaceholderPMC", "Informed")
    low, score, high = (row["score"]["mean"] for row in (blind, adaptive, informed))
    assert low < score < high
    assert adaptive["place"]["mean"] == pytest.approx((score - low) / (high - low))
    assert 0 < adaptive["place"]["half_width"] < 0.2


def test_among_hidden_kinds_pmc_lies_on_its_own_curve(monkeypatch):
    monkeypatch.setattr(registry, "tuned_V", lambda *_: (25.0, None))
    monkeypatch.setattr(registry, "BASELINES", registry.BASELINES[:1])
    monkeypatch.setattr(schedule, "best_controller", lambda _: PMC)
    s = scenario_of("hidden").replace(sensing_channels=0, channel_kinds=None, leasing_channels=4)
    config = EvaluationConfig(s, 0.1, Lengths((1, 2), 100, 200, 200), 0.1)
    curve = compare(None, s, quick=True, cache=False, **config.lengths._asdict()).results[
        "pmc_curve"
    ]
    assert len(curve) > 2
    for at in curve:
        alone = measure(PMC(s, at["V"], warm_start=False), s, 0.1, config.lengths)
        assert (at["profit"], at["backlog"]) == (alone.profit.mean, alone.backlog.mean)
