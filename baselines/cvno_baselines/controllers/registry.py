"""The one table of baselines, which training, its base policies and every comparison read.

Tuning returns keywords of a baseline's public class, so a table plays what a user can make again.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypedDict

from cvno_baselines.agent import Agent
from cvno_baselines.controllers.competing import (
    BestReplyPMC,
    CompetitivePMC,
    MatchingPMC,
    ProfilingPMC,
)
from cvno_baselines.controllers.held_out import SPARRING_PARTNERS
from cvno_baselines.controllers.placeholder import AdaptivePMC, PlaceholderPMC, rewards_adapting
from cvno_baselines.controllers.pmc import MPMC, PMC, LeaseOnly, PMCPlus
from cvno_baselines.controllers.simple import FixedPrice, RandomAgent
from cvno_baselines.controllers.tuning.one_setting import best_fixed_price, tuned_V
from cvno_baselines.simulation.seeds import training_scenario
from cvno_gym import Scenario

Role = Literal[
    "reference",
    "cold",
    "best controller",
    "blind",
    "adaptive",
    "informed",
    "for scale",
    "rival",
    "competitive",
    "retuned",
]
"""The part that a baseline plays in a comparison.

- reference: warm-started PMC, from which all differences are taken.
- cold: PMC from a cold start.
- best controller: the best controller that knows only long-run averages.
- blind: any other baseline that knows only long-run averages.
- adaptive: a controller that learns what is hidden.
- informed: a controller that is told what is hidden, and so is never ranked.
- for scale: the agent that plays at random.
- rival: with several operators, a member of `FIELD`. The best rival becomes the reference.
- competitive: with several operators, the controller at 0 on the index of collusion.
- retuned: in a frozen study, the best controller, which alone is told of each change.
"""
TOLD = ("informed", "retuned")
"""The roles that know more than the others, and so are shown and never ranked."""


class Tuned(TypedDict):
    """What tuning a baseline has found, as plain data."""

    keywords: dict[str, Any]
    """The keywords to pass to the baseline's public class."""
    setting: str
    """The tuned values as text for a table, such as "V=100"."""
    caveat: str | None


Tuner = Callable[[Scenario, float, float], Tuned]
"""A function that tunes a baseline, given the training scenario, backlog penalty and effort.

The effort is a share of the usual work.
"""


@dataclass(frozen=True)
class Baseline:
    """A public agent, the way to tune it, and its place in a comparison."""

    name: str
    make: Callable[..., Agent]
    """The agent's constructor, which takes the scenario and the tuned keywords."""
    tune: "Tuner | Baseline"
    """The function that tunes this baseline, or an earlier baseline whose keywords it shares."""
    plays: Callable[[Scenario], bool]
    """The test of whether this baseline takes part in a scenario."""
    role: Role = "blind"
    kind: str = "controller"
    title: str = "{name}"
    """The template of the baseline's name in a table, which may use `name` and `setting`."""
    remedy: str = ""
    """The remark to show if this baseline collides too often, where the cause is its own."""
    changes: Mapping[str, object] = field(default_factory=dict)
    """The changes to the scenario for this baseline alone. They must change no random draw."""


def _best_V(name: str, scenario: Scenario, penalty: float, effort: float) -> Tuned:
    V, caveat = tuned_V(name, scenario, penalty, effort)
    return Tuned(keywords={"V": V}, setting=f"V={V:g}", caveat=caveat)


def _best_price(scenario: Scenario, penalty: float, effort: float) -> Tuned:
    price = best_fixed_price(scenario, penalty, effort)
    return Tuned(keywords={"price": price}, setting=f"q={price:g}", caveat=None)


def _untuned(scenario: Scenario, penalty: float, effort: float) -> Tuned:
    return Tuned(keywords={}, setting="", caveat=None)


def _best_constants(
    controller: type[PlaceholderPMC], scenario: Scenario, penalty: float, effort: float
) -> Tuned:
    found = controller._tuned(scenario, penalty, effort)
    keywords = found.params.keywords() | {"warm_start": True}
    return Tuned(keywords=keywords, setting=str(found.params), caveat=found.caveat)


def _self_tuning(
    controller: type[PlaceholderPMC],
    plays: Callable[[Scenario], bool],
    role: Role,
) -> Baseline:
    tune = partial(_best_constants, controller)
    return Baseline(controller.__name__, controller, tune, plays, role)


def _warm_and_cold(
    name: str, controller: type[PMC], plays: Callable[[Scenario], bool]
) -> tuple[Baseline, Baseline]:
    cold = partial(controller, warm_start=False)
    warm = Baseline(
        name, controller, partial(_best_V, "PMC"), plays, "reference", title=_WITH_SETTING
    )
    remedy = "from a cold start it can take millions of slots to settle, which a warm start skips"
    title = name + " {setting} cold"
    return warm, Baseline(f"{name} cold", cold, warm, plays, "cold", title=title, remedy=remedy)


def _alone(scenario: Scenario) -> bool:
    return scenario.operators == 1


def _among_rivals(scenario: Scenario) -> bool:
    return scenario.operators > 1


FIELD = PlaceholderPMC, MatchingPMC, BestReplyPMC
"""The rivals against which all agents are measured, in a scenario with several operators."""

_WITH_SETTING = "{name} {setting}"
_ADAPTIVE = _self_tuning(
    AdaptivePMC,
    lambda s: _alone(s) and rewards_adapting(s) and not s.hidden,
    "adaptive",
)

BASELINES: list[Baseline] = [
    *_warm_and_cold("PMC", PMC, lambda s: _alone(s) and s.areas == 1),
    *_warm_and_cold("M-PMC", MPMC, lambda s: _alone(s) and s.areas > 1),
    _self_tuning(AdaptivePMC, lambda s: _alone(s) and s.hidden, "adaptive"),
    Baseline(
        "Informed",
        AdaptivePMC,
        partial(_best_constants, AdaptivePMC),
        lambda s: _alone(s) and s.hidden and not s.reveal,
        role="informed",
        kind="informed",
        changes={"reveal": True},
    ),
    _self_tuning(PlaceholderPMC, _alone, "best controller"),
    _ADAPTIVE,
    *(_self_tuning(rival, _among_rivals, "rival") for rival in reversed(FIELD)),
    _self_tuning(CompetitivePMC, _among_rivals, "competitive"),
    _self_tuning(ProfilingPMC, _among_rivals, "adaptive"),
    Baseline(
        "PMCPlus",
        PMCPlus,
        partial(_best_V, "PMCPlus"),
        _alone,
        title=_WITH_SETTING,
    ),
    Baseline("FixedPrice", FixedPrice, _best_price, _alone, kind="simple", title=_WITH_SETTING),
    Baseline(
        "LeaseOnly",
        LeaseOnly,
        partial(_best_V, "LeaseOnly"),
        _alone,
        kind="simple",
        title=_WITH_SETTING,
    ),
    Baseline(
        "Random",
        RandomAgent,
        _untuned,
        _alone,
        role="for scale",
        kind="simple",
        remedy="it is there for scale",
    ),
]
"""Every baseline of every scenario. The slowest to tune come first."""

CARTEL, COMPETITIVE = PlaceholderPMC, CompetitivePMC
"""The controllers whose scores in self-play are 1 and 0 on the index of collusion."""


def baselines_of(scenario: Scenario) -> dict[str, Baseline]:
    return {baseline.name: baseline for baseline in BASELINES if baseline.plays(scenario)}


def frozen_baselines(made_for: Scenario, scenario: Scenario) -> dict[str, Baseline]:
    """Return the baselines of a frozen study, in which agents of `made_for` play `scenario`.

    They are the rankable baselines of `made_for`, `AdaptivePMC` for a lone operator, and the best
    controller retuned for `scenario`.
    """
    baselines = {
        name: each for name, each in baselines_of(made_for).items() if each.role not in TOLD
    }
    if _alone(made_for):
        baselines.setdefault(_ADAPTIVE.name, _ADAPTIVE)
    best = baselines_of(scenario)[best_controller(scenario).__name__]
    name = f"{best.name} retuned"
    return baselines | {name: replace(best, name=name, role="retuned")}


def best_controller(scenario: Scenario, remembers: bool = True) -> type[PlaceholderPMC]:
    """Return the controller that a learner starts from, and that all agents are judged by.

    That is the scenario's adaptive controller, if it has one. A learner without memory
    (`remembers=False`) cannot start from an adaptive controller, and gets the best of the others.
    """
    by_role = {baseline.role: baseline.make for baseline in baselines_of(scenario).values()}
    best = by_role.get("best controller", BestReplyPMC)
    if remembers:
        best = by_role.get("adaptive", best)
    assert isinstance(best, type) and issubclass(best, PlaceholderPMC)
    return best


def field_of(scenario: Scenario, penalty: float) -> list[PlaceholderPMC]:
    """Return the tuned rivals that training meets. A lone operator has none."""
    if _alone(scenario):
        return []
    training = training_scenario(scenario)
    return [r(scenario, **_best_constants(r, training, penalty, 1.0)["keywords"]) for r in FIELD]


def varied_field_of(scenario: Scenario, penalty: float) -> list[Agent]:
    """Return the tuned rivals of `FIELD`, and their perturbed copies for training against."""
    rivals = {type(rival).__name__: rival for rival in field_of(scenario, penalty)}
    return [*rivals.values(), *(each.applied_to(rivals[each.of]) for each in SPARRING_PARTNERS)]
