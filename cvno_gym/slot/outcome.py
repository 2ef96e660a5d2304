"""The outcome of a slot: rates, collisions and costs. It is what `info` reports."""

from cvno_gym.compiled.elementary import LN2, in_fours, log
from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Bool, Float, Floats, Int, Ints, Struct
from cvno_gym.scenario import Scenario, allowances_of
from cvno_gym.slot.allocation import Links
from cvno_gym.slot.decision import Decision
from cvno_gym.slot.model import Model
from cvno_gym.slot.world import World

TOTALS = ("profit", "revenue", "sensing_cost", "leasing_cost", "cost")
PER_CHANNEL = ("collisions", "expected_collisions")
PER_AREA = ("backlog", "arrivals", "blocked", "rate", "served")


def info_keys(scenario: Scenario) -> tuple[str, ...]:
    keys = [*TOTALS, *PER_CHANNEL, *PER_AREA]
    if scenario.has_deadlines:
        keys += ["expired", "refunds"]
    if scenario.prices_energy:
        keys.append("energy_cost")
    return *keys, *(scenario.extra_costs or ()), *(scenario.extra_limits or ())


def extended_keys(scenario: Scenario) -> tuple[str, ...]:
    """Return the keys that `extend_info` adds to `info`."""
    keys = ["played", "price", "expected_arrivals"]
    if scenario.demand_kinds:
        keys.append("demand_kind")
    if scenario.extra_limit_names:
        keys.append("extra_uses")
    if extra_lengths(scenario)["extra_allowed"]:
        keys.append("extra_allowed")
    if scenario.prices_energy:
        keys.append("power_spent")
    if scenario.operators > 1:
        keys.append("rival")
    return tuple(keys)


class Outcome(Struct):
    """The results of one step, from which `info` and the reward are read."""

    profit: Float  # R of (10)
    revenue: Float
    sensing_cost: Float
    leasing_cost: Float
    cost: Float  # for safe RL: see `count_collisions`
    collided: Bool  # on any channel

    collisions: Floats  # X, per sensing channel
    expected_collisions: Floats  # sensed × busy × P_md

    backlog: Floats  # Q(t + 1)
    arrivals: Floats  # admitted packets
    blocked: Floats
    rate: Floats  # r of (6)
    served: Floats

    expired: Floats  # per area
    refunds: Float
    energy_cost: Float
    power_spent: Float

    played: Float  # 1 if the step completed a slot
    price: Floats  # q
    expected_arrivals: Floats  # the Poisson mean of the packets that come, admitted or not
    users: Floats  # N, admitted or not; only the observation's `last_users` reports it
    demand_kind: Ints  # per area, the true kind of demand
    rival: Int  # the index of the episode's rival agent, written by the code that plays the rivals
    leasing_price: Float
    # `Simulator.charge_extras` fills in the fields below, and takes the costs out of the profit.
    # A `delay_limit` has the last entry of the two for limits, which `count_waiting` fills in.
    extra_costs: Floats
    extra_uses: Floats
    extra_allowed: Floats  # for each limit whose allowance is a function


def extra_lengths(scenario: Scenario) -> dict[str, int]:
    allowances = len(allowances_of(scenario))
    if scenario.delay_limit:
        allowances += 1
    return {
        "extra_costs": len(scenario.extra_costs or ()),
        "extra_uses": len(scenario.extra_limit_names),
        "extra_allowed": allowances,
    }


def empty_outcome(scenario: Scenario, rows: int) -> Outcome:
    per_channel = dict.fromkeys(PER_CHANNEL, scenario.sensing_channels)
    return Outcome.zeros(rows, scenario.areas, **per_channel, **extra_lengths(scenario))


@kernel
def clear_outcome(outcome: Outcome, backlog: Floats) -> None:
    """Report a step that plays no slot: the backlog is unchanged, and all amounts are 0."""
    outcome.profit = outcome.revenue = outcome.cost = outcome.refunds = 0.0
    outcome.sensing_cost = outcome.leasing_cost = outcome.played = 0.0
    outcome.energy_cost = outcome.power_spent = 0.0
    for channel in range(len(outcome.collisions)):
        outcome.collisions[channel] = outcome.expected_collisions[channel] = 0.0
    for area in range(len(backlog)):
        outcome.backlog[area] = backlog[area]
        outcome.arrivals[area] = outcome.blocked[area] = outcome.expired[area] = 0.0
        outcome.rate[area] = outcome.served[area] = outcome.demand_kind[area] = 0
        outcome.price[area] = outcome.expected_arrivals[area] = 0.0
    for amounts in (outcome.extra_costs, outcome.extra_uses, outcome.extra_allowed):
        for index in range(len(amounts)):
            amounts[index] = 0.0


@kernel
def transmit(model: Model, world: World, links: Links, outcome: Outcome) -> None:
    """Add up the rates (5) of each area. Power spent on a busy channel carries nothing."""
    rate = links.rate
    for link in range(in_fours(links.count)):
        rate[link] = log(1 + links.gain[link] * links.power[link]) * (1 / LN2)
    for link in range(links.sensed):
        rate[link] *= world.idle[links.channel[link]]
    for area in range(model.areas):
        total = 0.0
        for link in range(links.count):
            total += rate[link] * (links.area[link] == area)
        outcome.rate[area] = total


@kernel
def count_collisions(
    model: Model, world: World, decision: Decision, debts: Floats, outcome: Outcome
) -> None:
    """Count the busy channels that are reported idle, whatever power they get (section 3.2).

    The `cost` adds up expected collisions ÷ η over the channels whose debt Z is 1 or more. In t
    slots, a channel collides at most η·t + 2 times while Z is under 1. So a mean cost of d holds
    every channel to 1 + d times its limit.
    """
    missed_detection, cost, any_collided = model.missed_detection[decision.technology], 0.0, False
    for channel in range(model.sensing_channels):
        busy = ~world.idle[channel]
        collided = busy & decision.found_idle[channel]
        outcome.collisions[channel] = collided
        outcome.expected_collisions[channel] = (busy & decision.sense[channel]) * missed_detection
        any_collided |= collided
    for channel in range(model.sensing_channels):
        in_debt = debts[channel] >= 1
        cost += in_debt * outcome.expected_collisions[channel] * model.slots_per_collision[channel]
    outcome.cost, outcome.collided = cost, any_collided


@kernel
def count_waiting(model: Model, outcome: Outcome) -> None:
    """Count the slot against the `delay_limit`, which allows so many slots for each served packet.

    By Little's law, all packets together wait for the sum of the backlogs. A packet that expires
    has waited for exactly its deadline, and is taken off again, since it is never served.
    """
    waited = served = 0.0
    for area in range(model.areas):
        waited += outcome.backlog[area] - outcome.expired[area] * model.area_deadlines[area]
        served += outcome.served[area]
    outcome.extra_uses[len(outcome.extra_uses) - 1] = waited
    outcome.extra_allowed[len(outcome.extra_allowed) - 1] = model.most_delay * served


@kernel
def count_money(model: Model, world: World, decision: Decision, outcome: Outcome) -> None:
    """Work out the profit (10)."""
    revenue, sensed, leased = 0.0, 0, 0
    for area in range(model.areas):
        outcome.price[area] = decision.price[area]
        revenue += decision.price[area] * outcome.arrivals[area]
    for channel in range(model.sensing_channels):
        sensed += decision.sense[channel]
    for channel in range(model.leasing_channels):
        leased += decision.lease[channel]
    outcome.played, outcome.revenue = 1.0, revenue
    outcome.sensing_cost = model.sensing_costs[decision.technology] * sensed
    outcome.leasing_price, outcome.leasing_cost = world.leasing_price, world.leasing_price * leased
    outcome.profit = revenue - outcome.sensing_cost - outcome.leasing_cost
