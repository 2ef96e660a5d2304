"""The work of a comparison: tuning, playing a match, tracing PMC's curve, and the bounds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines import CollisionShield, PlaceholderPMC
from cvno_baselines.agent import Agent
from cvno_baselines.bound.upper_bound import NoBoundError, bound_of
from cvno_baselines.controllers.held_out import STRANGERS
from cvno_baselines.controllers.registry import Baseline, Tuned
from cvno_baselines.controllers.shield import is_guaranteed
from cvno_baselines.controllers.tuning.one_setting import V_at, pmc_in_trials, trial
from cvno_baselines.controllers.tuning.trials import idle_score
from cvno_baselines.evaluation.steady_state import THE_AGENT
from cvno_baselines.learned.frozen import unchanged
from cvno_baselines.learned.training_task import was_calibrated_anew
from cvno_baselines.simulation.changes import CHANGED
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.simulation.units import significant, usual_V
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_gym import Scenario
from cvno_gym.scenario import recordings_of
from cvno_train.comparison.config import EvaluationConfig
from cvno_train.comparison.rows import estimates, json_numbers, row_of
from cvno_train.comparison.schema import Results, Row, StoredBound
from cvno_train.loading.importing import USER_FAILURES, describe_failure

_STYLES = ("guided", "direct", "threshold", "plain", "recurrent", "model-free", "model-free plain")
_CURVE_FIGURES = ("profit", "backlog", "delay")


class BaselinePlayer(NamedTuple):
    """An entry of the table of baselines, with the keywords that tuning has found for it."""

    name: str
    keywords: dict[str, Any]

    def as_made(self, config: EvaluationConfig) -> Agent:
        baseline = config.baselines[self.name]
        return baseline.make(config.task_of(baseline).scenario, **self.keywords)

    def agent(self, config: EvaluationConfig) -> Agent:
        if config.baselines[self.name].role == "retuned":
            return self.as_made(config)
        return _for_this_point(self.as_made(config), config)


class UserPlayer(NamedTuple):
    """An agent that is not a baseline, behind a shield if it has an `allowance`."""

    make: Callable[[Scenario], Agent]
    allowance: float | None

    def agent(self, config: EvaluationConfig) -> Agent:
        agent = _for_this_point(self.make(config.training_task.scenario), config)
        if self.allowance is None:
            return agent
        return CollisionShield(agent, config.scenario, self.allowance)


Player = BaselinePlayer | UserPlayer


class HeldOutRival(NamedTuple):
    """One of the held-out `STRANGERS`, with the tuned baseline that it is a perturbed copy of."""

    name: str
    original: str
    keywords: dict[str, Any]

    def agent(self, config: EvaluationConfig) -> Agent:
        original = BaselinePlayer(self.original, self.keywords).as_made(config)
        assert isinstance(original, PlaceholderPMC)
        return _for_this_point(STRANGERS[self.name].applied_to(original), config)


def _for_this_point(agent: Agent, config: EvaluationConfig) -> Agent:
    """Return the agent ready to play this point: in a frozen study, converted but not retuned."""
    return (
        unchanged(agent, config.training_task.scenario, config.scenario) if config.frozen else agent
    )


def tune(config: EvaluationConfig, name: str) -> Tuned:
    baseline = config.baselines[name]
    assert not isinstance(baseline.tune, Baseline)
    scenario, penalty = config.task_of(baseline)
    return baseline.tune(training_scenario(scenario), penalty, config.effort)


def play_match(
    config: EvaluationConfig, player: Player, rival: Player | HeldOutRival | None
) -> Row | str:
    """Evaluate `player` against `rival`, or without a rival in control of all the operators.

    A failure in a match with an agent that is not a baseline is returned as text, and not raised.
    """
    try:
        return _row(config, player, rival)
    except USER_FAILURES as error:
        if isinstance(player, UserPlayer) or isinstance(rival, UserPlayer):
            return describe_failure(error)
        raise


def _row(config: EvaluationConfig, player: Player, rival: Player | HeldOutRival | None) -> Row:
    """Play a match, and return the player's row without its names."""
    scenario = config.scenario
    agent, rivals = player.agent(config), [] if rival is None else [rival.agent(config)]
    if isinstance(player, UserPlayer):
        result = config.play(agent, rivals)
        return row_of(result, _kind_of(agent), "guest") | {
            "change": CHANGED if THE_AGENT in result.changed else None,
            "shielded": is_guaranteed(agent),
            "calibrated_anew": was_calibrated_anew(agent),
        }
    baseline = config.baselines[player.name]
    own = config._replace(scenario=scenario.replace(**baseline.changes))
    row = row_of(own.play(agent, rivals), baseline.kind, baseline.role)
    return row | {"remedy": baseline.remedy}


def _kind_of(agent: Agent) -> str:
    style = getattr(agent.agent if is_guaranteed(agent) else agent, "style", None)
    return style if style in _STYLES else "own"


def values_of_V(config: EvaluationConfig, best: float) -> list[float]:
    """Return the values of V at which to trace PMC's curve, around the `best` V.

    `best` is among them, unless PMC's own row of results supplies that point.
    """
    rungs = (-20, -16, -12, -8, 0, 8, 16) if config.effort >= 1 else (-16, -8, 8)
    values = {V_at(config.training_scenario, rung) for rung in rungs}
    if not min(values) <= best <= max(values):
        values = {
            significant(value * best / usual_V(config.training_scenario), 3) for value in values
        }
    return sorted(values - {best} if config.worlds_differ else values | {best})


def play_pmc(config: EvaluationConfig, V: float) -> dict[str, float]:
    """Return PMC's mean profit, backlog and delay at one V.

    The tuning seeds are used where they are representative, since the search for V has already
    played most values on them.
    """
    if config.worlds_differ:
        lengths = config.lengths._replace(max_slots=config.lengths.slots)
        if lengths.control_variates and not recordings_of(config.scenario):
            lengths = lengths._replace(burn_in=min(lengths.burn_in, 500))  # Any slots will do.
        result = config._replace(lengths=lengths).play(pmc_in_trials(config.scenario, V))
        means = {name: getattr(result, name).mean for name in _CURVE_FIGURES}
    else:
        tried = trial(config.training_scenario, pmc_in_trials, V, config.effort)
        means = {"profit": tried.earned, "backlog": tried.backlog, "delay": tried.delay}
    return {"V": V} | {name: json_numbers(mean) for name, mean in means.items()}


def point_of(row: Row, V: float) -> dict[str, float]:
    return {"V": V} | {name: json_numbers(estimates(row)[name].mean) for name in _CURVE_FIGURES}


def find_bounds(config: EvaluationConfig) -> Results:
    """Return the upper bounds on the score and on the profit.

    Under drop limits or extra limits, also return the score of selling nothing, which is the least
    that a baseline must reach.
    """
    bounds: dict[str, StoredBound] = {}
    for name, penalty in (("score", config.penalty), ("profit", 0.0)):
        try:
            bound = bound_of(config.scenario, penalty, config.effort)
            value, error, why_not = bound.value, bound.error, None
            tolerated = bound.at(np.minimum(TOLERANCE * bound.limits, 1))
        except NoBoundError as obstacle:
            value, error, tolerated, why_not = None, None, None, str(obstacle)
        bounds[name] = {"value": value, "error": error, "tolerated": tolerated, "why_not": why_not}
    idle = None
    if config.scenario.extra_limit_names or config.scenario.has_deadlines:
        idle = idle_score(config.training_scenario, config.penalty)
    return {"bounds": bounds, "idle_score": idle}
