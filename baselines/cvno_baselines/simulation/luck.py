"""The luck of a run: sums over its random draws, each with a mean that no action can change.

Most of a score's noise comes from these draws. `control_variates.py` takes that noise out.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from cvno_gym import Scenario
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bool, Float, Floats, Floats2D, Struct
from cvno_gym.scenario import GAIN_CAP, recordings_of, with_blank_functions
from cvno_gym.slot.model import model_of, probabilities
from cvno_gym.slot.step import State

_MOST_MARKET_GROUPS = 8


class Draws(Struct):
    """Sums over slots of what the world has drawn, for each seed."""

    counted: Bool  # If not, the sums stay 0 and cost no time.

    markets: Floats  # the slots in each group of market states, over all areas
    demand_kinds: Floats  # the slots in each kind of demand, over all areas
    channel_kinds: Floats2D  # (sensing channel, kind): the slots in that kind
    leasing_price: Floats  # of the price, and of its square
    offers: Float
    gains: Floats2D  # (band, power): of gain ÷ σ up to `GAIN_CAP`, and of its square
    day: Float  # of the sine of the time of day

    # Each of these adds up a draw less its expected value, given all that the agent could know:
    arrivals: Floats  # the packets that came; and that times the price, and times the backlog
    successes: Floats  # the sensed channels that were usable; and that weighted by their gains
    risks: Floats  # per sensing channel, the expected collisions

    # Working space, for the slot that is being played:
    idle_chance: Floats
    best_gain: Floats


class ChannelControls(NamedTuple):
    """The controls for the collisions on each sensing channel, with one row per seed."""

    risks: np.ndarray
    """The expected collisions, less what the chance that the channel was busy would give."""
    kinds: np.ndarray
    """On a third axis, the slots in each kind of the channel and of demand, less their mean."""


def empty_draws(scenario: Scenario, rows: int, counted: bool) -> Draws:
    model = model_of(scenario)
    kinds = len(model.kind_idle_shares) if model.channels_have_kinds else 0
    draws = Draws.zeros(
        rows,
        scenario.sensing_channels,
        markets=min(len(scenario.market_states), _MOST_MARKET_GROUPS),
        demand_kinds=len(scenario.demand_kinds or ()),
        channel_kinds=(scenario.sensing_channels, kinds),
        leasing_price=2,
        gains=(2, 2),
        arrivals=3,
        successes=2,
    )
    draws.counted = counted
    return draws


@separate(Draws, lambda draws: draws.counted.any())
def count_world(state: State, draws: Draws) -> None:
    """Add the draws of the slot that is about to be played."""
    model, world = state.model, state.world
    for area in range(model.areas):
        draws.markets[world.market[area] * len(draws.markets) // len(model.market_states)] += 1
        if len(draws.demand_kinds):
            draws.demand_kinds[world.demand_kind[area]] += 1
    draws.leasing_price[0] += world.leasing_price
    draws.leasing_price[1] += world.leasing_price**2
    if model.offers_vary:
        for channel in range(model.leasing_channels):
            draws.offers += world.offered[channel]
    if model.day_amplitude > 0:
        draws.day += math.sin(2 * math.pi * world.time_of_day / model.day_slots)

    sensing = model.sensing_channels
    for band, (first, last) in enumerate(((0, sensing), (sensing, model.channels))):
        total = squares = 0.0
        for area in range(model.areas):
            gains, scales = world.gain[area], model.gain_scales[area]
            for channel in range(first, last):
                relative = min(gains[channel] / scales[channel], GAIN_CAP)
                total, squares = total + relative, squares + relative**2
        draws.gains[band, 0] += total
        draws.gains[band, 1] += squares

    for channel in range(sensing):
        before = np.uint8(world.was_idle[channel])
        if model.channels_have_kinds:
            draws.channel_kinds[channel, world.channel_kind[channel]] += 1
            draws.idle_chance[channel] = model.kind_chances[before, world.channel_kind[channel]]
        else:
            draws.idle_chance[channel] = model.idle_chances[before, channel]
        best = 0.0
        for area in range(model.areas):
            cap = GAIN_CAP * model.gain_scales[area, channel]
            best = max(best, min(world.gain[area, channel], cap))
        draws.best_gain[channel] = best


@separate(Draws, lambda draws: draws.counted.any())
def count_surprises(state: State, draws: Draws) -> None:
    """Add how far the slot that has just been played fell from what its decision could expect."""
    model, decision, outcome = state.model, state.decision, state.outcome
    for area in range(model.areas):
        surprise = outcome.arrivals[area] + outcome.blocked[area] - outcome.expected_arrivals[area]
        draws.arrivals[0] += surprise
        draws.arrivals[1] += surprise * outcome.price[area]
        draws.arrivals[2] += surprise * (outcome.backlog[area] - outcome.arrivals[area])
    found = 1 - model.false_alarm[decision.technology]
    missed = model.missed_detection[decision.technology]
    usable = weighted = 0.0
    for channel in range(model.sensing_channels):
        # The world has moved on, so `was_idle` is the state in the slot that was played.
        idle, chance = state.world.was_idle[channel], draws.idle_chance[channel]
        sensed = decision.sense[channel]
        surprise = (idle & decision.found_idle[channel]) - sensed * chance * found
        usable, weighted = usable + surprise, weighted + surprise * draws.best_gain[channel]
        draws.risks[channel] += sensed * missed * (chance - idle)
    draws.successes[0] += usable
    draws.successes[1] += weighted


class Luck:
    """Turns a scenario's `Draws` into controls, which have the mean 0 whatever the agent does.

    A sum whose mean is not known exactly is left out. A recording has no known law, and a
    `max_users` that binds keeps the arrivals under their Poisson mean.
    """

    def __init__(self, scenario: Scenario) -> None:
        s, model = scenario, model_of(scenario)
        means: dict[str, np.ndarray | float] = {"markets": s.areas * _market_groups(s)}
        if s.demand_kinds:
            means["demand_kinds"] = s.areas / len(s.demand_kinds)
        if s.leasing_price_series is None:
            chances = probabilities(s.leasing_price_probabilities, s.leasing_prices)
            means["leasing_price"] = np.power.outer(s.leasing_prices, (1, 2)).T @ chances
        if model.offers_vary:
            means["offers"] = model.offer_chances.sum()
        if s.gain_series is None:
            links = s.areas * np.array([s.sensing_channels, s.leasing_channels])
            means["gains"] = np.outer(links, _capped_gain_moments(s))
        if s.day_amplitude > 0:
            means["day"] = 0.0
        if _knows_arrivals(s):
            means["arrivals"] = 0.0
        if s.trace is None:
            means["successes"] = 0.0
        self._means, self._areas, self._knows_channels = means, s.areas, s.trace is None
        parts = self._parts(empty_draws(s, 1, counted=False), 0)
        self.names = [f"{name} {n}" for name, part in parts.items() for n in range(part.size)]
        self.size = len(self.names)
        terms = means | {"day": 1.0, "channel_kinds": 0.0}
        self.term_sizes = np.hstack([np.full(parts[n].size, np.ravel(terms[n])) for n in parts])
        """For each control, about what one slot adds to its sum, before the mean is taken off."""
        self.is_surprise = np.array([n.startswith(("arrivals", "successes")) for n in self.names])
        """Which controls have the mean 0 given the past, and so are unrelated over time."""

    def controls(self, draws: Draws, slots: int | np.ndarray) -> np.ndarray:
        """Return a row of controls for each seed, from its draws over so many slots."""
        return np.hstack([*self._parts(draws, np.reshape(slots, (-1, 1))).values()])

    def _parts(self, draws: Draws, slots: int | np.ndarray) -> dict[str, np.ndarray]:
        seeds, channels, _ = draws.channel_kinds.shape
        parts = {
            name: getattr(draws, name).reshape(seeds, -1) - slots * np.ravel(mean)
            for name, mean in self._means.items()
        }
        return parts | {"channel_kinds": _centred(draws.channel_kinds.sum(1), channels * slots)}

    def channel_controls(self, draws: Draws, slots: int) -> ChannelControls:
        own = _centred(draws.channel_kinds, slots)
        demand = _centred(draws.demand_kinds, self._areas * slots)
        kinds = np.concatenate([own, demand[:, None].repeat(own.shape[1], 1)], 2)
        return ChannelControls(draws.risks * self._knows_channels, kinds)


def _centred(slots_by_kind: np.ndarray, slots: int | np.ndarray) -> np.ndarray:
    """Subtract from the slots in each kind their mean. All kinds are equally likely."""
    return slots_by_kind - slots / max(slots_by_kind.shape[-1], 1)


def luck_of(scenario: Scenario) -> Luck:
    return _cached_luck(with_blank_functions(scenario))


_cached_luck = functools.lru_cache(maxsize=16)(Luck)


def is_all_known(scenario: Scenario) -> bool:
    """Say whether every draw has a known law, so that control variates allow far shorter runs."""
    return scenario.process is None and not recordings_of(scenario) and _knows_arrivals(scenario)


def _knows_arrivals(scenario: Scenario) -> bool:
    """Say whether the cap on users is so high that their mean is that of the Poisson law."""
    if scenario.max_users is None:
        return True
    return scenario.max_users >= scenario.replace(max_users=None).user_cap


def _market_groups(scenario: Scenario) -> np.ndarray:
    """Return the probability of each group of neighbouring market states."""
    states = len(scenario.market_states)
    groups = np.arange(states) * min(states, _MOST_MARKET_GROUPS) // states
    return np.bincount(groups, probabilities(scenario.market_probabilities, scenario.market_states))


def _capped_gain_moments(scenario: Scenario) -> tuple[float, float]:
    """Return the means of gain ÷ σ and of its square, with that ratio capped at `GAIN_CAP`.

    Without the cap, the mean of a heavy-tailed control would rest on draws that few runs see.
    """
    if law := scenario.gain_distribution:

        def capped(draws: np.ndarray) -> np.ndarray:
            return np.minimum(draws / law.scale, GAIN_CAP)

        return law.expect(capped), law.expect(lambda draws: capped(draws) ** 2)
    mean = math.sqrt(math.pi / 2) * math.erf(GAIN_CAP / math.sqrt(2))
    return mean, -2 * math.expm1(-(GAIN_CAP**2) / 2)
