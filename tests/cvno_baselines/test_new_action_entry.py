"""An entry that is added to the action keeps its default in every agent that does not set it."""

import numpy as np
import pytest

from cvno_baselines import PMC, Solver, agent
from cvno_baselines.learned.interfaces import INTERFACES
from cvno_baselines.simulation.limits import Limits
from cvno_gym import CVNOVectorEnv, encode_action, scenario_of


def through(label):
    def decide(s, observations):
        interface, limits = INTERFACES[label](s), Limits(s)
        choices = interface.neutral_choices(observations)
        return interface.actions(
            observations, choices, limits.split_multipliers(np.ones(len(limits)))
        )

    return decide


DECIDERS = {
    "PMC": lambda s, seen: PMC(s, V=100, warm_start=False).predict(seen)[0],
    "Solver": lambda s, seen: Solver(s).decide(seen, admission=1, service=1, collision=0),
    **{label: through(label) for label in ("guided", "threshold", "direct")},
}


@pytest.mark.parametrize("name", DECIDERS)
@pytest.mark.parametrize("two_stage", [False, True])
def test_a_further_entry_keeps_its_default_and_disturbs_no_other(name, two_stage, monkeypatch):
    s = scenario_of("small").replace(areas=2, two_stage=two_stage)
    envs = CVNOVectorEnv(3, s)
    first = envs.reset(seed=0, options={"backlog": 30})[0]
    observations = np.vstack(
        [first, envs.step(PMC(s, V=100, warm_start=False).predict(first)[0])[0]]
    )
    usual = DECIDERS[name](s, observations)
    longer = np.append(encode_action(s), np.float32(0.25))[None]
    monkeypatch.setattr(agent, "_default_action", lambda _: longer)
    assert np.array_equal(DECIDERS[name](s, observations), np.c_[usual, np.full(6, 0.25)])
