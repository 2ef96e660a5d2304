"""How long the runs behind tuning, calibration and validation are, for a scenario.

Lengths follow an estimate of the work rather than the clock, so that results do not depend on the
machine. An `effort` below 1 is the share of the usual work that a rough result may take.

Hidden kinds, long days and series last so long that only many seeds show them in their true
proportions. So in such a scenario, the trials of tuning have more seeds, and fewer slots on each.
"""

import numpy as np

from cvno_baselines.simulation.control_variates import fewest_slots
from cvno_baselines.simulation.lengths import Lengths, relative_cost
from cvno_baselines.simulation.luck import is_all_known
from cvno_baselines.simulation.seeds import CALIBRATION, TUNING
from cvno_gym import Scenario, Series
from cvno_gym.scenario import series_of

ROUGH = 0.12
"""The effort of `--quick`."""
_LONGEST_DAY = 2000  # The longest day, in slots, that a trial on a few seeds repeats enough.
_FEWEST_ROWS = 1000  # A trace or series with fewer rows gets a caveat about its own sampling error.


def _on_tuning_seeds(count: int, burn_in: int, slots: int, controlled: bool = False) -> Lengths:
    """Return a run on the first `count` tuning seeds, which is `controlled` by control variates."""
    return Lengths(
        tuple(range(TUNING, TUNING + count)), burn_in, slots, control_variates=controlled
    )


def V_trial(scenario: Scenario, effort: float) -> Lengths:
    """Return the run that tries one V."""
    plain = _setting_trial(scenario, effort, 16_000)._replace(control_variates=True)
    if not can_be_short(scenario):
        return plain
    if _changes_slowly(scenario):
        return plain._replace(seeds=plain.seeds[: len(plain.seeds) // 2])
    return plain._replace(slots=max(plain.slots // 6, 1000)) if effort >= 1 else plain


def price_trial(scenario: Scenario, effort: float) -> Lengths:
    """Return the run that tries one fixed price.

    Control variates cannot shorten it: a price that is too low shows only as its queue builds up.
    """
    return _setting_trial(scenario, effort, 2500)


def _setting_trial(scenario: Scenario, effort: float, slots: int) -> Lengths:
    """Return a plain run for one setting, given its slots in the paper's scenario."""
    seeds, burn_in = 8 if effort >= 1 else 2, 500
    if _changes_slowly(scenario):
        return _on_tuning_seeds(8 * seeds, burn_in, 1000)
    slots = int(np.clip(slots / relative_cost(scenario), 1000, slots) * effort**0.5)
    return _on_tuning_seeds(seeds, burn_in, max(slots, 1000))


def constants_trial(scenario: Scenario, effort: float, short: bool) -> Lengths:
    """Return the run that tries one set of `PlaceholderPMC`'s constants.

    A `short` run has control variates in place of many of its slots, where that saves any.
    """
    work = effort / relative_cost(scenario)
    if _changes_slowly(scenario):
        plain = _on_tuning_seeds(int(np.clip(96 * work, 8, 96)), 100, 650)
        shorter = _on_tuning_seeds(len(plain.seeds) // 2, 100, 700)
    else:
        slots = int(np.clip(22_000 * work, 500, 44_000 if scenario.has_deadlines else 22_000))
        plain = _on_tuning_seeds(2, slots // 10, slots)
        shorter = _on_tuning_seeds(4, max(slots // 50, 200), slots // 5)
    seeds = len(shorter.seeds)
    slots = max(shorter.slots, fewest_slots(scenario, seeds))
    if short and seeds * (shorter.burn_in + slots) < len(plain.seeds) * plain.slots:
        return shorter._replace(slots=slots, control_variates=True)
    return plain


def can_be_short(scenario: Scenario) -> bool:
    """Say whether control variates take out most of a trial's noise. They cannot that of drops."""
    return is_all_known(scenario) and not scenario.has_deadlines


def validation(scenario: Scenario, control_variates: bool = True) -> Lengths:
    """Return the run that scores a checkpoint of training."""
    slots = int(np.clip(1500 / relative_cost(scenario), 200, 1500))
    scored = slots // 2 if control_variates and can_be_short(scenario) else slots
    return _on_tuning_seeds(64, slots // 3, max(scored, 200), control_variates)


def final_check(scenario: Scenario) -> Lengths:
    """Return the run that judges a finished agent, on seeds that no other run has played."""
    length = validation(scenario)
    return length.shifted(1000)._replace(burn_in=3 * length.burn_in)


def demonstration(scenario: Scenario) -> Lengths:
    """Return the run in which the tuned controller shows a learner its steady state."""
    slots = int(np.clip(200 / relative_cost(scenario), 20, 200))
    return _on_tuning_seeds(128, 200, slots)


def calibration_seeds(scenario: Scenario, compiled: bool) -> range:
    """Return the seeds that share a calibration's slots. Uncompiled agents need a large batch."""
    count = 256 if _changes_slowly(scenario) else 4 if compiled else 32
    return range(CALIBRATION, CALIBRATION + count)


def slow_series(scenario: Scenario, slots: int) -> dict[str, Series]:
    """Return the varying series whose period is longer than half of `slots`."""
    return {name: s for name, s in _varying(scenario).items() if 2 * s.period > slots}


def data_caveats(scenario: Scenario, slots: int) -> list[str]:
    """Return a sentence for each thing that a run of `slots` on measured data cannot show."""
    caveats = [
        f"{name} takes {series.period:,} slots to play, so a seed's {slots:,} are too few to show "
        "whether the backlog has settled, and intervals are wide: raise slots to "
        f"{2 * series.period:,}"
        for name, series in slow_series(scenario, slots).items()
    ]
    rows = {name: len(series.replayed) for name, series in _varying(scenario).items()}
    if scenario.trace is not None:
        rows["trace"] = len(scenario.trace.replayed)
    return caveats + [
        f"{name} has only {count:,} rows to score on, which all seeds replay: the intervals cover "
        "the simulation's luck, and other rows may give scores far outside them"
        for name, count in rows.items()
        if count < _FEWEST_ROWS
    ]


def _varying(scenario: Scenario) -> dict[str, Series]:
    return {name: s for name, s in series_of(scenario).items() if np.ptp(s.values, 0).any()}


def _changes_slowly(scenario: Scenario) -> bool:
    long_days = scenario.day_amplitude > 0 and scenario.day_slots > _LONGEST_DAY
    return scenario.hidden or long_days or bool(slow_series(scenario, 2 * _LONGEST_DAY))
