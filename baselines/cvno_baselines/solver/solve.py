"""From shadow prices to an action: pricing, then technology and channels (Algorithm 3)."""

import numpy as np

from cvno_baselines.solver.candidates import (
    Candidates,
    ShadowPrices,
    choose_areas,
    describe_leasing,
    describe_sensing,
    expected_rate,
)
from cvno_baselines.solver.ceiling import ceiling
from cvno_baselines.solver.energy import frugal_power
from cvno_baselines.solver.flips import improve
from cvno_baselines.solver.perception import Seen, empty_seen
from cvno_baselines.solver.revenue import best_believed_price, best_price
from cvno_baselines.solver.thresholds import Best, Ranking, mark_taken, rank, search
from cvno_gym.compiled.elementary import SPARE
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bool, Bools, Floats, Ints, Singles, Struct
from cvno_gym.slot.allocation import Links, empty_links
from cvno_gym.slot.model import Model

NO_SENSING = -1
"""Stands in for a technology, to choose from the leasing band alone."""


class Workspace(Struct):
    """The settings, the input and the working space of one solver."""

    model: Model
    technologies: Ints  # the sensing technologies to choose from
    expected_power: Bool  # whether a sensed channel's power counts by its chance of an idle report
    channels_alike: Bool  # whether the sensing channels share the scenario's idle probabilities
    takes_estimates: Bool  # whether an observation may bring estimates, which end that

    # The input:
    seen: Seen
    prices: ShadowPrices

    # Working space:
    links: Links
    candidates: Candidates
    leasing: Ranking
    sensing: Ranking
    were_busy: Ranking  # the Markov channels that were busy: the second class of section 5.5
    whole_band: Bools
    best: Best
    chosen: Bools
    spare: Bools


def new_solver(
    model: Model, technology: int | None, expected_power: bool, adaptive: bool = False
) -> Workspace:
    """Return a solver that senses with one `technology`, or else chooses among them all.

    An `adaptive` solver is given estimated idle chances for Markov channels, so it cannot treat
    those channels as alike.
    """

    def ranking() -> Ranking:
        empty = Ranking.zeros(1, model.channels + SPARE)
        empty.last_log_gain[:] = empty.cost[:, 1:] = np.inf
        return empty

    areas, alike = model.areas, (model.idle_chances == model.idle_chances[:, :1]).all()
    technologies = range(len(model.sensing_costs)) if technology is None else [technology]
    return Workspace(
        model=model,
        technologies=technologies[::-1],  # The last is usually the best, which prunes the others.
        expected_power=expected_power,
        channels_alike=alike and not (adaptive and model.markov),
        takes_estimates=False,
        seen=empty_seen(model),
        prices=ShadowPrices.zeros(
            1, areas, collision=model.sensing_channels, surcharge=model.channels
        ),
        links=empty_links(model),
        candidates=Candidates.zeros(1, model.channels),
        leasing=ranking(),
        sensing=ranking(),
        were_busy=ranking(),
        whole_band=np.ones(model.sensing_channels),
        best=Best.zeros(1),
        chosen=np.zeros(model.channels),
        spare=np.zeros(model.channels),
    )


@separate(Workspace)
def solve(solver: Workspace, action: Singles) -> None:
    """Write the first-stage action for `solver.seen` at `solver.prices`.

    With deadlines, service is worth more up to `urgent_rate` than beyond. So if the usual prices
    buy a lower rate, the channels are chosen again at the price `urgent_service`, with nothing
    earned beyond the urgent rate.
    """
    model, at, seen, prices = solver.model, solver.model.action_at, solver.seen, solver.prices
    admission = prices.admission
    for area in range(model.areas):
        if len(model.choke_prices):
            price = _believed_price(solver, area)
        else:
            price = best_price(model, seen.market[area], admission[area])
        action[at.price + area] = 2 * price / model.max_price - 1
    if _buy(solver, seen.backlog, action) < prices.urgent_rate:
        for area in range(model.areas):
            prices.service[area] = prices.urgent_service
        prices.service_cap = prices.urgent_service * prices.urgent_rate
        _buy(solver, seen.due, action)


@separate(Workspace, lambda solver: len(solver.model.choke_prices))
def _believed_price(solver: Workspace, area: int) -> float:
    belief, cost = solver.seen.demand_belief[area], solver.prices.admission[area]
    return best_believed_price(solver.model, belief, cost)


@kernel
def _buy(solver: Workspace, queues: Floats, action: Singles) -> float:
    """Write the best technology, channels and power for `queues` into the action.

    Return the expected rate of those channels if any service is urgent, and else 0.
    """
    model, at, best, rate = solver.model, solver.model.action_at, solver.best, 0.0
    best.score = best.log_power_price = 0.0
    best.power_price = best.value_per_floor = 1.0
    best.service_cap, best.energy_price = solver.prices.service_cap, solver.prices.energy
    for turn in range(len(solver.technologies)):
        technology = solver.technologies[turn]
        _describe_channels(solver, queues, technology, turn == 0)
        if best.score > 0 and best.score > ceiling(
            solver.candidates, model.max_power, best.value_per_floor
        ):
            continue
        _rank_channels(solver, technology, turn == 0)
        if _choose_channels(solver, technology) or turn == 0:
            for other in range(len(model.sensing_costs)):
                action[at.technology + other] = 1.0 if other == max(technology, 0) else -1.0
            channels = action[at.sense :]
            for channel in range(len(solver.chosen)):
                channels[channel] = 1.0 if solver.chosen[channel] else -1.0
            each, power = solver.candidates, model.max_power
            if model.prices_energy:
                power = frugal_power(
                    each, solver.chosen, power, best.energy_price, best.service_cap
                )
                action[at.power_budget] = 2 * power / model.max_power - 1
            if solver.prices.urgent_rate > 0:
                rate = expected_rate(each, solver.chosen, power)
    return rate


@kernel
def _describe_channels(
    solver: Workspace, queues: Floats, technology: int, first_turn: bool
) -> None:
    model, seen, prices, candidates = solver.model, solver.seen, solver.prices, solver.candidates
    if first_turn or model.areas > 1:  # With one area, leasing is the same for each technology.
        choose_areas(model, seen, prices, queues, technology, solver.links, candidates)
        describe_leasing(model, seen, prices, candidates)
    if technology != NO_SENSING:
        describe_sensing(model, seen, prices, technology, solver.expected_power, candidates)


@kernel
def _rank_channels(solver: Workspace, technology: int, first_turn: bool) -> None:
    model, seen, each, budget = solver.model, solver.seen, solver.candidates, solver.model.max_power
    if first_turn or model.areas > 1:
        rank(each, model.sensing_channels, seen.offered, True, budget, solver.leasing)
    if technology != NO_SENSING:
        two_classes = model.markov and solver.channels_alike
        rank(
            each,
            0,
            seen.was_idle if two_classes else solver.whole_band,
            True,
            budget,
            solver.sensing,
        )
        if two_classes:
            rank(each, 0, seen.was_idle, False, budget, solver.were_busy)


@kernel
def _choose_channels(solver: Workspace, technology: int) -> bool:
    """Solve (29) for one technology into `solver.chosen`; say whether it beats the earlier ones."""
    best, budget, earlier = solver.best, solver.model.max_power, solver.best.score
    flipping = technology != NO_SENSING and not solver.channels_alike
    if flipping:
        best.score = 0.0  # Flips may yet lift a set that the thresholds leave behind.
    found = search(solver.were_busy, solver.leasing, solver.sensing, budget, best)
    for channel in range(len(solver.chosen)):
        solver.chosen[channel] = False
    if found:
        for ranking in (solver.leasing, solver.sensing, solver.were_busy):
            mark_taken(ranking, solver.chosen)
    if flipping:
        best.score = max(_flip_channels(solver), earlier)
    return best.score > earlier


@separate(Workspace, lambda solver: solver.takes_estimates or not solver.channels_alike)
def _flip_channels(solver: Workspace) -> float:
    budget, bounds = solver.model.max_power, solver.sensing.scratch
    return improve(solver.candidates, solver.chosen, solver.spare, bounds, budget, solver.best)
