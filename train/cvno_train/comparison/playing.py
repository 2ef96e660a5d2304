"""The work of a comparison: tuning a baseline, playing a match, and finding the bounds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines import PMC, CollisionShield, PlaceholderPMC, PMCPlus
from cvno_baselines.agent import Agent
from cvno_baselines.bound.upper_bound import NoBoundError, bound_of
from cvno_baselines.learned.frozen import unchanged
from cvno_baselines.measuring.seeds import practice_scenario
from cvno_baselines.measuring.verdict import TOLERANCE
from cvno_baselines.roster import Baseline
from cvno_baselines.shield import is_guaranteed
from cvno_baselines.stack.made_for import was_calibrated_anew
from cvno_baselines.strangers import STRANGERS
from cvno_baselines.tuning import idle_score
from cvno_gym import Scenario
from cvno_train.comparison.contest import Contest, Played
from cvno_train.comparison.rows import row_of
from cvno_train.comparison.schema import Bound, Row
from cvno_train.importing import USER_FAILURES, describe_failure

_STYLES = ("guided", "direct", "threshold", "plain", "recurrent")
_TRUSTING = "it trusts the scenario's probabilities, which this trace or process need not follow"
_LEARNING = "its collision prices move as it plays, and may need a longer --burn-in"


class BaselinePlayer(NamedTuple):
    """An entry of the table of baselines, with the keywords that tuning has found for it."""

    name: str
    keywords: dict[str, Any]

    def at_home(self, contest: Contest) -> Agent:
        baseline = contest.baselines[self.name]
        return baseline.make(contest.home_of(baseline).scenario, **self.keywords)

    def agent(self, contest: Contest) -> Agent:
        if contest.baselines[self.name].role == "retuned":
            return self.at_home(contest)
        return _brought(self.at_home(contest), contest)


class GuestPlayer(NamedTuple):
    """Any other agent, behind a shield if it has an `allowance`."""

    make: Callable[[Scenario], Agent]
    allowance: float | None

    def agent(self, contest: Contest) -> Agent:
        agent = _brought(self.make(contest.home.scenario), contest)
        if self.allowance is None:
            return agent
        return CollisionShield(agent, contest.scenario, self.allowance)


Player = BaselinePlayer | GuestPlayer


class Stranger(NamedTuple):
    """One of the `STRANGERS`, with the rival of the field that it is a variation of."""

    name: str
    original: BaselinePlayer

    def agent(self, contest: Contest) -> Agent:
        original = self.original.at_home(contest)
        assert isinstance(original, PlaceholderPMC)
        return _brought(STRANGERS[self.name].applied_to(original), contest)


def _brought(agent: Agent, contest: Contest) -> Agent:
    return unchanged(agent, contest.home.scenario, contest.scenario) if contest.frozen else agent


def tune(contest: Contest, name: str) -> Played:
    baseline = contest.baselines[name]
    assert not isinstance(baseline.tune, Baseline)
    scenario, penalty = contest.home_of(baseline)
    return {"tuned": baseline.tune(practice_scenario(scenario), penalty, contest.effort)}


def play_match(contest: Contest, player: Player, rival: Player | Stranger | None) -> Played:
    """Play one against the other. Without a rival it has all seats, of which there may be one."""
    try:
        return {"row": _row(contest, player, rival)}
    except USER_FAILURES as error:
        if isinstance(player, GuestPlayer) or isinstance(rival, GuestPlayer):
            return {"error": describe_failure(error)}
        raise


def _row(contest: Contest, player: Player, rival: Player | Stranger | None) -> Row:
    """Return a row that lacks only its names."""
    scenario = contest.scenario
    agent, rivals = player.agent(contest), [] if rival is None else [rival.agent(contest)]
    if isinstance(player, GuestPlayer):
        row = row_of(contest.play(agent, rivals), _kind_of(agent), "guest")
        return row | {
            "shielded": is_guaranteed(agent),
            "calibrated_anew": was_calibrated_anew(agent),
        }
    baseline = contest.baselines[player.name]
    own = contest._replace(scenario=scenario.replace(**baseline.changes))
    row = row_of(own.play(agent, rivals), baseline.kind, baseline.role)
    known = "" if contest.frozen else _remedy(agent, scenario)
    return row | {"remedy": baseline.remedy or known}


def _kind_of(guest: Agent) -> str:
    style = getattr(guest.agent if is_guaranteed(guest) else guest, "style", None)
    return style if style in _STYLES else "own"


def _remedy(baseline: Agent, scenario: Scenario) -> str:
    """Say what is known of why a baseline would collide too often."""
    learns = getattr(baseline, "exploration", None) is not None
    if isinstance(baseline, PMC | PMCPlus) and not learns and (scenario.trace or scenario.process):
        return _TRUSTING
    return _LEARNING if isinstance(baseline, PMCPlus) else ""


def find_bounds(contest: Contest) -> Played:
    """Return the most that can be scored, and under limits that tuning must keep, the least."""
    bounds: dict[str, Bound] = {}
    for name, penalty in (("score", contest.penalty), ("profit", 0.0)):
        try:
            bound = bound_of(contest.scenario, penalty, contest.effort)
            value, error, why_not = bound.value, bound.error, None
            tolerated = bound.at(np.minimum(TOLERANCE * bound.limits, 1))
        except NoBoundError as obstacle:
            value, error, tolerated, why_not = None, None, None, str(obstacle)
        bounds[name] = {"value": value, "error": error, "tolerated": tolerated, "why_not": why_not}
    if contest.scenario.extra_limits or contest.scenario.has_deadlines:
        return {"bounds": bounds, "idle_score": idle_score(contest.practice, contest.penalty)}
    return {"bounds": bounds}
