"""From shadow prices to an action: pricing, then technology and channels (Algorithm 3)."""

import math

import numpy as np

from cvno_baselines.solver.candidates import (
    Candidates,
    ShadowPrices,
    choose_areas,
    describe_leasing,
    describe_sensing,
)
from cvno_baselines.solver.flips import improve
from cvno_baselines.solver.perception import Seen, empty_seen
from cvno_baselines.solver.pricing import best_price
from cvno_baselines.solver.thresholds import Ranking, enlist, mark_taken, rank, search
from cvno_gym.allocation import Links, empty_links
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bool, Bools, Ints, Singles, Struct
from cvno_gym.model import Model

NO_SENSING = -1
"""Stands in for a technology, to choose from the leasing band alone."""


class Solver(Struct):
    model: Model
    technologies: Ints  # those to choose from
    expected_power: Bool  # see `candidates`
    channels_alike: Bool  # whether the sensing channels share their idle probabilities

    # The input:
    seen: Seen
    prices: ShadowPrices

    # Working space:
    links: Links
    candidates: Candidates
    leasing: Ranking
    sensing: Ranking
    were_busy: Ranking  # the second class of sensing channels, in section 5.5
    chosen: Bools


def new_solver(model: Model, technologies: list[int], expected_power: bool) -> Solver:
    def ranking() -> Ranking:
        return Ranking.zeros(1, **dict.fromkeys(Ranking._kinds, model.channels + 1))

    areas = model.areas
    return Solver(
        model=model,
        technologies=technologies,
        expected_power=expected_power,
        channels_alike=(model.idle_chances == model.idle_chances[:, :1]).all(),
        seen=empty_seen(model),
        prices=ShadowPrices.zeros(
            1, admission=areas, service=areas, collision=model.sensing_channels
        ),
        links=empty_links(model),
        candidates=Candidates.zeros(1, **dict.fromkeys(Candidates._kinds, model.channels)),
        leasing=ranking(),
        sensing=ranking(),
        were_busy=ranking(),
        chosen=np.zeros(model.channels),
    )


@kernel
def solve(solver: Solver, action: Singles) -> None:
    """Write the first-stage action for `solver.seen` at `solver.prices`."""
    model, at = solver.model, solver.model.action_at
    for area in range(model.areas):
        price = best_price(model, solver.seen.market[area], solver.prices.admission[area])
        action[at.price + area] = 2 * price / model.max_price - 1
    best, channels = -math.inf, action[at.sense :]
    for turn in range(len(solver.technologies)):
        technology = solver.technologies[turn]
        score = _select_channels(solver, technology, turn == 0)
        if score > best + 1e-12:
            best = score
            for other in range(len(model.sensing_costs)):
                action[at.technology + other] = 1.0 if other == max(technology, 0) else -1.0
            for channel in range(model.channels):
                channels[channel] = 1.0 if solver.chosen[channel] else -1.0


@kernel
def _select_channels(solver: Solver, technology: int, first_turn: bool) -> float:
    """Solve (29) for one technology: set `solver.chosen`, and return its objective."""
    model, seen, prices, candidates = solver.model, solver.seen, solver.prices, solver.candidates
    leasing, sensing, were_busy = solver.leasing, solver.sensing, solver.were_busy
    if first_turn or model.areas > 1:  # With one area, leasing is the same for each technology.
        choose_areas(model, seen, prices, technology, solver.links, candidates)
        describe_leasing(model, seen, candidates)
        leasing.count = 0
        for channel in range(model.sensing_channels, model.channels):
            enlist(leasing, channel, candidates.log_virtual_gain[channel] > -math.inf)
        rank(candidates, leasing)
    sensing.count = were_busy.count = 0
    if technology != NO_SENSING:
        describe_sensing(model, seen, prices, technology, solver.expected_power, candidates)
        two_classes = model.markov and solver.channels_alike
        for channel in range(model.sensing_channels):
            usable = candidates.log_virtual_gain[channel] > -math.inf
            apart = two_classes & ~seen.was_idle[channel]
            enlist(sensing, channel, usable & ~apart)
            enlist(were_busy, channel, usable & apart)
    rank(candidates, sensing)
    rank(candidates, were_busy)

    score = search(were_busy, leasing, sensing, model.max_power, prices.service_cap)
    for channel in range(model.channels):
        solver.chosen[channel] = False
    for ranking in (leasing, sensing, were_busy):
        mark_taken(ranking, solver.chosen)
    if technology != NO_SENSING and not solver.channels_alike:
        score = improve(candidates, solver.chosen, score, model.max_power, prices.service_cap)
    return score
