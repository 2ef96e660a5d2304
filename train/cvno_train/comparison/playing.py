"""The work of a comparison: tuning a baseline, playing a match, and finding the bounds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines import (
    PMC,
    CollisionShield,
    PlaceholderPMC,
    PMCPlus,
)
from cvno_baselines.agent import Agent
from cvno_baselines.bound.upper_bound import NoBoundError, bound_of
from cvno_baselines.controllers.held_out import STRANGERS
from cvno_baselines.controllers.registry import Baseline
from cvno_baselines.controllers.shield import is_guaranteed
from cvno_baselines.controllers.tuning.trials import idle_score
from cvno_baselines.evaluation.steady_state import THE_AGENT
from cvno_baselines.learned.frozen import unchanged
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.learned.training_task import was_calibrated_anew
from cvno_baselines.simulation.changes import CHANGED
from cvno_baselines.simulation.seeds import training_scenario
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_gym import Scenario
from cvno_train.comparison.config import EvaluationConfig, TaskResult
from cvno_train.comparison.rows import row_of
from cvno_train.comparison.schema import Row, StoredBound
from cvno_train.loading.importing import USER_FAILURES, describe_failure

_STYLES = ("guided", "direct", "threshold", "plain", "recurrent", "model-free", "model-free plain")
_TRUSTING = "it trusts the scenario's probabilities, which this trace or process need not follow"
_LEARNING = "its collision prices move as it plays, and may need a longer --burn-in"


class BaselinePlayer(NamedTuple):
    """An entry of the table of baselines, with the keywords that tuning has found for it."""

    name: str
    keywords: dict[str, Any]

    def as_made(self, config: EvaluationConfig) -> Agent:
        baseline = config.all_baselines[self.name]
        return baseline.make(config.task_of(baseline).scenario, **self.keywords)

    def agent(self, config: EvaluationConfig) -> Agent:
        if config.all_baselines[self.name].role == "retuned":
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
    original: BaselinePlayer

    def agent(self, config: EvaluationConfig) -> Agent:
        original = self.original.as_made(config)
        assert isinstance(original, PlaceholderPMC)
        return _for_this_point(STRANGERS[self.name].applied_to(original), config)


def _for_this_point(agent: Agent, config: EvaluationConfig) -> Agent:
    """Return the agent ready to play this point: in a frozen study, converted but not retuned."""
    return (
        unchanged(agent, config.training_task.scenario, config.scenario) if config.frozen else agent
    )


def tune(config: EvaluationConfig, name: str) -> TaskResult:
    baseline = config.all_baselines[name]
    assert not isinstance(baseline.tune, Baseline)
    scenario, penalty = config.task_of(baseline)
    return {"tuned": baseline.tune(training_scenario(scenario), penalty, config.effort)}


def play_match(
    config: EvaluationConfig, player: Player, rival: Player | HeldOutRival | None
) -> TaskResult:
    """Evaluate `player` against `rival`, or without a rival in control of all the operators.

    A failure in a match with an agent that is not a baseline is returned as an error, and not
    raised.
    """
    try:
        return {"row": _row(config, player, rival)}
    except USER_FAILURES as error:
        if isinstance(player, UserPlayer) or isinstance(rival, UserPlayer):
            return {"error": describe_failure(error)}
        raise


def _row(config: EvaluationConfig, player: Player, rival: Player | HeldOutRival | None) -> Row:
    """Play a match, and return the player's row without its names."""
    scenario = config.scenario
    agent, rivals = player.agent(config), [] if rival is None else [rival.agent(config)]
    if isinstance(player, UserPlayer):
        result = config.play(agent, rivals)
        return row_of(result, _kind_of(agent), "guest") | {
            "change": CHANGED if THE_AGENT in result.changed else None,
            "on_lagrangian": _on_lagrangian(agent),
            "shielded": is_guaranteed(agent),
            "calibrated_anew": was_calibrated_anew(agent),
        }
    baseline = config.all_baselines[player.name]
    own = config._replace(scenario=scenario.replace(**baseline.changes))
    row = row_of(own.play(agent, rivals), baseline.kind, baseline.role)
    known = "" if config.frozen else _remedy(agent, scenario)
    return row | {"remedy": baseline.remedy or known}


def _on_lagrangian(agent: Agent) -> bool | None:
    """Say whether an agent learned from `LagrangianReward`, or `None` if that is not known."""
    inner = agent.agent if is_guaranteed(agent) else agent
    if hasattr(inner, "get_env"):  # Behind that reward, a model would be a `PolicyAgent`.
        return False
    return inner.provenance.on_lagrangian if isinstance(inner, PolicyAgent) else None


def _kind_of(agent: Agent) -> str:
    style = getattr(agent.agent if is_guaranteed(agent) else agent, "style", None)
    return style if style in _STYLES else "own"


def _remedy(agent: Agent, scenario: Scenario) -> str:
    """Say what is known of why a baseline would collide too often."""
    learns = getattr(agent, "exploration", None) is not None
    if (
        isinstance(agent, PMC | PMCPlus | PlaceholderPMC)
        and not learns
        and (scenario.trace or scenario.process)
    ):
        return _TRUSTING
    return _LEARNING if isinstance(agent, PMCPlus | PlaceholderPMC) else ""


def find_bounds(config: EvaluationConfig) -> TaskResult:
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
    if config.scenario.extra_limit_names or config.scenario.has_deadlines:
        return {
            "bounds": bounds,
            "idle_score": idle_score(config.training_scenario, config.penalty),
        }
    return {"bounds": bounds}
