"""The parameters that ship for the standard tasks."""

import json
import runpy
from pathlib import Path

import pytest

from cvno_baselines import PlaceholderPMC, best_V, evaluate, versus
from cvno_baselines.controllers.registry import Baseline, baselines_of, best_controller, field_of
from cvno_baselines.controllers.tuning import standard, trials
from cvno_baselines.simulation.measurement import Measurement

SHIPPED = json.loads(standard.FILE.read_bytes())
SCRIPT = Path(__file__).parents[4] / "train/tune_standard.py"


@pytest.mark.parametrize("task", [task for task in standard.TASKS if "revealed" not in task])
def test_no_baseline_of_a_standard_task_plays_a_trial(task, monkeypatch, empty_cache):
    monkeypatch.setattr(Measurement, "of_length", None)
    scenario = standard.TASKS[task]
    for baseline in baselines_of(scenario).values():
        if not isinstance(baseline.tune, Baseline):
            assert not baseline.tune(scenario.replace(**baseline.changes), 0.1, 1.0)["caveat"]


def test_the_classes_and_best_V_give_the_shipped_parameters():
    class Mine(PlaceholderPMC):
        pass

    paper = SHIPPED["paper"]
    assert best_V("paper", 0.1) == paper["PMC"]["V"]
    assert list(Mine("paper", warm_start=False).constants) == paper["PlaceholderPMC"]["constants"]


@pytest.mark.parametrize(("changes", "penalty"), [({}, 0.11), ({"max_power": 8.1}, 0.1)])
def test_any_other_task_is_tuned(changes, penalty, monkeypatch, empty_cache):
    monkeypatch.setattr(trials, "play_trial", lambda *_: pytest.fail("searched", pytrace=False))
    with pytest.raises(pytest.fail.Exception, match="searched"):
        PlaceholderPMC(standard.TASKS["paper"].replace(**changes), penalty)


@pytest.mark.slow
def test_the_duopolys_field_is_the_released_one():
    assert [rival.constants for rival in field_of(standard.TASKS["duopoly"], 0.1)] == [
        (175.4, 0.4128, 0.3632, -0.1922),
        (241.4, 0.5853, 0.4967, -0.1136),
        (121.9, 0.8927, 0.462, -0.04443),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "task",
    [
        pytest.param(task, marks=[] if task == "paper" else [pytest.mark.release])
        for task in standard.TASKS
    ],
)
def test_the_shipped_parameters_are_as_good_as_a_new_search(task):
    scenario = standard.TASKS[task]
    baselines, found = baselines_of(scenario), runpy.run_path(str(SCRIPT))["search"](scenario)
    assert found.keys() == SHIPPED[task].keys() >= {best_controller(scenario).__name__}
    for name, keywords in json.loads(json.dumps(found)).items():
        baseline = baselines.get(name) or baselines["M-PMC"]
        if keywords == SHIPPED[task][name]:
            continue
        warm = {"warm_start": True} if "constants" in keywords else {}
        rivals = field_of(scenario, 0.1)
        env = versus(rivals, scenario) if rivals else scenario
        new, shipped = (
            evaluate(baseline.make(scenario, **each, **warm), env, 0.1, seeds=range(32))
            for each in (keywords, SHIPPED[task][name])
        )
        assert new.minus(shipped).score.low < 0.002 * shipped.score.mean, name
