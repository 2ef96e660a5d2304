"""PMC's trade-off between profit and delay, over V."""

from cvno_baselines.measuring.units import usual_V
from cvno_baselines.roster import pmc_in_trials
from cvno_baselines.tuning import V_at, significant, trial
from cvno_train.comparison.contest import Contest, Played
from cvno_train.comparison.rows import estimates, json_numbers
from cvno_train.comparison.schema import Row

_FIGURES = ("profit", "backlog", "delay")


def rungs_of(contest: Contest) -> tuple[int, ...]:
    return (-20, -16, -12, -8, 0, 8, 16) if contest.effort >= 1 else (-16, -8, 8)


def values_to_play(contest: Contest, best: float) -> list[float]:
    """Return those around the `best` V. It is among them unless PMC's own row gives its point."""
    values = {V_at(contest.practice, rung) for rung in rungs_of(contest)}
    if not min(values) <= best <= max(values):
        values = {significant(value * best / usual_V(contest.practice), 3) for value in values}
    return sorted(values - {best} if contest.worlds_differ else values | {best})


def play_point(contest: Contest, V: float) -> Played:
    """Use the tuning seeds if they will do, since the search has played most values there."""
    make = pmc_in_trials(contest.effort)
    if contest.worlds_differ:
        brief = contest._replace(lengths=contest.lengths._replace(max_slots=contest.lengths.slots))
        result = brief.play(make(contest.scenario, V))
        means = {name: getattr(result, name).mean for name in _FIGURES}
    else:
        tried = trial(contest.practice, make, V, contest.effort)
        means = {name: getattr(tried, name) for name in _FIGURES}
    return {"point": {"V": V} | {name: json_numbers(mean) for name, mean in means.items()}}


def point_of(row: Row, V: float) -> dict[str, float]:
    return {"V": V} | {name: json_numbers(estimates(row)[name].mean) for name in _FIGURES}
