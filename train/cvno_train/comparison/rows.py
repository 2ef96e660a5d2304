"""A row of results as plain data, and its place among the others."""

import dataclasses
import math
from typing import Any

import numpy as np

from cvno_baselines import Estimate, Evaluation
from cvno_baselines.evaluation import Figures, samples_of
from cvno_baselines.measuring.limits import JUDGED, joined
from cvno_baselines.measuring.verdict import TOLERANCE

Row = dict[str, Any]

FIGURES = tuple(field.name for field in dataclasses.fields(Figures) if not field.kw_only)
_OF_DEADLINES = tuple(field.name for field in dataclasses.fields(Figures) if field.kw_only)
INFORMED = "informed"
"""The kind of the row that is told what is hidden."""


def row_of(result: Evaluation, name: str, kind: str, **more: Any) -> Row:
    """`agent` is the name without any tuned setting, and `samples` has each seed's values."""
    return {
        "rank": None,
        "name": name,
        "agent": name,
        "setting": "",
        "kind": kind,
        "baseline": False,
        "weights_sha256": None,
        "remedy": "",
        **more,
        "limits": result.verdict,
        "drifting": result.drifting,
        "rescored": result.rescored,
        "worst_ratio": plain(result.worst_ratio),
        "collision_slots": result.collision_slots,
        **{figure: plain(getattr(result, figure)) for figure in samples_of(result)},
        "samples": {figure: numbers(values) for figure, values in samples_of(result).items()},
    }


def plain(estimate: Estimate) -> dict[str, Any]:
    return {"mean": numbers(estimate.mean), "half_width": numbers(estimate.half_width)}


def numbers(values: Any) -> Any:
    """JSON has no NaN."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def ranked(rows: list[Row], pmc: Row) -> tuple[list[Row], Row]:
    """Return the rows in order, with their ranks and differences, and the best baseline."""
    rows = sorted(rows, key=lambda row: (not _rankable(row), -row["score"]["mean"]))
    best = next((row for row in rows if row["baseline"] and _rankable(row)), pmc)
    return [
        row
        | {"rank": place if _rankable(row) else None}
        | {"versus_pmc": _minus(row, pmc), "versus_best": _minus(row, best)}
        for place, row in enumerate(rows, 1)
    ], best


def placed(rows: list[Row]) -> tuple[list[Row], Row | None]:
    """Give each row its "place" from blind, at 0, to informed, at 1. Return the blind row too.

    That is the best baseline that knows only long-run averages. `PlaceholderPMC` counts even if it
    is not ranked, or a poor fallback would flatter all others. No clear gap gives no places.
    """
    informed = next((row for row in rows if row["kind"] == INFORMED), None)
    if informed is None:
        return rows, None
    blinds = [row for row in rows if row["baseline"] and row["agent"] != "AdaptivePMC"]
    blinds = [row for row in blinds if _rankable(row) or row["agent"] == "PlaceholderPMC"]
    blind = max(blinds, key=lambda row: row["score"]["mean"])
    gap = np.subtract(informed["samples"]["score"], blind["samples"]["score"])
    if not Estimate.of(gap).low > 0:
        return rows, None

    def place(row: Row) -> dict[str, Any]:
        """The interval is that of a ratio of paired means, to the first order."""
        gain = np.subtract(row["samples"]["score"], blind["samples"]["score"])
        share = gain.mean() / gap.mean()
        return plain(Estimate.of(share + (gain - share * gap) / gap.mean()))

    return [row | {"place": place(row)} for row in rows], blind


def limit_ratios(row: Row) -> Estimate:
    """Return the ratios that the verdict is on."""
    present = {name: row[name] for name in JUDGED if name in row}
    return Estimate(
        *(
            joined({name: ratio[part] for name, ratio in present.items()}, JUDGED)
            for part in ("mean", "half_width")
        )
    )


def worst_drops(row: Row) -> tuple[int, dict[str, float]]:
    """Return the area with the highest drop ratio, and that ratio."""
    area = int(np.argmax(row["drop_ratio"]["mean"]))
    return area, {part: values[area] for part, values in row["drop_ratio"].items()}


def may_collide_too_often(row: Row) -> bool:
    highs = np.add(*row["expected_collision_ratio"].values())
    return bool((highs > TOLERANCE).any())


def why_unranked(row: Row) -> str:
    """Give the cause and the remedy."""
    worst, ratios = row["worst_ratio"], row["expected_collision_ratio"]["mean"]
    if row["kind"] == INFORMED:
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
    return row["limits"] == "keeps" and not row["drifting"] and row["kind"] != INFORMED


def _minus(row: Row, other: Row) -> dict[str, Any]:
    """Pair by seed. A row of format 1 has no samples, so there the intervals add up."""
    figures = FIGURES + _OF_DEADLINES * ("drop_ratio" in row)
    if row["samples"] and other["samples"]:
        own, others = (
            {figure: np.array(each["samples"][figure], float) for figure in figures}
            for each in (row, other)
        )
        return {figure: plain(Estimate.of(own[figure] - others[figure])) for figure in figures}
    differences = {}
    for figure in figures:
        (mean, half_width), (less, more) = (
            np.array([each[figure]["mean"], each[figure]["half_width"]], float)
            for each in (row, other)
        )
        differences[figure] = plain(Estimate(mean - less, half_width + more))
    return differences


def groups_of(rows: list[Row]) -> list[Row]:
    """Merge the rows of one `agent`: runs that differ only in their training seed.

    The interval of a group is over its runs, and so says how much training varies.
    """
    members: dict[str, list[Row]] = {}
    for row in rows:
        members.setdefault(row["agent"], []).append(row)
    groups = []
    for runs in members.values():
        group = {name: runs[0][name] for name in ("agent", "setting", "kind")}
        group |= {"runs": len(runs), "ranked": sum(run["rank"] is not None for run in runs)}
        group["kept_limits"] = sum(run["limits"] == "keeps" for run in runs)
        for figure in ("score", "profit", "backlog", "delay"):
            group[figure] = _over([run[figure] for run in runs])
        if "place" in runs[0]:
            group["place"] = _over([run["place"] for run in runs])
        for rival in ("versus_pmc", "versus_best"):
            group[rival] = {"score": _over([run[rival]["score"] for run in runs])}
        groups.append(group)
    return sorted(groups, key=lambda g: (g["ranked"] < g["runs"], -g["score"]["mean"]))


def _over(estimates: list[dict[str, Any]]) -> dict[str, Any]:
    means = np.array([math.nan if e["mean"] is None else e["mean"] for e in estimates])
    return plain(Estimate.of(means)) if len(means) > 1 else estimates[0]
