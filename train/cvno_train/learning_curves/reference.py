"""What learning is measured against: the long-run scores of the best controller and of PMC."""

import json
from collections.abc import Sequence
from typing import Any, TypedDict

from cvno_baselines import PMC
from cvno_baselines.agent import Agent
from cvno_baselines.controllers.placeholder import multipliers_of
from cvno_baselines.controllers.registry import best_controller
from cvno_baselines.simulation.cache import disk_cached
from cvno_baselines.simulation.lengths import checked_lengths
from cvno_baselines.simulation.luck import luck_of
from cvno_baselines.simulation.measurement import Measurement
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress
from cvno_train.training.rivals import controller_of


class Reference(TypedDict):
    controller: str
    """The name of the best controller."""
    score: float
    pmc_score: float
    multipliers: list[float]
    """The best controller's multiplier for each limit."""
    slopes: dict[str, float]
    """What a unit of each control variate adds to the best controller's score, by its name."""


@show_progress("measuring the controllers")
def reference_for(scenario: Scenario, penalty: float, rivals: Sequence[Agent]) -> Reference:
    kind = best_controller(scenario)
    best = kind(scenario, penalty)
    pmc = PMC(scenario, backlog_penalty=penalty)
    lengths = checked_lengths(scenario, 64, 3000, None, None, control_variates=True)
    of_best, of_pmc = (
        Measurement.of_length(agent, scenario, lengths, rivals) for agent in (best, pmc)
    )
    slopes = of_best.score_slopes(penalty)
    return Reference(
        controller=kind.__name__,
        score=float(of_best.samples(penalty)["score"].mean()),
        pmc_score=float(of_pmc.samples(penalty)["score"].mean()),
        multipliers=multipliers_of(best, penalty).tolist(),
        slopes={}
        if slopes is None
        else dict(zip(luck_of(scenario).names, slopes.tolist(), strict=True)),
    )


def reference_against(
    scenario: Scenario, penalty: float, rivals: list[dict[str, Any]]
) -> Reference | None:
    """Return the reference against the rivals that a log describes, if they can be made again."""
    if not all("keywords" in rival for rival in rivals):
        return None
    return _cached_reference(scenario, penalty, json.dumps(rivals))


@disk_cached
def _cached_reference(scenario: Scenario, penalty: float, rivals: str) -> Reference:
    return reference_for(
        scenario, penalty, [controller_of(scenario, **each) for each in json.loads(rivals)]
    )
