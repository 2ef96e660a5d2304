"""PMC's trade-off between profit and delay, over V."""

from cvno_baselines.controllers.tuning.one_setting import V_at, pmc_in_trials, trial
from cvno_baselines.simulation.units import significant, usual_V
from cvno_gym.inner import recordings_of
from cvno_train.comparison.config import EvaluationConfig, TaskResult
from cvno_train.comparison.rows import estimates, json_numbers
from cvno_train.comparison.schema import Row

_FIGURES = ("profit", "backlog", "delay")


def rungs_of(config: EvaluationConfig) -> tuple[int, ...]:
    return (-20, -16, -12, -8, 0, 8, 16) if config.effort >= 1 else (-16, -8, 8)


def values_to_play(config: EvaluationConfig, best: float) -> list[float]:
    """Return the values of V at which to trace PMC's curve, around the `best` V.

    `best` is among them, unless PMC's own row of results supplies that point.
    """
    values = {V_at(config.training_scenario, rung) for rung in rungs_of(config)}
    if not min(values) <= best <= max(values):
        values = {
            significant(value * best / usual_V(config.training_scenario), 3) for value in values
        }
    return sorted(values - {best} if config.worlds_differ else values | {best})


def play_point(config: EvaluationConfig, V: float) -> TaskResult:
    """Return PMC's mean profit, backlog and delay at one V.

    The tuning seeds are used where they are representative, since the search for V has already
    played most values on them.
    """
    if config.worlds_differ:
        lengths = config.lengths._replace(max_slots=config.lengths.slots)
        if lengths.control_variates and not recordings_of(config.scenario):
            lengths = lengths._replace(burn_in=min(lengths.burn_in, 500))  # Any slots will do.
        result = config._replace(lengths=lengths).play(pmc_in_trials(config.scenario, V))
        means = {name: getattr(result, name).mean for name in _FIGURES}
    else:
        tried = trial(config.training_scenario, pmc_in_trials, V, config.effort)
        means = {"profit": tried.earned, "backlog": tried.backlog, "delay": tried.delay}
    return {"point": {"V": V} | {name: json_numbers(mean) for name, mean in means.items()}}


def point_of(row: Row, V: float) -> dict[str, float]:
    return {"V": V} | {name: json_numbers(estimates(row)[name].mean) for name in _FIGURES}
