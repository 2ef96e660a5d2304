"""The table of baselines: who is the best, and that each can be made again from its `repr`."""

import numpy as np
import pytest

import cvno_baselines
from cvno_baselines import BestReplyPMC, ProfilingPMC, evaluate, record, versus
from cvno_baselines.controllers.registry import Baseline, baselines_of, best_controller, field_of
from cvno_baselines.simulation.seeds import training_scenario
from cvno_gym import Trace, scenario_of
from models import EXTRAS

SMALL = scenario_of("small").replace(collision_limits=0.01)
TRACE = Trace(np.random.default_rng(0).random((400, 4)) < (0.1, 0.4, 0.7, 0.95))
KINDS = {"channel_kinds": ((0.3, 5), (0.8, 20))}


@pytest.mark.parametrize(
    ("fields", "best", "without_memory"),
    [
        ({}, "PlaceholderPMC", "PlaceholderPMC"),
        ({"trace": TRACE}, "AdaptivePMC", "PlaceholderPMC"),
        (KINDS, "AdaptivePMC", "PlaceholderPMC"),
        ({"operators": 3, **KINDS}, "ProfilingPMC", "BestReplyPMC"),
    ],
)
def test_the_best_controller_is_a_row_of_the_comparison(fields, best, without_memory):
    s = SMALL.replace(**fields)
    names = [best_controller(s, remembers).__name__ for remembers in (True, False)]
    assert names == [best, without_memory] and set(names) <= baselines_of(s).keys()


@pytest.mark.parametrize(
    "fields",
    [
        {"trace": TRACE, "day_amplitude": 0.5},
        pytest.param({"operators": 2, **KINDS}, marks=pytest.mark.slow),
        pytest.param({"operators": 2, "trace": TRACE}, marks=pytest.mark.release),
        pytest.param({"areas": 2, "deadlines": (0, 2), **EXTRAS}, marks=pytest.mark.release),
    ],
    ids=", ".join,
)
def test_every_tuned_baseline_is_made_again_from_its_repr(fields):
    env = SMALL.replace(**fields)
    for baseline in baselines_of(env).values():
        tune = baseline.tune.tune if isinstance(baseline.tune, Baseline) else baseline.tune
        tuned = baseline.make(env, **tune(training_scenario(env), 0.1, 0.03)["keywords"])
        again = eval(repr(tuned), vars(cvno_baselines) | {"env": env})
        np.testing.assert_equal(record(again, env, 200), record(tuned, env, 200))


@pytest.mark.release
def test_with_three_small_operators_profiling_is_no_worse_than_the_best_reply_that_it_contains():
    s = scenario_of("small").replace(operators=3)
    leads = []
    for rival in field_of(s, 0.1):
        own, other = (
            evaluate(kind(s), versus(rival, s), 0.1, seeds=range(16))
            for kind in (ProfilingPMC, BestReplyPMC)
        )
        leads.append(own.minus(other).score.mean)
    assert np.mean(leads) >= 0
