"""PMC's trade-off between profit and delay, over V."""

from cvno_baselines.measuring.units import usual_V
from cvno_baselines.roster import pmc_in_trials
from cvno_baselines.tuning import V_at, significant, trial
from cvno_train.comparison.contest import Contest, Played
from cvno_train.comparison.rows import json_numbers

FIGURES = ("profit", "backlog", "delay")
_RUNGS, _ROUGH_RUNGS = (-20, -16, -12, -8, 0, 8, 16), (-16, -8, 8)


def trace_curve(contest: Contest, best: float, at_best: dict[str, float]) -> Played:
    """Measure PMC around its `best` V, whose row has the figures `at_best`.

    The tuning seeds do if they can, since the search has played most of the values there.
    """
    practice, effort, make = contest.practice, contest.effort, pmc_in_trials(contest.effort)
    values = {V_at(practice, rung) for rung in (_RUNGS if effort >= 1 else _ROUGH_RUNGS)}
    if not min(values) <= best <= max(values):
        values = {significant(value * best / usual_V(practice), 3) for value in values}
    brief = contest._replace(lengths=contest.lengths._replace(max_slots=contest.lengths.slots))

    def means(V: float) -> dict[str, float]:
        if not contest.worlds_differ:
            tried = trial(practice, make, V, effort)
            return {name: json_numbers(getattr(tried, name)) for name in FIGURES}
        if best == V:
            return at_best
        result = brief.play(make(contest.scenario, V))
        return {name: json_numbers(getattr(result, name).mean) for name in FIGURES}

    return {"pmc_curve": [{"V": V} | means(V) for V in sorted({*values, best})]}
