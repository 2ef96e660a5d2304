"""Making a row of results from an evaluation, and reading the figures of a row."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines import Estimate, Evaluation
from cvno_baselines.controllers.registry import Role
from cvno_baselines.simulation.limits import BEYOND_A_SHIELD, JUDGED
from cvno_baselines.simulation.units import decimals
from cvno_baselines.simulation.verdict import BREAKS
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_train.comparison.schema import Interval, Match, Results, Row

PLAIN_ROW: Row = {
    "remedy": "",
    "late": False,
    "rescored": False,
    "shielded": False,
    "calibrated_anew": False,
    "change": None,
    "other_rivals": False,
    "below_idle": False,
    "finished": True,
    "recipe": None,
    "training_seed": None,
    "notes": [],
}
"""The default values of a row's flags and notes."""


def row_of(result: Evaluation, kind: str, role: Role | Literal["guest"]) -> Row:
    """Return an evaluation as a row without names.

    The figures cover only the slots that all agents play, however many more the verdict on the
    limits took.
    """
    samples = result.samples
    figures: Any = {name: as_json(Estimate.of(rows)) for name, rows in samples.items()}
    return {
        "rank": None,
        "name": "",
        "agent": "",
        "setting": "",
        "kind": kind,
        "role": role,
        "baseline": role != "guest",
        "weights_sha256": None,
        **PLAIN_ROW,
        "limits": result.verdict,
        "drifting": result.drifting,
        "late": result.late,
        "worst_ratio": as_json(result.worst_ratio),
        "collision_slots": result.collision_slots,
        **figures,
        "samples": {name: json_numbers(values) for name, values in samples.items()},
    }


def as_json(estimate: Estimate) -> Interval:
    return {"mean": json_numbers(estimate.mean), "half_width": json_numbers(estimate.half_width)}


def share_of(gain: np.ndarray, gap: np.ndarray) -> Interval:
    """Return the ratio of two paired means, with its interval to the first order."""
    share = gain.mean() / gap.mean()
    return as_json(Estimate.of(share + (gain - share * gap) / gap.mean()))


def json_numbers(values: ArrayLike) -> Any:
    """Return a number or nested lists, with `None` for NaN, which JSON lacks."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def estimates(entries: Mapping[str, object]) -> dict[str, Estimate]:
    """Return every figure of a row or a group as an `Estimate`, by name. This undoes `as_json`."""
    return {
        name: Estimate(*np.array([entry["mean"], entry["half_width"]], float))
        for name, entry in entries.items()
        if isinstance(entry, dict) and "mean" in entry
    }


def reference_of(rows: list[Row]) -> Row:
    return next(row for row in rows if row["role"] == "reference")


def money_digits(point: Results) -> int:
    """Return the decimals to show of money, so that every currency unit gets as many digits."""
    most = max(row["revenue"]["mean"] for row in point["agents"])
    return decimals(reference_of(point["agents"])["revenue"]["mean"] or most)


def judged_ratios(row: Row) -> dict[str, Estimate]:
    """Return the ratios that a row's verdict is on, which omit a shielded agent's collisions."""
    judged = BEYOND_A_SHIELD if row["shielded"] else JUDGED
    return {name: part for name, part in estimates(row).items() if name in judged}


def limit_ratios(row: Row) -> Estimate:
    """Return a row's ratios of all collision, drop and extra limits, joined into one array."""
    parts = [(part.mean, part.half_width) for n, part in estimates(row).items() if n in JUDGED]
    return Estimate(*np.concatenate(parts, -1))


def worst_drops(row: Row) -> tuple[int, Interval]:
    """Return the area with the highest drop ratio, and that ratio."""
    drops, area = row["drop_ratio"], int(np.argmax(row["drop_ratio"]["mean"]))
    return area, {"mean": drops["mean"][area], "half_width": drops["half_width"][area]}


def breaks_a_collision_limit(row: Row) -> bool:
    ratios = estimates(row)["expected_collision_ratio"]
    return row["limits"] == BREAKS and bool((ratios.low > TOLERANCE).any())


def by_name(
    row: Row, figure: Literal["extra_costs", "extra_ratio"], point: Results
) -> dict[str, Interval]:
    """Return a row's figure for each of the scenario's extra costs or extra limits, by name."""
    if figure not in row:
        return {}
    scenario = point["scenario"]
    if figure == "extra_costs":
        names = [*scenario["extra_costs"]]
    else:
        names = [*scenario.get("extra_limits", ())]
        if "delay_limit" in scenario:
            names.append("delay")
    parts = zip(names, row[figure]["mean"], row[figure]["half_width"], strict=True)
    return {name: {"mean": mean, "half_width": half_width} for name, mean, half_width in parts}


def matches_of(row: Row, rivals: list[str]) -> list[Match | None]:
    """Return a row's match against each of `rivals`, or `None` for a rival that it has not met.

    A row that was joined from stored results may not have met them all.
    """
    return [row["itself"] if name == row["name"] else row["against"].get(name) for name in rivals]


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
