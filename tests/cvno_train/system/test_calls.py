"""A report from Python holds a call that repeats it."""

import html
from pathlib import Path

import gymnasium as gym
import numpy as np
from scipy import stats

import cvno_train
from comparing import LEASING, rough
from cvno_baselines import FixedPrice, LeaseOnly
from cvno_gym import CVNOEnv, Scenario, Series
from cvno_train.system.calls import python_call


def test_the_call_in_a_report_gives_the_same_results(tmp_path):
    env = gym.make(
        "CVNO-v0", scenario=LEASING, gain_distribution=stats.expon(), backlog_penalty=0.2
    )
    agents = {"mine": FixedPrice(env, 3.5)}
    first = rough(agents, env, baselines=[], seeds=np.arange(3), out=tmp_path).results
    assert first["command"] in html.unescape((tmp_path / "report.html").read_text("utf-8"))
    names = {"cvno_train": cvno_train, "env": env}
    names |= {kind.__name__: kind for kind in (FixedPrice, CVNOEnv, Scenario)}
    again = eval(first["command"], names).results
    assert again == first


def test_what_has_no_source_text_is_named_without_an_address_or_its_data():
    def run(agents, env=None, quick=False, scheduler=None, **settings):
        return python_call(run, locals())

    agents = {"a": [Path("runs"), object()], "b": LeaseOnly}
    env = gym.wrappers.ClipAction(CVNOEnv(demand_series=Series(np.ones(9))))
    assert run(agents, env, scheduler="somewhere", steps=5) == (
        "cvno_train.run(agents={'a': ['runs', object(...)], "
        f"'b': {LeaseOnly.__module__}.LeaseOnly}}, "
        "env=ClipAction(CVNOEnv(scenario=Scenario(demand_series=Series(...))), ...), steps=5)"
    )
