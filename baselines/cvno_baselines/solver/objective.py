"""What any action is worth at given shadow prices: the objective that `solve` maximises."""

from cvno_baselines.solver.candidates import (
    Candidates,
    choose_areas,
    describe_leasing,
    describe_sensing,
)
from cvno_baselines.solver.revenue import believed_curve
from cvno_baselines.solver.solve import Workspace
from cvno_gym.compiled.elementary import log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bools, Floats
from cvno_gym.slot.decision import largest, share
from cvno_gym.slot.demand import user_rate


@kernel
def worth_of(solver: Workspace, action: Floats) -> float:
    """Return the worth of a first-stage action, for `solver.seen` at `solver.prices`."""
    return _worth_of_sales(solver, action) + _worth_of_channels(solver, action)


@kernel
def _worth_of_sales(solver: Workspace, action: Floats) -> float:
    """Return (20) for all areas: the expected packets, times the price less that of admission."""
    model, seen, worth = solver.model, solver.seen, 0.0
    for area in range(model.areas):
        price, market = (
            model.max_price * share(action[model.action_at.price + area]),
            seen.market[area],
        )
        if len(model.choke_prices):
            users = believed_curve(model, seen.demand_belief[area], price)
            users /= model.market_states[market]
        else:
            users = user_rate(model, market, price)
        packets = users * seen.demand_share[area] * model.usual_demand[area] * model.mean_file_size
        worth += (price - solver.prices.admission[area]) * packets
    return worth


@kernel
def _worth_of_channels(solver: Workspace, action: Floats) -> float:
    """Return (29), negated: the worth of the expected service, less all that it costs."""
    model, seen, prices, each = solver.model, solver.seen, solver.prices, solver.candidates
    at, sensing, chosen = model.action_at, model.sensing_channels, solver.chosen
    technology = largest(action[at.technology : at.sense])
    choose_areas(model, seen, prices, seen.backlog, technology, solver.links, each)
    describe_leasing(model, seen, prices, each)
    describe_sensing(model, seen, prices, technology, solver.expected_power, each)
    cost, count, power = 0.0, 0, model.max_power
    for channel in range(model.channels):
        on_offer = channel < sensing or seen.offered[channel - sensing]
        chosen[channel] = on_offer and action[at.sense + channel] > 0
        if chosen[channel]:
            cost, count = cost + each.cost[channel], count + 1
    if model.prices_energy and count:
        power *= share(action[int(at.power_budget)])
        cost += prices.energy * power
    return min(_water_filled(each, chosen, power), prices.service_cap) - cost


@kernel
def _water_filled(each: Candidates, chosen: Bools, power: float) -> float:
    """Return the worth of the `chosen` channels' service. Those that get no power are unmarked."""
    while True:
        weight, floor = 0.0, power
        for channel in range(len(chosen)):
            if chosen[channel]:
                weight, floor = weight + each.weight[channel], floor + each.floor[channel]
        if weight <= 0:
            return 0.0
        log_price, service, all_filled = log(weight / floor), 0.0, True
        for channel in range(len(chosen)):
            if chosen[channel] and each.log_worth[channel] <= log_price:
                chosen[channel] = all_filled = False
            elif chosen[channel]:
                service += each.value[channel] * (each.log_worth[channel] - log_price)
        if all_filled:
            return service
