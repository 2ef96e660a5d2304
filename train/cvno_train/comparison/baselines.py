"""The tasks of a comparison: each baseline tuned and played, the bounds, and a guest played."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np

from cvno_baselines.agent import Agent
from cvno_baselines.bound.upper_bound import NoBoundError, bound_of
from cvno_baselines.constants.search import search_tuning
from cvno_baselines.controllers import PMC, ControlLaw, LeaseOnly, PMCPlus, roughly_warm_pmc
from cvno_baselines.evaluation import Lengths, measure
from cvno_baselines.measuring.seeds import part_of, practice_scenario
from cvno_baselines.measuring.units import usual_V
from cvno_baselines.measuring.verdict import TOLERANCE
from cvno_baselines.placeholder import AdaptivePMC, PlaceholderPMC
from cvno_baselines.shield import CollisionShield, is_guaranteed
from cvno_baselines.simple import FixedPrice, RandomAgent
from cvno_baselines.tuning import V_at, best_fixed_price, search_V, significant, trial, warm_pmc
from cvno_gym import Scenario
from cvno_gym.inner import recordings_of
from cvno_train.comparison.rows import estimates, json_numbers, may_collide_too_often, row_of
from cvno_train.comparison.schema import Bound, Role, Row
from cvno_train.importing import USER_FAILURES, describe_failure

_CURVE_RUNGS = (-20, -16, -12, -8, 0, 8, 16)
_CURVE_FIGURES = ("profit", "backlog", "delay")
_STYLES = ("guided", "direct", "threshold", "plain", "recurrent")
_ALLOWANCE = 10.0
_TRUSTING = "it trusts the scenario's probabilities, which this trace or process need not follow"
_LEARNING = "its collision prices move as it plays, and may need a longer --burn-in"


class Played(TypedDict, total=False):
    """What a task returns. It has "rows", unless it has an "error" or a tuned "law"."""

    rows: list[Row]
    notes: list[str]
    pmc_curve: list[dict[str, float]]
    bounds: dict[str, Bound]
    law: ControlLaw
    setting: str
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

    @property
    def worlds_differ(self) -> bool:
        """Whether the tuning seeds can show another profit than these, by more than a little."""
        return bool(self.scenario.hidden or recordings_of(self.scenario))

    def row(
        self,
        agent: Agent,
        label: str,
        kind: str,
        role: Role,
        setting: str = "",
        rivals: Sequence[Agent] = (),
    ) -> Row:
        """Play an agent, whose name is its label and its tuned setting."""
        result = measure(
            agent, part_of(self.scenario, "evaluation"), self.penalty, self.lengths, None, rivals
        )
        row = row_of(result, f"{label} {setting}" if setting else label, kind, role)
        row |= {"agent": label, "setting": setting, "shielded": is_guaranteed(agent)}
        return row | {"remedy": "" if role == "guest" else self._remedy(agent)}

    def _remedy(self, baseline: Agent) -> str:
        """Say what is known of why a baseline would collide too often."""
        trusts = isinstance(baseline, PMC | PMCPlus) and not isinstance(baseline, AdaptivePMC)
        if trusts and (self.scenario.trace or self.scenario.process):
            return _TRUSTING
        return _LEARNING if isinstance(baseline, PMCPlus) else ""


def baseline_tasks(contest: Contest) -> dict[str, Task]:
    """Return by name the work that all comparisons have, with the longest first."""
    if contest.scenario.operators > 1:  # A `Tournament` has the controllers.
        return {"the bounds": partial(_bounds, contest)}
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
        kind = kind_of(agent)
        if allowance is None:
            remedy = "see its shielded row, or train it with LagrangianReward" if rescue else ""
            rows.append(contest.row(agent, "", kind, "guest") | {"remedy": remedy})
        if allowance is not None or (rescue and may_collide_too_often(rows[0])):
            shield = CollisionShield(agent, scenario, allowance or _ALLOWANCE)
            rows.append(contest.row(shield, " shielded", kind, "guest"))
    except USER_FAILURES as error:
        return {"error": describe_failure(error)}
    return {"rows": rows}


def kind_of(guest: Agent) -> str:
    style = getattr(guest.agent if is_guaranteed(guest) else guest, "style", None)
    return style if style in _STYLES else "own"


def _pmc(contest: Contest) -> Played:
    scenario, practice, effort = contest.scenario, contest.practice, contest.effort
    label = "PMC" if scenario.areas == 1 else "M-PMC"
    make = warm_pmc if effort >= 1 else roughly_warm_pmc
    V, caveat = search_V(practice, contest.penalty, make, effort)
    warm = contest.row(warm_pmc(scenario, V), label, "controller", "reference", f"V={V:g}")
    cold = contest.row(PMC(scenario, V), f"{label} cold", "controller", "cold", f"V={V:g}")
    remedy = "from a cold start it can take millions of slots to settle, which a warm start skips"
    cold |= {"name": f"{warm['name']} cold", "remedy": remedy}
    return {
        "rows": [warm, cold],
        "pmc_curve": _curve(contest, make, V, warm),
        "notes": caveat_notes(label, caveat),
    }


def _curve(
    contest: Contest, make: Callable[[Scenario, float], Agent], best: float, pmc: Row
) -> list[dict[str, float]]:
    """Measure PMC over V. The tuning seeds do if they can, since the search has played most."""
    practice, effort = contest.practice, contest.effort
    rungs = _CURVE_RUNGS if effort >= 1 else _CURVE_RUNGS[1:-1:2]
    values = {V_at(practice, rung) for rung in rungs}
    if not min(values) <= best <= max(values):
        values = {significant(value * best / usual_V(practice), 3) for value in values}

    def means(V: float) -> dict[str, float]:
        if not contest.worlds_differ:
            return trial(make, practice, V, effort)._asdict()
        brief = contest._replace(lengths=contest.lengths._replace(max_slots=contest.lengths.slots))
        row = pmc if best == V else brief.row(make(contest.scenario, V), "", "", "reference")
        return {name: figure.mean for name, figure in estimates(row).items()}

    curve = {V: means(V) for V in sorted({*values, best})}
    return [{"V": V} | {n: json_numbers(at[n]) for n in _CURVE_FIGURES} for V, at in curve.items()]


def _placeholder(contest: Contest) -> Played:
    tuning, caveat = search_tuning(
        contest.practice, contest.penalty, contest.effort, False, "blind"
    )
    roles: dict[type[PlaceholderPMC], Role] = {PlaceholderPMC: "best controller"}
    if contest.scenario.trace and not contest.scenario.hidden:
        roles[AdaptivePMC] = "adaptive"
    rows = []
    for controller, role in roles.items():
        agent = controller(contest.scenario, **tuning.arguments(), warm_start=True)
        name = controller.__name__
        row = contest.row(agent, name, "controller", role, str(tuning))
        rows.append(row | {"name": name})
    return {"rows": rows, "notes": caveat_notes("PlaceholderPMC", caveat)}


def _adaptive(contest: Contest, name: str = "AdaptivePMC", role: Role = "adaptive") -> Played:
    """Play `AdaptivePMC` among hidden kinds, where it tunes constants of its own."""
    tuning, caveat = search_tuning(contest.practice, contest.penalty, contest.effort, True, "blind")
    agent = AdaptivePMC(contest.scenario, **tuning.arguments(), warm_start=True)
    row = contest.row(agent, name, role if role == "informed" else "controller", role, str(tuning))
    return {"rows": [row | {"name": name}], "notes": caveat_notes(name, caveat)}


def _informed(contest: Contest) -> Played:
    """Play it with the kinds revealed. That changes no draw, so the row stays paired."""
    told = contest._replace(scenario=contest.scenario.replace(reveal=True))
    return _adaptive(told, "Informed", "informed")


def _with_best_V(contest: Contest, controller: type, kind: str) -> Played:
    V, caveat = search_V(contest.practice, contest.penalty, controller, contest.effort)
    label = controller.__name__
    warm = {"warm_start": True} if controller is PMCPlus else {}
    row = contest.row(controller(contest.scenario, V, **warm), label, kind, "blind", f"V={V:g}")
    return {"rows": [row], "notes": caveat_notes(label, caveat)}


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
            value, error, why_not = bound.value, bound.error, None
            tolerated = bound.at(np.minimum(TOLERANCE * bound.limits, 1))
        except NoBoundError as obstacle:
            value, error, tolerated, why_not = None, None, None, str(obstacle)
        bounds[name] = {"value": value, "error": error, "tolerated": tolerated, "why_not": why_not}
    return {"rows": [], "bounds": bounds}


def caveat_notes(label: str, caveat: str | None) -> list[str]:
    return [f"For {label}, {caveat}."] if caveat else []
