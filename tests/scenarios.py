"""Generated scenarios and actions, and the tests' only look inside an environment."""

from types import SimpleNamespace

import numpy as np
from hypothesis import strategies as st

from cvno_baselines.simulation.limits import Limits
from cvno_gym import Scenario, Series
from cvno_gym.slot.world import file_size

IDS = (
    *("CVNO-v0", "CVNO-Multi-v0", "CVNO-Markov-v0", "CVNO-TwoStage-v0"),
    *("CVNO-Hidden-v0", "CVNO-Deadline-v0"),
)

seeds = st.integers(0, 2**32 - 1)
_chances = st.sampled_from([0.6, 0.0, 1.0, 0.25, 0.9])


def _each(values, count):
    return st.tuples(*[values] * count)


def _shared_or_each(values, count):
    return values | _each(values, count)


def _distributions(count):
    weights = _each(st.integers(0, 3), count).filter(any)
    return st.none() | weights.map(lambda drawn: tuple(np.divide(drawn, sum(drawn))))


@st.composite
def _demand_tables(draw, max_price, markets):
    shares = sorted(draw(st.sets(st.sampled_from([0.0, 0.2, 0.5, 0.9]), min_size=1)))
    columns = draw(
        _each(_each(st.integers(0, 12), len(shares)), draw(st.sampled_from([1, markets])))
    )
    falling = [sorted(column, reverse=True) for column in columns]
    return tuple(zip(np.multiply(shares, max_price), *falling, strict=True))


@st.composite
def _series(draw, width, top):
    shape = draw(st.sampled_from([7, 2, 12])), draw(st.sampled_from([1, width]))
    values = (
        top * np.random.default_rng(draw(st.integers(0, 9))).uniform(-0.1, 1, shape).clip(0) ** 3
    )
    return Series(
        values, draw(st.sampled_from([1, 3])), part=draw(st.sampled_from(["train", "evaluation"]))
    )


@st.composite
def scenarios(draw, **given):
    """Small scenarios with every feature, and the edge cases of each.

    A keyword fixes a field to a value, or draws it from a strategy, and the fields that depend on
    it follow. `markov=` does the same for the choice between i.i.d. and Markov primary users.
    Channels or demand have hidden kinds only if `hidden=` says so, and `timed=` adds deadlines.
    `measured=` replaces some of the demand, the leasing prices and the gains by series, and
    `priced=` puts a price on energy.
    """
    fields = {}

    def field(name, strategy):
        value = given.pop(name, strategy)
        fields[name] = draw(value) if isinstance(value, st.SearchStrategy) else value
        return fields[name]

    def choice(name, *values):
        return field(name, st.sampled_from(values))

    sensing = choice("sensing_channels", 3, 0, 1, 5)
    leasing = choice("leasing_channels", 2, 0, 1, 4)
    areas = choice("areas", 1, 2, 3)

    halves = st.sampled_from([(True, True), (True, False), (False, True)])
    has_kinds = field("hidden", False)
    hides_channels, hides_demand = draw(halves) if fields.pop("hidden") else (False, False)
    if has_kinds:
        choice("reveal", False, True)
    if hides_channels:
        choice("channel_kinds", ((0.2, 3), (0.8, 20), (0.5, 1)), ((0.7, 5),), ((0, 1), (1, 1e9)))
        choice("channel_change_probability", 0.3, 0.0, 1.0)
        fields["markov"] = False
    elif field("markov", st.just(False) if "idle_probability" in given else st.booleans()):
        field("idle_to_idle", _shared_or_each(_chances, sensing))
        field("busy_to_idle", _shared_or_each(_chances, sensing))
    else:
        field("idle_probability", _shared_or_each(_chances, sensing))
    del fields["markov"]
    limits = st.sampled_from([0.001, 0.05, 1.0])
    field("collision_limits", st.none() | _shared_or_each(limits, sensing))

    technologies = len(choice("sensing_costs", (0.0, 0.1, 0.5), (0.2,), (0.0, 0.3)))
    errors = st.just(0.0) | _each(st.sampled_from([0.1, 0.0, 0.5, 1.0]), technologies)
    field("false_alarm_probabilities", errors)
    field("missed_detection_probabilities", errors)

    prices = choice("leasing_prices", (0.5, 1.5, 2.5), (1.0,), (0.0,))
    field("leasing_price_probabilities", _distributions(len(prices)))
    choice("leasing_price_persistence", 0.0, 0.8)
    field("leasing_availability", st.just(1.0) | _shared_or_each(_chances, leasing))

    scales = st.sampled_from([4.5, 0.3, 20.0])
    table = _each(_each(scales, sensing + leasing), areas)
    flat = scales if areas == sensing + leasing else _shared_or_each(scales, areas)
    field("gain_scale", st.none() | flat | table)
    if not choice("gain_correlation", 0.0, 0.9):
        choice("gain_distribution", None, "gamma(2, scale=0.5)", "lognorm(1)", (0.0, 0.5, 4.0))
    choice("frame_slots", 1, 3)
    choice("max_power", 8.0, 0.05, 1.0)

    markets = len(choice("market_states", (1.0, 2.0), (1.5,), (4.0, 1.0, 2.0)))
    field("market_probabilities", _distributions(markets))
    max_price = choice("max_price", 5.0, 2.0)
    choice("demand_scale", 1.0, 0.2, 0.5, 0.0)
    if hides_demand:
        choice(
            "demand_kinds", ((0.5, max_price), (2, 1.5), (1, 1.5)), ((1, 1.0),), ((0, 2), (3, 2))
        )
        choice("demand_change_probability", 0.3, 0.0, 1.0)
    else:
        field("demand_table", st.none() | _demand_tables(max_price, markets))
    choice("day_amplitude", 0.0, 0.5, 1.0)
    choice("day_slots", 7, 1000)
    choice("max_users", None, 3)

    applications = choice("file_sizes", ((1, 10),), ((1, 1),), ((1, 2), (5, 5), (10, 30)))
    field("application_probabilities", _distributions(len(applications)))
    choice("buffer_size", 2000, 25, 4)

    if field("timed", False):
        field(
            "deadlines", st.integers(1, 3) | _each(st.sampled_from([2, 0, 1, 4]), areas).filter(any)
        )
        field("drop_limits", _shared_or_each(st.sampled_from([0.01, 0.3, 1.0]), areas))
    del fields["timed"]

    choice("allocator", "marginal_value", "longest_queue")
    choice("two_stage", False, True)
    if field("priced", False):
        choice("energy_price", 1.5, 0.0, 0.1, 20.0)
    del fields["priced"]
    if field("measured", False):
        widths = {"demand": areas, "leasing_price": 1, "gain": max(areas * (sensing + leasing), 1)}
        for name in draw(st.sets(st.sampled_from(sorted(widths)), min_size=1).map(sorted)):
            field(f"{name}_series", _series(widths[name], 3 if name == "demand" else 80))
            for replaced in [n for n in fields if n.startswith(name) and not n.endswith("series")]:
                if name != "demand":
                    del fields[replaced]
    del fields["measured"]
    for name in list(given):
        field(name, None)
    return Scenario(**fields)


def with_money(s, factor):
    """Return the same scenario with every amount of money multiplied by `factor`."""
    table = s.demand_table and [(factor * price, *rates) for price, *rates in s.demand_table]
    return s.replace(
        max_price=factor * s.max_price,
        sensing_costs=np.multiply(factor, s.sensing_costs),
        leasing_prices=np.multiply(factor, s.leasing_prices),
        demand_scale=s.demand_scale / (1 if table else factor**2),
        demand_table=table,
        energy_price=s.energy_price and factor * s.energy_price,
        demand_kinds=s.demand_kinds and [(size, factor * w) for size, w in s.demand_kinds],
    )


def no_prices(s):
    return Limits(s).split_multipliers(np.zeros(len(Limits(s))))


def random_actions(env, steps, seed=0):
    """Return actions for a single or a vector env. Some entries lie outside the box."""
    shape = steps, *env.action_space.shape
    return np.random.default_rng(seed).uniform(-1.2, 1.4, shape).astype(np.float32)


def hidden(env, operator=0):
    """Return the draws of the slot that `env` is about to play, and the last slot's powers."""
    simulator = env.unwrapped._simulator
    world, model, links = simulator.state.world, simulator.state.model, simulator.links
    names = ["slot", "time_of_day", "market", "leasing_price", "offered", "gain", "was_idle"]
    names += ["idle", "sensing_noise", "arrival_noise", "channel_kind", "demand_kind", "demand"]
    keys = world.file_key[operator].copy()
    return SimpleNamespace(
        **{name: getattr(world, name)[operator].copy() for name in names},
        file_size=lambda area, user: file_size(model, keys[area], user),
        last_power=links.power[0, : links.count[0]].copy(),
    )
