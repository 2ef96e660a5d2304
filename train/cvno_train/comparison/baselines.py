"""The tasks of a comparison: each baseline tuned and played, the bounds, and a guest played."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from cvno_baselines import (
    PMC,
    AdaptivePMC,
    CollisionShield,
    FixedPrice,
    LeaseOnly,
    NoBoundError,
    PlaceholderPMC,
    PMCPlus,
    RandomAgent,
)
from cvno_baselines.bound.upper_bound import bound_of
from cvno_baselines.constants.meaning import described
from cvno_baselines.constants.search import search_constants, tuned_exploration
from cvno_baselines.controllers import roughly_warm_pmc
from cvno_baselines.evaluation import Lengths, measure
from cvno_baselines.measuring.seeds import part_of, practice_scenario
from cvno_baselines.measuring.units import usual_V
from cvno_baselines.shield import is_guaranteed
from cvno_baselines.tuning import V_at, best_fixed_price, search_V, trial, warm_pmc
from cvno_gym import Scenario
from cvno_train.agents import AGENT_FAILURES, describe_failure
from cvno_train.comparison.rows import INFORMED, Row, may_collide_too_often, numbers, row_of

Outcome = dict[str, Any]
"""What a task returns: "rows", and perhaps "notes", "pmc_curve" or "bounds"; or an "error"."""

_CURVE_RUNGS = (-20, -16, -12, -8, 0, 8, 16)
_STYLES = ("guided", "direct", "threshold", "plain", "recurrent")
_ALLOWANCE = 10.0
_TRUSTING = "it trusts the scenario's probabilities, which AdaptivePMC and a shield do not"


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

    def row(self, agent: Any, name: str, kind: str, **more: Any) -> Row:
        result = measure(agent, part_of(self.scenario, "evaluation"), self.penalty, self.lengths)
        return row_of(result, name, kind, **more)


def baseline_tasks(contest: Contest) -> dict[str, partial[Outcome]]:
    """The longest come first. PMC's first row is the reference of all differences."""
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
    contest: Contest, make: Callable[[Scenario], Any], allowance: float | None, rescue: bool
) -> Outcome:
    """With `rescue`, an agent that may break a collision limit is played behind a shield too.

    A row's name is left as the ending that it adds to the guest's.
    """
    scenario, rows = contest.scenario, []
    try:
        agent = make(scenario)
        style = getattr(agent.agent if is_guaranteed(agent) else agent, "style", None)
        kind = style if style in _STYLES else "own"
        if allowance is None:
            remedy = "its shielded row is ranked, and training with LagrangianReward may earn more"
            rows.append(contest.row(agent, "", kind, remedy=remedy if rescue else _TRUSTING))
        if allowance is not None or (rescue and may_collide_too_often(rows[0])):
            shield = CollisionShield(agent, scenario, allowance or _ALLOWANCE)
            rows.append(contest.row(shield, " shielded", kind))
    except AGENT_FAILURES as error:
        return {"error": describe_failure(error)}
    return {"rows": rows}


def _baseline(
    contest: Contest, agent: Any, label: str, kind: str, setting: str = "", **more: Any
) -> Row:
    row = contest.row(agent, f"{label} {setting}".strip(), kind)
    return row | {"agent": label, "setting": setting, "baseline": True, "remedy": _TRUSTING} | more


def _pmc(contest: Contest) -> Outcome:
    scenario, practice, effort = contest.scenario, contest.practice, contest.effort
    label = "PMC" if scenario.areas == 1 else "M-PMC"
    make = warm_pmc if effort >= 1 else roughly_warm_pmc
    V, caveat = search_V(practice, contest.penalty, make, effort)
    warm = _baseline(contest, warm_pmc(scenario, V), label, "controller", f"V={V:g}")
    cold = _baseline(
        contest,
        PMC(scenario, V),
        f"{label} cold",
        "controller",
        f"V={V:g}",
        name=f"{label} V={V:g} cold",
        remedy="from a cold start it takes millions of slots to settle, which the warm start skips",
    )
    # The curve is on the tuning seeds, where the search has made most of these runs already.
    rungs = _CURVE_RUNGS if effort >= 1 else _CURVE_RUNGS[1:-1:2]
    values = {V_at(practice, rung) for rung in rungs}
    if not min(values) <= V <= max(values):
        values = {float(f"{value * V / usual_V(practice):.3g}") for value in values}
    curve = [
        {"V": value}
        | {
            n: numbers(getattr(trial(make, practice, value, effort), n))
            for n in ("profit", "backlog", "delay")
        }
        for value in sorted({*values, V})
    ]
    return {"rows": [warm, cold], "pmc_curve": curve, "notes": _notes(label, caveat)}


def _placeholder(contest: Contest) -> Outcome:
    constants, caveat = search_constants(contest.practice, contest.penalty, contest.effort, False)
    setting, rows = described(constants), []
    adapts = contest.scenario.trace and not contest.scenario.hidden
    for controller in (PlaceholderPMC, AdaptivePMC)[: 2 if adapts else 1]:
        agent, name = controller(contest.scenario, constants=constants), controller.__name__
        rows.append(_baseline(contest, agent, name, "controller", setting, name=name))
    return {"rows": rows, "notes": _notes("PlaceholderPMC", caveat)}


def _adaptive(contest: Contest, name: str = "AdaptivePMC", kind: str = "controller") -> Outcome:
    """With hidden kinds it tunes its own constants."""
    constants, caveat = search_constants(contest.practice, contest.penalty, contest.effort, True)
    taste = tuned_exploration(contest.practice, contest.penalty, constants, contest.effort)
    agent = AdaptivePMC(contest.scenario, constants=constants, exploration=taste)
    setting = described(constants) + f" exploration={taste:g}" * (taste > 0)
    remedy = "raise --burn-in, since its collision prices start at 0"
    row = _baseline(contest, agent, name, kind, setting, name=name, remedy=remedy)
    return {"rows": [row], "notes": _notes(name, caveat)}


def _informed(contest: Contest) -> Outcome:
    """`reveal` changes no draw, so this row is paired with the others."""
    told = contest._replace(scenario=contest.scenario.replace(reveal=True))
    return _adaptive(told, "Informed", INFORMED)


def _with_best_V(contest: Contest, controller: type, kind: str) -> Outcome:
    V, caveat = search_V(contest.practice, contest.penalty, controller, contest.effort)
    label = controller.__name__
    row = _baseline(contest, controller(contest.scenario, V), label, kind, f"V={V:g}")
    return {"rows": [row], "notes": _notes(label, caveat)}


def _fixed_price(contest: Contest) -> Outcome:
    price = best_fixed_price(contest.scenario, contest.penalty, contest.effort)
    agent = FixedPrice(contest.scenario, price)
    return {"rows": [_baseline(contest, agent, "FixedPrice", "simple", f"q={price:g}")]}


def _random(contest: Contest) -> Outcome:
    agent, remedy = RandomAgent(contest.scenario), "it is there for scale"
    return {"rows": [_baseline(contest, agent, "Random", "simple", remedy=remedy)]}


def _bounds(contest: Contest) -> Outcome:
    bounds: dict[str, Any] = {}
    for name, penalty in (("score", contest.penalty), ("profit", 0.0)):
        try:
            bound = bound_of(contest.scenario, penalty, contest.effort)
            bounds[name] = {"value": bound.value, "error": bound.error, "why_not": None}
        except NoBoundError as error:
            bounds[name] = {"value": None, "error": None, "why_not": str(error)}
    return {"rows": [], "bounds": bounds}


def _notes(label: str, caveat: str | None) -> list[str]:
    return [f"For {label}, {caveat}."] if caveat else []
