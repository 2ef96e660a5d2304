"""Running a comparison. Its outcome is the plain data of `results.json`."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cvno_baselines import (
    PMC,
    DriftWarning,
    Evaluation,
    FixedPrice,
    LeaseOnly,
    NoBoundError,
    PMCPlus,
    RandomAgent,
    best_V,
    evaluate,
    upper_bound,
)
from cvno_baselines.evaluation import Figures
from cvno_baselines.tuning import best_fixed_price, trial, warm_pmc
from cvno_gym import Scenario
from cvno_gym.inner import scenario_to_dict
from cvno_train.agents import AGENT_FAILURES, Entrant, describe_failure
from cvno_train.provenance import command_line, versions

FORMAT_VERSION = 1
Results = dict[str, Any]

_CURVE_V = (17.7, 25.0, 35.4, 50.0, 100.0, 200.0, 400.0)
OTHER_STEPS = 12
"""What `compare` announces besides guests: four tunings, six baselines, the curve, the bound."""


def compare(
    scenario: Scenario,
    backlog_penalty: float,
    guests: list[Entrant],
    announce: Callable[[str], object],
    **lengths: Any,
) -> Results:
    """Play the baselines and the `guests` on the same seeds. `lengths` go to `evaluate`."""
    baselines = list(_baselines(scenario, backlog_penalty, announce))
    played, failures = [], []
    for entrant in [*baselines, *guests]:
        announce(f"playing {entrant.name}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DriftWarning)  # Its row says so instead.
                played.append(
                    (entrant, evaluate(entrant.agent, scenario, backlog_penalty, **lengths))
                )
        except AGENT_FAILURES as error:
            if entrant.kind in ("controller", "simple"):
                raise
            failures.append({"name": entrant.name, "error": describe_failure(error)})
    pmc = played[0][1]
    announce("tracing PMC's curve")
    curve = _pmc_curve(pmc.scenario.replace(two_stage=False), best_V(scenario, backlog_penalty))
    announce("bounding the optimum")
    return {
        "format_version": FORMAT_VERSION,
        "command": command_line(),
        "backlog_penalty": backlog_penalty,
        "reference": baselines[0].name,
        "agents": _ranked(played, pmc),
        "failures": failures,
        "bounds": {"score": _bound(scenario, backlog_penalty), "profit": _bound(scenario, 0.0)},
        "pmc_curve": curve,
        "seeds": list(pmc.seeds),
        "burn_in": pmc.burn_in,
        "slots": pmc.slots,
        "collision_limits": scenario.limits.tolist(),
        "scenario": scenario_to_dict(pmc.scenario),
        "versions": versions(),
    }


def _baselines(
    scenario: Scenario, penalty: float, announce: Callable[[str], object]
) -> Iterator[Entrant]:
    """Each gets its best setting. Warm-started PMC comes first: it is the reference."""
    name = "PMC" if scenario.areas == 1 else "M-PMC"
    announce(f"tuning {name}")
    V = best_V(scenario, penalty)
    yield Entrant(f"{name} V={V:g}", "controller", warm_pmc(scenario, V))
    yield Entrant(f"{name} V={V:g} cold", "controller", PMC(scenario, V))
    for controller, kind in ((PMCPlus, "controller"), (LeaseOnly, "simple")):
        announce(f"tuning {controller.__name__}")
        V = best_V(scenario, penalty, controller)
        yield Entrant(f"{controller.__name__} V={V:g}", kind, controller(scenario, V))
    announce("tuning FixedPrice")
    price = best_fixed_price(scenario, penalty)
    yield Entrant(f"FixedPrice q={price:g}", "simple", FixedPrice(scenario, price))
    yield Entrant("Random", "simple", RandomAgent(scenario))


def _ranked(played: list[tuple[Entrant, Evaluation]], pmc: Evaluation) -> list[dict[str, Any]]:
    played = sorted(played, key=lambda pair: (not _rankable(pair[1]), -pair[1].score.mean))
    return [
        {
            "rank": place if _rankable(result) else None,
            "name": "".join(c if c.isprintable() else " " for c in entrant.name),
            "kind": entrant.kind,
            "weights_sha256": entrant.weights_sha256,
            "limits": result.verdict,
            "drifting": result.drifting,
            "worst_ratio": _plain(result.worst_ratio),
            "collision_slots": result.collision_slots,
            **_figures(result),
            "versus_pmc": _figures(result.minus(pmc)),
        }
        for place, (entrant, result) in enumerate(played, 1)
    ]


def _rankable(result: Evaluation) -> bool:
    """Files pay on admission, so a queue that still grows shows a profit that it has not earned."""
    return result.keeps_limits and not result.drifting


def _figures(figures: Figures) -> dict[str, Any]:
    return {
        field.name: _plain(getattr(figures, field.name)) for field in dataclasses.fields(Figures)
    }


def _plain(estimate: Any) -> dict[str, Any]:
    return {name: _json_numbers(value) for name, value in dataclasses.asdict(estimate).items()}


def _json_numbers(value: Any) -> Any:
    return value.tolist() if np.ndim(value) else None if math.isnan(value) else float(value)


def _pmc_curve(scenario: Scenario, best: float) -> list[dict[str, Any]]:
    """Measured on the tuning seeds, where most of these runs have been made already."""
    return [
        {"V": V}
        | {
            name: _json_numbers(trial(warm_pmc, scenario, V)[name])
            for name in ("profit", "backlog", "delay")
        }
        for V in sorted({*_CURVE_V, best})
    ]


def _bound(scenario: Scenario, penalty: float) -> dict[str, Any]:
    try:
        bound = upper_bound(scenario, penalty)
    except NoBoundError as error:
        return {"value": None, "error": None, "why_not": str(error)}
    return {"value": bound.value, "error": bound.error, "why_not": None}
