"""The queues Θ: the backlog (8), and the virtual queues of the collision (13) and drop limits."""

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Floats, Struct
from cvno_gym.slot.deadlines import Ages, empty_ages, oldest
from cvno_gym.slot.decision import Decision
from cvno_gym.slot.demand import day_factor, kind_curve, poisson_quantile, user_rate
from cvno_gym.slot.model import Model
from cvno_gym.slot.outcome import Outcome
from cvno_gym.slot.world import World, file_size


class Queues(Struct):
    backlog: Floats  # Q, per area
    collision_debt: Floats  # Z, per sensing channel
    drop_debt: Floats  # Y, per area
    ages: Ages


def empty_queues(model: Model, rows: int) -> Queues:
    ages = empty_ages(model, rows)
    return Queues.zeros(rows, model.areas, collision_debt=model.sensing_channels, ages=ages)


@kernel
def serve_and_admit(
    model: Model, world: World, decision: Decision, queues: Queues, outcome: Outcome
) -> None:
    """Apply (8) with a finite buffer: serve first, then admit, in order, each file that fits."""
    for area in range(model.areas):
        served = min(queues.backlog[area], outcome.rate[area])
        left = queues.backlog[area] - served
        if model.has_deadlines:
            outcome.expired[area] = oldest(model, queues.ages, area, left)
            left -= outcome.expired[area]
        rate = _true_rate(model, world, area, decision.price[area])
        rate *= day_factor(model, world.time_of_day) * world.demand[area]
        users = poisson_quantile(rate, world.arrival_noise[area], model.user_cap)
        admitted = blocked = 0
        file_key, buffer_size = world.file_key[area], model.buffer_size
        for user in range(users):
            size = file_size(model, file_key, user)
            fits = left + (admitted + size) <= buffer_size
            admitted += size * fits
            blocked += size * (not fits)
        outcome.served[area], outcome.arrivals[area] = served, admitted
        outcome.blocked[area], outcome.users[area] = blocked, users
        outcome.expected_arrivals[area] = rate * model.mean_file_size
        outcome.demand_kind[area] = world.demand_kind[area]
        queues.backlog[area] = outcome.backlog[area] = left + admitted


@kernel
def _true_rate(model: Model, world: World, area: int, price: float) -> float:
    market = world.market[area]
    if len(model.choke_prices):
        return kind_curve(model, world.demand_kind[area], price) / model.market_states[market]
    return user_rate(model, market, price)


@kernel
def update_debts(model: Model, queues: Queues, outcome: Outcome) -> None:
    """Update the virtual queues: the collision debts Z by (13), and any drop debts Y."""
    debt = queues.collision_debt
    for channel in range(len(debt)):
        repaid = max(debt[channel] - model.limits[channel], 0.0)
        debt[channel] = repaid + outcome.collisions[channel]
    if model.has_deadlines:
        for area in range(model.areas):
            excess = outcome.expired[area] - model.area_drop_limits[area] * outcome.arrivals[area]
            queues.drop_debt[area] = max(queues.drop_debt[area] + excess, 0.0)


@kernel
def lyapunov(queues: Queues) -> float:
    """Return the Lyapunov function L(Θ) of section 5.1: half the sum of the squared queues."""
    total = 0.0
    for area in range(len(queues.backlog)):
        total += queues.backlog[area] ** 2 + queues.drop_debt[area] ** 2
    for channel in range(len(queues.collision_debt)):
        total += queues.collision_debt[channel] ** 2
    return total / 2
