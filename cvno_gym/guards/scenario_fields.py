"""What a `Scenario` may hold, and the limits on its size."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from cvno_gym.guards.checks import PROBABILITY, Range, distribution, is_list, one_of
from cvno_gym.guards.probes import SlotProbe
from cvno_gym.guards.user_function import UserFunction

MAX_CHANNELS = 4096
"""The most channels in each band, sensing or leasing."""
MAX_AREAS = 256
MAX_TECHNOLOGIES = 64
MAX_USER_RATE = 100_000
MAX_KINDS = 256
MAX_OPERATORS = 8
MAX_DEADLINE = 100
"""The longest deadline, in slots. Each slot of a deadline adds two entries to the observation."""
USUAL_GAIN_SCALE = 4.5
ALLOCATORS = ("marginal_value", "longest_queue")

_Rows = tuple[tuple[float, ...], ...]
_Rule = Callable[..., object]
_AMOUNT = Range(0, 1e9)
_SIZE = Range(1e-9, 1e9)
TAKEN_NAMES = frozenset(
    """
    action agent arrivals averaged backlog backlog_penalty blocked blocked_share channel_kind
    collision_debt collision_prices collision_ratio collisions cost delay delay_p95 demand
    demand_kind drifting drop_debt drop drop_prices drop_ratio drops due
    against collusion deviation itself posted_prices worst episode episode_profit episode_score
    expected_arrivals expected_collision_ratio expected_collisions expired extra_costs extra_prices
    extra_allowed extra_ratio extra_uses final_info final_obs format_version found_idle kept_limits
    kind leased
    leasing_cost leasing_price limits market name notes observation place played price process
    profit profit_bound rank ranked rate refunds revenue reward rough runs score score_bound seed
    sensed sensing_cost served setting slot technology users verdict was_idle worst_ratio
    """.split()  # noqa: SIM905
)
"""Names that no extra cost or limit may have: the keys of `info` and the columns of results."""
ENERGY_NAMES = frozenset({"energy_cost", "power_spent"})
"""The further names that are taken in a scenario with a price on energy."""


def validate(scenario: Any) -> None:
    """Check every field of a scenario, and store each in its plain, hashable form."""

    def check(name: str, rule: _Rule, *arguments: object, optional: bool = False) -> None:
        value = getattr(scenario, name)
        if value is not None or not optional:
            object.__setattr__(scenario, name, rule(name, value, *arguments))

    check("sensing_channels", Range(0, MAX_CHANNELS).integer)
    check("leasing_channels", Range(0, MAX_CHANNELS).integer)
    check("areas", Range(1, MAX_AREAS).integer)

    sensing = (scenario.sensing_channels, "sensing channel")
    check("idle_probability", PROBABILITY.per_item, *sensing)
    check("idle_to_idle", PROBABILITY.per_item, *sensing, optional=True)
    check("busy_to_idle", PROBABILITY.per_item, *sensing, optional=True)
    channel_kind = {"idle share": PROBABILITY, "memory": Range(1, 1e9)}
    check("channel_kinds", _kinds, channel_kind, optional=True)
    check("channel_change_probability", PROBABILITY.number)
    check("collision_limits", Range(0, 1, above=True).per_item, *sensing, optional=True)
    check("reveal", _flag)
    _check_primary_users(scenario)

    check("sensing_costs", _AMOUNT.numbers, MAX_TECHNOLOGIES)
    technologies = (scenario.technologies, "entry of sensing_costs")
    check("false_alarm_probabilities", PROBABILITY.per_item, *technologies)
    check("missed_detection_probabilities", PROBABILITY.per_item, *technologies)

    check("leasing_prices", _AMOUNT.numbers)
    prices = (len(scenario.leasing_prices), "leasing price")
    check("leasing_price_probabilities", distribution, *prices, optional=True)
    check("leasing_price_persistence", Range(0, 0.999999).number)
    leasing = (scenario.leasing_channels, "leasing channel")
    check("leasing_availability", PROBABILITY.per_item, *leasing)

    check("gain_scale", _gain_scale, scenario.areas, scenario.channels, optional=True)
    check("gain_correlation", Range(0, 0.999999).number)
    if scenario.gain_correlation and scenario.gain_distribution:
        raise ValueError(
            "gain_correlation is that of a Rayleigh gain's complex amplitude, and has no meaning "
            "beside gain_distribution: set it to 0, and let frame_slots hold the gains"
        )
    check("frame_slots", Range(1, 100_000).integer)
    check("max_power", _SIZE.number)
    check("energy_price", _AMOUNT.number, optional=True)
    _check_series(scenario)

    check("market_states", _SIZE.numbers)
    markets = len(scenario.market_states)
    check("market_probabilities", distribution, markets, "market state", optional=True)
    check("max_price", _SIZE.number)
    check("demand_scale", _AMOUNT.number)
    check("demand_table", _demand_table, scenario.max_price, markets, optional=True)
    demand_kind = {"scale": _AMOUNT, "highest price": Range(0, scenario.max_price, above=True)}
    check("demand_kinds", _kinds, demand_kind, optional=True)
    check("demand_change_probability", PROBABILITY.number)
    if scenario.demand_kinds and scenario.demand_table:
        raise ValueError("demand_kinds and demand_table both give the demand: unset one of them")
    if scenario.reveal and not scenario.hidden:
        raise ValueError("reveal needs channel_kinds or demand_kinds: nothing is hidden here")
    check("day_slots", Range(2, 1_000_000).integer)
    check("day_amplitude", PROBABILITY.number)
    check("max_users", Range(1, 10 * MAX_USER_RATE).integer, optional=True)
    Range(0, MAX_USER_RATE).number(
        "the peak rate of users (from demand_scale, max_price, market_states, a table or a series)",
        float(scenario.peak_user_rate),
    )

    check("file_sizes", _file_sizes)
    applications = (len(scenario.file_sizes), "entry of file_sizes")
    check("application_probabilities", distribution, *applications, optional=True)
    check("buffer_size", Range(1, 1e9).integer)
    check("deadlines", _deadlines, scenario.areas)
    check("drop_limits", Range(0, 1, above=True).per_item, scenario.areas, "area")
    check("delay_limit", Range(1, 1e9).number, optional=True)

    check("allocator", one_of, ALLOCATORS)
    check("two_stage", _flag)
    if scenario.process is not None and not callable(scenario.process):
        raise ValueError(f"process must be a function, not {scenario.process!r}")
    taken = TAKEN_NAMES | (ENERGY_NAMES if scenario.prices_energy else set())
    check("extra_costs", _by_name, _function, scenario, taken, optional=True)
    taken |= {*(scenario.extra_costs or ())}
    if not scenario.delay_limit:  # A limit of that name shows as `delay_ratio`.
        taken -= {"delay"}
    check("extra_limits", _by_name, _limit, scenario, taken, optional=True)
    check("observe_last_decision", _flag)
    check("operators", Range(1, MAX_OPERATORS).integer)
    check("price_spread", _SIZE.number)
    for name in ("two_stage", "process"):
        if scenario.operators > 1 and getattr(scenario, name):
            raise ValueError(f"{name} is for one operator, and does not combine with several")


def _by_name(
    name: str, table: object, rule: _Rule, scenario: object, taken: Collection[str]
) -> object:
    """Check each extra cost or limit with `rule`, and return them sorted by name.

    Sorting gives equal scenarios the same order of columns.
    """
    if not isinstance(table, Mapping):
        raise ValueError(f"{name} must be a dict by name, not {table!r}")
    for key in table:
        if not isinstance(key, str) or not key.isidentifier() or key.startswith("_"):
            raise ValueError(f"a name in {name} must be a word such as 'switching', not {key!r}")
        if key in taken:
            raise ValueError(f"{key!r} in {name} is the name of another figure: choose a new one")
    probe = SlotProbe(*(getattr(scenario, size) for size in SlotProbe._fields))
    return {key: rule(f"{key!r} in {name}", table[key], probe) for key in sorted(table)} or None


def _function(name: str, value: object, probe: SlotProbe) -> UserFunction:
    if not callable(value):
        raise ValueError(f"{name} must be a function of the played slots, not {value!r}")
    return UserFunction(value, probe)


def _limit(name: str, value: object, probe: SlotProbe) -> tuple[UserFunction, float | UserFunction]:
    if not is_list(value) or len(value) != 2:
        raise ValueError(f"{name} must be (function, the most that its mean may be), not {value!r}")
    use, allowed = _function(name, value[0], probe), value[1]
    if callable(allowed):
        return use, UserFunction(allowed, probe)
    return use, _SIZE.number(f"the limit of {name}", allowed)


def _check_primary_users(scenario: Any) -> None:
    trace, sensing_channels = scenario.trace, scenario.sensing_channels
    if trace is not None and trace.channels not in (1, sensing_channels):
        raise ValueError(
            f"trace has {trace.channels} channels but sensing_channels is {sensing_channels}: "
            f"set sensing_channels={trace.channels}, or read fewer columns"
        )
    if (scenario.idle_to_idle is None) != (scenario.busy_to_idle is None):
        raise ValueError("idle_to_idle and busy_to_idle go together: give both, each in [0, 1]")
    if scenario.channel_kinds and scenario.idle_to_idle is not None:
        raise ValueError("channel_kinds and idle_to_idle both give the chain: unset one of them")
    changed = scenario.idle_probability != type(scenario).idle_probability
    if changed and not np.allclose(scenario.idle_shares, scenario.idle_probability):
        chain = "channel_kinds" if scenario.channel_kinds else "idle_to_idle and busy_to_idle"
        source = chain if trace is None else "trace"
        raise ValueError(f"idle_probability follows from {source} here: change that instead")


def _check_series(scenario: Any) -> None:
    """Check each series' number of columns, and refuse settings of the draws that it replaces."""
    widths = {
        "demand_series": (scenario.areas, ", or one per area"),
        "leasing_price_series": (1, ""),
        "gain_series": (scenario.areas * scenario.channels, ", or one per area and channel"),
    }
    replaced = {
        "leasing_prices": "leasing_price_series",
        "leasing_price_probabilities": "leasing_price_series",
        "leasing_price_persistence": "leasing_price_series",
        "gain_scale": "gain_series",
        "gain_distribution": "gain_series",
        "gain_correlation": "gain_series",
    }
    for name, (width, or_each) in widths.items():
        if (series := getattr(scenario, name)) and series.values.shape[1] not in (1, width):
            raise ValueError(
                f"{name} must have one column{or_each} ({width}), not {series.values.shape[1]}"
            )
    for name, source in replaced.items():
        usual = [getattr(type(scenario), name)]
        if name == "gain_scale":
            usual.append(USUAL_GAIN_SCALE)
        if getattr(scenario, source) and getattr(scenario, name) not in usual:
            raise ValueError(f"{name} has no effect beside {source}: leave it at its default")


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def _widths(rows: Sequence[object]) -> set[int]:
    return {len(row) if is_list(row) else 0 for row in rows}


def _kinds(name: str, rows: object, columns: dict[str, Range]) -> _Rows:
    if not is_list(rows) or _widths(rows) != {len(columns)} or len(rows) > MAX_KINDS:
        raise ValueError(f"{name} must have 1 to {MAX_KINDS} rows of ({', '.join(columns)})")
    return tuple(
        tuple(
            allowed.number(f"each {column} in {name}", value)
            for (column, allowed), value in zip(columns.items(), row, strict=True)
        )
        for row in rows
    )


def _deadlines(name: str, value: object, areas: int) -> int | tuple[int, ...]:
    allowed = Range(0, MAX_DEADLINE)
    slots = allowed.per_item(name, value, areas, "area")
    if isinstance(slots, tuple):
        return tuple(allowed.integer(f"each entry of {name}", entry) for entry in slots)
    return allowed.integer(name, value)


def _gain_scale(name: str, value: object, areas: int, channels: int) -> object:
    if is_list(value) and any(is_list(row) for row in value):
        if len(value) != areas or not all(is_list(row) for row in value):
            raise ValueError(f"{name} as a table must have one list per area ({areas})")
        return tuple(_SIZE.per_item(name, row, channels, "channel") for row in value)
    count = areas if is_list(value) and len(value) == areas else channels
    scales = _SIZE.per_item(name, value, count, f"area ({areas}), or one per channel")
    if areas == channels and np.ptp(scales):
        raise ValueError(
            f"with {areas} areas and {channels} channels, a flat {name} could have one number per "
            "area or one per channel: give each area a list with one number per channel"
        )
    return scales


def _demand_table(name: str, table: object, max_price: float, markets: int) -> _Rows:
    if not is_list(table) or _widths(table) not in ({2}, {1 + markets}) or len(table) > 10_000:
        raise ValueError(
            f"{name} must have 1 to 10000 rows, all (price, rate) or all a price and one rate "
            f"per market state ({markets})"
        )
    rows = tuple(_AMOUNT.numbers(name, row) for row in table)
    for earlier, later in pairwise(rows):
        if later[0] <= earlier[0] or np.greater(later[1:], earlier[1:]).any():
            raise ValueError(
                f"in {name} prices must rise and rates must not, but {later} follows {earlier}"
            )
    price, *rates = rows[-1]
    if price > max_price or (price == max_price and any(rates)):
        raise ValueError(
            f"{name} must have prices in [0, {max_price:g}] and no demand at max_price, but ends "
            f"with {rows[-1]}: raise max_price, or end with a rate of 0"
        )
    return rows


def _file_sizes(name: str, value: object) -> tuple[tuple[int, int], ...]:
    pairs: Sequence[Any] = value if is_list(value) and any(map(is_list, value)) else [value]
    if len(pairs) > 10_000 or not all(is_list(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            f"{name} must hold (smallest, largest) for each of 1 to 10000 applications"
        )
    smallest = [Range(1, 1e6).integer(f"a smallest size in {name}", low) for low, _ in pairs]
    return tuple(
        (low, Range(low, 1e6).integer(f"a largest size in {name}", high))
        for low, (_, high) in zip(smallest, pairs, strict=True)
    )
