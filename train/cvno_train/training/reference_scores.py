"""How a run stands against the controllers: while it trains, and when it has ended."""

from collections.abc import Sequence
from typing import TypedDict

from cvno_baselines import PMC, PlaceholderPMC
from cvno_baselines.agent import Agent
from cvno_baselines.controllers.registry import CARTEL, best_controller, field_of
from cvno_baselines.controllers.tuning.one_setting import tuned_V
from cvno_baselines.evaluation.steady_state import measure
from cvno_baselines.simulation import effort
from cvno_baselines.simulation.units import decimals
from cvno_baselines.simulation.verdict import BREAKS
from cvno_gym import Scenario
from cvno_gym.system.progress import show_progress
from cvno_train.training.validation import validate

_NOTHING = 0.01  # An agent with at most this share of the controller's revenue sells "nothing".


class FinalCheck(TypedDict):
    """The finished agent against the best controller, on seeds that selected or tuned neither."""

    controller: str
    score: float
    lead: float
    half_width: float
    """The half width of the 95% interval of `lead`, paired by seed."""
    worst_ratio: float
    over_a_limit: bool
    sells_nothing: bool


def starting_controller(scenario: Scenario, rivals: str | None) -> type[PlaceholderPMC]:
    """Return the class of the controller that a learner starts from, and is compared with.

    With `rivals="self"` the controller has no memory of its rivals, so that any collusion is
    learned.
    """
    if rivals == "cartel":
        return CARTEL
    return best_controller(scenario, remembers=rivals != "self")


def scores_to_beat(
    scenario: Scenario,
    controller: type[PlaceholderPMC],
    penalty: float,
    self_play: bool,
    rivals: Sequence[Agent] = (),
) -> tuple[dict[str, float], float]:
    """Return the V and the validation score of roughly tuned PMC, and a controller's score."""
    with show_progress("tuning PMC"):
        pmc = PMC(scenario, tuned_V("PMC", scenario, penalty, effort.ROUGH)[0])
    of_pmc, of_controller = (
        validate(agent, scenario, penalty, self_play=self_play, rivals=rivals)["score"]
        for agent in (pmc, controller(scenario, penalty))
    )
    return {"V": pmc.V, "score": of_pmc}, of_controller


def check(
    agent: Agent, scenario: Scenario, backlog_penalty: float, rivals: Sequence[Agent] = ()
) -> FinalCheck:
    rivals = rivals or field_of(scenario, backlog_penalty)
    kind, lengths = best_controller(scenario), effort.final_check(scenario)
    own, other = (
        measure(each, scenario, backlog_penalty, lengths, rivals)
        for each in (agent, kind(scenario, backlog_penalty))
    )
    lead = own.minus(other).score
    return FinalCheck(
        controller=kind.__name__,
        score=own.score.mean,
        lead=lead.mean,
        half_width=lead.half_width,
        worst_ratio=own.worst_ratio.mean,
        over_a_limit=own.verdict == BREAKS,
        sells_nothing=own.revenue.mean <= _NOTHING * other.revenue.mean,
    )


def in_words(check: FinalCheck) -> str:
    """Say what the final check found, with any fault spelled out."""
    places, name = decimals(check["score"] - check["lead"]), check["controller"]
    lead = f"{abs(check['lead']):.{places}f} ± {check['half_width']:.{places}f}"
    words = [f"it is level with {name}, the best controller"]
    if check["lead"] > check["half_width"]:
        words = [f"it leads {name}, the best controller, by {lead}"]
    if check["lead"] < -check["half_width"]:
        words = [f"it scores LESS than {name}, the best controller, by {lead}"]
    if check["over_a_limit"]:
        words.append(f"it BREAKS a limit, at {check['worst_ratio']:.2f} times what is allowed")
    if check["sells_nothing"]:
        words.append("it sells NOTHING, or next to it")
    return "; ".join(words)
