"""A row of results: how it is made of an evaluation, and where it stands among the others."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvno_baselines import Estimate, Evaluation
from cvno_baselines.evaluation import Figures, samples_of
from cvno_baselines.measuring.limits import JUDGED
from cvno_baselines.measuring.verdict import TOLERANCE
from cvno_train.comparison.schema import Group, Interval, Role, Row

_FIGURES = [field.name for field in dataclasses.fields(Figures)]


def row_of(result: Evaluation, name: str, kind: str, role: Role) -> Row:
    figures: Any = {name: as_json(getattr(result, name)) for name in samples_of(result)}
    return {
        "rank": None,
        "name": name,
        "agent": name,
        "setting": "",
        "kind": kind,
        "role": role,
        "baseline": role != "guest",
        "weights_sha256": None,
        "remedy": "",
        "limits": result.verdict,
        "drifting": result.drifting,
        "rescored": result.rescored,
        "worst_ratio": as_json(result.worst_ratio),
        "collision_slots": result.collision_slots,
        **figures,
        "samples": {name: json_numbers(values) for name, values in samples_of(result).items()},
    }


def as_json(estimate: Estimate) -> Interval:
    return {"mean": json_numbers(estimate.mean), "half_width": json_numbers(estimate.half_width)}


def json_numbers(values: ArrayLike) -> Any:
    """Return a number or nested lists, with `None` for NaN, which JSON lacks."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def estimates(entries: Mapping[str, object]) -> dict[str, Estimate]:
    """Undo `as_json` for every figure of a row or a group, so that they can be read by name."""
    return {
        name: Estimate(*np.array([entry["mean"], entry["half_width"]], float))
        for name, entry in entries.items()
        if isinstance(entry, dict) and "mean" in entry
    }


def reference_of(rows: list[Row]) -> Row:
    return next(row for row in rows if row["role"] == "reference")


def ranked(rows: list[Row]) -> tuple[list[Row], Row]:
    """Return the rows in order, with their ranks and differences, and the best baseline."""
    rows = sorted(rows, key=lambda row: (not _rankable(row), -row["score"]["mean"]))
    pmc = reference_of(rows)
    best = next((row for row in rows if row["baseline"] and _rankable(row)), pmc)
    return [
        row
        | {"rank": place if _rankable(row) else None}
        | {"versus_pmc": _minus(row, pmc), "versus_best": _minus(row, best)}
        for place, row in enumerate(rows, 1)
    ], best


def placed(rows: list[Row]) -> tuple[list[Row], Row | None]:
    """Give each row its "place" from blind, at 0, to informed, at 1. Return the blind row too.

    That is the best baseline that knows only long-run averages. The best controller counts even if
    it is not ranked, or a poor fallback would flatter all others. No clear gap gives no places.
    """
    informed = next((row for row in rows if row["role"] == "informed"), None)
    if informed is None:
        return rows, None
    blinds = [row for row in rows if row["role"] not in ("guest", "adaptive")]
    blinds = [row for row in blinds if _rankable(row) or row["role"] == "best controller"]
    blind = max(blinds, key=lambda row: row["score"]["mean"])
    gap = _by_seed(informed) - _by_seed(blind)
    if not Estimate.of(gap).low > 0:
        return rows, None

    def place(row: Row) -> Interval:
        """The interval is that of a ratio of paired means, to the first order."""
        gain = _by_seed(row) - _by_seed(blind)
        share = gain.mean() / gap.mean()
        return as_json(Estimate.of(share + (gain - share * gap) / gap.mean()))

    return [row | {"place": place(row)} for row in rows], blind


def limit_ratios(row: Row) -> Estimate:
    """Return the ratios that the verdict is on."""
    parts = [(part.mean, part.half_width) for n, part in estimates(row).items() if n in JUDGED]
    return Estimate(*np.concatenate(parts, -1))


def worst_drops(row: Row) -> tuple[int, Interval]:
    """Return the area with the highest drop ratio, and that ratio."""
    drops, area = row["drop_ratio"], int(np.argmax(row["drop_ratio"]["mean"]))
    return area, {"mean": drops["mean"][area], "half_width": drops["half_width"][area]}


def may_collide_too_often(row: Row) -> bool:
    return bool((estimates(row)["expected_collision_ratio"].high > TOLERANCE).any())


def why_unranked(row: Row) -> str:
    """Give the cause and the remedy."""
    worst, ratios = row["worst_ratio"], row["expected_collision_ratio"]["mean"]
    if row["role"] == "informed":
        return "it is AdaptivePMC with reveal=true, and so is told what the others must find out"
    if row["limits"] == "breaks" and "drop_ratio" in row:
        area, drops = worst_drops(row)
        if drops["mean"] - drops["half_width"] > TOLERANCE:
            remedy = "a shield covers collisions only, so train it with LagrangianReward"
            if row["baseline"]:
                remedy = "of the baselines, only PlaceholderPMC and AdaptivePMC heed deadlines"
            return f"area {area} drops {drops['mean']:.3g} times as much as allowed; {remedy}"
    if row["limits"] == "breaks":
        channel = np.argmax(ratios)
        cause = f"channel {channel} collides {ratios[channel]:.3g} times as often as allowed"
        return f"{cause}; {row['remedy'] or 'train it with LagrangianReward, or shield it'}"
    if row["drifting"]:
        return "its backlog has not settled; raise --burn-in, or have it serve all that it admits"
    return (
        f"its worst ratio, {worst['mean']:.2f} ± {worst['half_width']:.2f}, is too near 1.05 to "
        "tell; raise --max-slots or --seeds"
    )


def _rankable(row: Row) -> bool:
    """Files pay on admission, so a queue that still grows shows a profit that it has not earned."""
    return row["limits"] == "keeps" and not row["drifting"] and row["role"] != "informed"


def _by_seed(row: Row, figure: str = "score") -> np.ndarray:
    return np.array((row["samples"] or {})[figure], float)


def _minus(row: Row, other: Row) -> dict[str, Interval]:
    """Pair by seed. A row of format 1 has no samples, so there the intervals add up."""
    own, others = estimates(row), estimates(other)

    def difference(name: str) -> Estimate:
        if row["samples"] and other["samples"]:
            return Estimate.of(_by_seed(row, name) - _by_seed(other, name))
        first, second = own[name], others[name]
        return Estimate(first.mean - second.mean, first.half_width + second.half_width)

    return {name: as_json(difference(name)) for name in _FIGURES if name in own}


def groups_of(rows: list[Row]) -> list[Group]:
    """Merge the rows of one `agent`: runs that differ only in their training seed.

    The interval of a group is over its runs, and so says how much training varies.
    """
    groups = []
    for agent in dict.fromkeys(row["agent"] for row in rows):
        runs, group = [row for row in rows if row["agent"] == agent], Group()
        for label in ("agent", "setting", "kind"):
            group[label] = runs[0][label]
        group |= {"role": runs[0]["role"], "runs": len(runs)}
        group["ranked"] = sum(run["rank"] is not None for run in runs)
        group["kept_limits"] = sum(run["limits"] == "keeps" for run in runs)
        for figure in ("score", "profit", "backlog", "delay", "place"):
            if figure in runs[0]:
                group[figure] = _over([run[figure] for run in runs])
        for rival in ("versus_pmc", "versus_best"):
            group[rival] = {"score": _over([run[rival]["score"] for run in runs])}
        groups.append(group)
    return sorted(groups, key=lambda g: (g["ranked"] < g["runs"], -g["score"]["mean"]))


def _over(runs: list[Interval]) -> Interval:
    means = np.array([run["mean"] for run in runs], float)
    return as_json(Estimate.of(means)) if len(runs) > 1 else runs[0]
