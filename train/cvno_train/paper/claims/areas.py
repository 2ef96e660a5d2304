"""Figure 8: how rate and revenue divide between the areas with the best and the worst gains."""

import numpy as np

from cvno_baselines import Estimate
from cvno_train.paper.claims.verdict import UNDECIDED, Finding, claims, close, if_steady, positive
from cvno_train.paper.experiments import VSweep
from cvno_train.paper.plan import V


@claims("At V = 100, the area with better gains gets the higher rate")
def better_area_gets_more(sweep: VSweep) -> Finding:
    if np.ptp(sweep.scenario.gain_scales.mean(1)) == 0:
        return UNDECIDED, "no area has better gains than another"
    better, worse, evidence = _extremes(sweep, sweep.pmc.rate)
    return if_steady((positive(better - worse), evidence), sweep, sweep.V == V)


@claims("At V = 100, its revenue is within 5% of the other's")
def revenues_are_alike(sweep: VSweep) -> Finding:
    better, worse, evidence = _extremes(sweep, sweep.pmc.revenue)
    return if_steady((close(better, worse, 0.05), evidence), sweep, sweep.V == V)


def _extremes(sweep: VSweep, figure: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    order = sweep.scenario.gain_scales.mean(1).argsort()
    worse, better = figure[:, sweep.V.tolist().index(V), order[[0, -1]]].T
    evidence = (
        f"{Estimate.of(better)} against {Estimate.of(worse)}, "
        f"a difference of {Estimate.of(better - worse)}"
    )
    return better, worse, evidence
