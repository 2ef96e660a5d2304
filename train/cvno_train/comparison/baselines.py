"""The tasks of a comparison: each baseline tuned and played, the bounds, and a guest played."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypedDict

from cvno_baselines.agent import Agent
from cvno_baselines.bound.upper_bound import NoBoundError, bound_of
from cvno_baselines.constants.meaning import described
from cvno_baselines.constants.search import search_constants, tuned_exploration
from cvno_baselines.controllers import PMC, LeaseOnly, PMCPlus, roughly_warm_pmc
from cvno_baselines.evaluation import Lengths, measure
from cvno_baselines.measuring.seeds import part_of, practice_scenario
from cvno_baselines.measuring.units import usual_V
from cvno_baselines.placeholder import AdaptivePMC, PlaceholderPMC
from cvno_baselines.shield import CollisionShield, is_guaranteed
from cvno_baselines.simple import FixedPrice, RandomAgent
from cvno_baselines.tuning import V_at, best_fixed_price, search_V, trial, warm_pmc
from cvno_gym import Scenario
from cvno_train.agents import AGENT_FAILURES, describe_failure
from cvno_train.comparison.rows import json_numbers, may_collide_too_often, row_of
from cvno_train.comparison.schema import Bound, Role, Row

_CURVE_RUNGS = (-20, -16, -12, -8, 0, 8, 16)
_CURVE_FIGURES = ("profit", "backlog", "delay")
_STYLES = ("guided", "direct", "threshold", "plain", "recurrent")
_ALLOWANCE = 10.0
_TRUSTING = "it trusts the scenario's probabilities, which AdaptivePMC and a shield do not"


class Played(TypedDict, total=False):
    """What a task returns. It has "rows", unless it has an "error"."""

    rows: list[Row]
    notes: list[str]
    pmc_curve: list[dict[str, float]]
    bounds: dict[str, Bound]
    error: str


Task = partial[Played]


class Contest(NamedTuple):
    """What all agents of one comparison share."""

    scenario: Scenario
    penalty: float
    lengths: Lengths
    effort: float
    """The share of the usual work that goes into tuning and bounds."""

    @property
    def practice(self) -> Scenario:
        return practice_scenario(self.scenario)

    def row(self, agent: Agent, label: str, kind: str, role: Role, setting: str = "") -> Row:
        """Play an agent, whose name is its label and its tuned setting."""
        result = measure(agent, part_of(self.scenario, "evaluation"), self.penalty, self.lengths)
        row = row_of(result, f"{label} {setting}" if setting else label, kind, role)
        return row | {"agent": label, "setting": setting, "remedy": _TRUSTING}


def baseline_tasks(contest: Contest) -> dict[str, Task]:
    """Return by name the work that all comparisons have, with the longest first."""
    hidden = {"AdaptivePMC": partial(_adaptive, contest)} if contest.scenario.hidden else {}
    if hidden and not contest.scenario.reveal:
        hidden["the informed controller"] = partial(_informed, contest)
    return {
        "PMC": partial(_pmc, contest),
        **hidden,
        "PlaceholderPMC": partial(_placeholder, contest),
        "the bounds": partial(_bounds, contest),
        "PMCPlus": partial(_with_best_V, contest, PMCPlus, "controller"),
        "FixedPrice": partial(_fixed_price, contest),
        "LeaseOnly": partial(_with_best_V, contest, LeaseOnly, "simple"),
        "Random": partial(_random, contest),
    }


def play_guest(
    contest: Contest, make: Callable[[Scenario], Agent], allowance: float | None, rescue: bool
) -> Played:
    """Play an agent that is no baseline, behind a shield if there is an `allowance`.

    With `rescue`, one that may break a collision limit is played behind a shield too.
    A row's name is left as the ending that it adds to the guest's.
    """
    scenario, rows = contest.scenario, []
    try:
        agent = make(scenario)
        style = getattr(agent.agent if is_guaranteed(agent) else agent, "style", None)
        kind = style if style in _STYLES else "own"
        if allowance is None:
            remedy = "its shielded row is ranked, and training with LagrangianReward may earn more"
            row = contest.row(agent, "", kind, "guest")
            rows.append(row | {"remedy": remedy if rescue else _TRUSTING})
        if allowance is not None or (rescue and may_collide_too_often(rows[0])):
            shield = CollisionShield(agent, scenario, allowance or _ALLOWANCE)
            rows.append(contest.row(shield, " shielded", kind, "guest") | {"remedy": ""})
    except AGENT_FAILURES as error:
        return {"error": describe_failure(error)}
    return {"rows": rows}


def _pmc(contest: Contest) -> Played:
    scenario, practice, effort = contest.scenario, contest.practice, contest.effort
    label = "PMC" if scenario.areas == 1 else "M-PMC"
    make = warm_pmc if effort >= 1 else roughly_warm_pmc
    V, caveat = search_V(practice, contest.penalty, make, effort)
    warm = contest.row(warm_pmc(scenario, V), label, "controller", "reference", f"V={V:g}")
    cold = contest.row(PMC(scenario, V), f"{label} cold", "controller", "cold", f"V={V:g}")
    remedy = "from a cold start it takes millions of slots to settle, which the warm start skips"
    cold |= {"name": f"{warm['name']} cold", "remedy": remedy}
    # The curve is on the tuning seeds, where the search has made most of these runs already.
    rungs = _CURVE_RUNGS if effort >= 1 else _CURVE_RUNGS[1:-1:2]
    values = {V_at(practice, rung) for rung in rungs}
    if not min(values) <= V <= max(values):
        values = {float(f"{value * V / usual_V(practice):.3g}") for value in values}
    curve = []
    for value in sorted({*values, V}):
        means = trial(make, practice, value, effort)
        curve.append(
            {"V": value} | {name: json_numbers(getattr(means, name)) for name in _CURVE_FIGURES}
        )
    return {"rows": [warm, cold], "pmc_curve": curve, "notes": _notes(label, caveat)}


def _placeholder(contest: Contest) -> Played:
    constants, caveat = search_constants(contest.practice, contest.penalty, contest.effort, False)
    roles: dict[type[PlaceholderPMC], Role] = {PlaceholderPMC: "best controller"}
    if contest.scenario.trace and not contest.scenario.hidden:
        roles[AdaptivePMC] = "adaptive"
    rows = []
    for controller, role in roles.items():
        agent, name = controller(contest.scenario, constants=constants), controller.__name__
        row = contest.row(agent, name, "controller", role, described(constants))
        rows.append(row | {"name": name})
    return {"rows": rows, "notes": _notes("PlaceholderPMC", caveat)}


def _adaptive(contest: Contest, name: str = "AdaptivePMC", role: Role = "adaptive") -> Played:
    """Play `AdaptivePMC` among hidden kinds, where it tunes constants of its own."""
    constants, caveat = search_constants(contest.practice, contest.penalty, contest.effort, True)
    taste = tuned_exploration(contest.practice, contest.penalty, constants, contest.effort)
    agent = AdaptivePMC(contest.scenario, constants=constants, exploration=taste)
    setting = described(constants) + f" exploration={taste:g}" * (taste > 0)
    remedy = "raise --burn-in, since its collision prices start at 0"
    row = contest.row(agent, name, role if role == "informed" else "controller", role, setting)
    return {"rows": [row | {"name": name, "remedy": remedy}], "notes": _notes(name, caveat)}


def _informed(contest: Contest) -> Played:
    """Play it with the kinds revealed. That changes no draw, so the row stays paired."""
    told = contest._replace(scenario=contest.scenario.replace(reveal=True))
    return _adaptive(told, "Informed", "informed")


def _with_best_V(contest: Contest, controller: type, kind: str) -> Played:
    V, caveat = search_V(contest.practice, contest.penalty, controller, contest.effort)
    label = controller.__name__
    row = contest.row(controller(contest.scenario, V), label, kind, "blind", f"V={V:g}")
    return {"rows": [row], "notes": _notes(label, caveat)}


def _fixed_price(contest: Contest) -> Played:
    price = best_fixed_price(contest.scenario, contest.penalty, contest.effort)
    agent = FixedPrice(contest.scenario, price)
    return {"rows": [contest.row(agent, "FixedPrice", "simple", "blind", f"q={price:g}")]}


def _random(contest: Contest) -> Played:
    row = contest.row(RandomAgent(contest.scenario), "Random", "simple", "for scale")
    return {"rows": [row | {"remedy": "it is there for scale"}]}


def _bounds(contest: Contest) -> Played:
    bounds: dict[str, Bound] = {}
    for name, penalty in (("score", contest.penalty), ("profit", 0.0)):
        try:
            bound = bound_of(contest.scenario, penalty, contest.effort)
            bounds[name] = {"value": bound.value, "error": bound.error, "why_not": None}
        except NoBoundError as error:
            bounds[name] = {"value": None, "error": None, "why_not": str(error)}
    return {"rows": [], "bounds": bounds}


def _notes(label: str, caveat: str | None) -> list[str]:
    return [f"For {label}, {caveat}."] if caveat else []
