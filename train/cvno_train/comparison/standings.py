"""Where each row stands among the others: its rank, its differences and its place."""

import dataclasses
import math

import numpy as np

from cvno_baselines import Estimate
from cvno_baselines.controllers.registry import TOLD
from cvno_baselines.evaluation.averages import Averages
from cvno_baselines.simulation.verdict import BREAKS, KEEPS, overspending
from cvno_train.comparison.rows import as_json, estimates, judged_ratios, reference_of, share_of
from cvno_train.comparison.schema import Interval, Results, Row, StoredBound
from cvno_train.comparison.tournament import give_conduct, give_leads_among_strangers

_FIGURES = [field.name for field in dataclasses.fields(Averages)]
_BEYOND_DOUBT = 2
"""The half widths by which a figure must exceed a bound. Two are about four standard errors."""
_IDLE_MARGIN = 1.05
"""The margin on the score of selling nothing, which is known only from the tuning seeds."""


def with_standings(point: Results) -> Results:
    """Put the rows in order, and give them their ranks, differences and places."""
    rows = [
        row | {"above_bound": _above(row, point["bounds"]), "below_idle": _below_idle(row, point)}
        for row in point["agents"]
    ]
    rows.sort(key=lambda row: (not _rankable(row), -row["score"]["mean"]))
    pmc, best = reference_of(rows), _best_baseline(rows)
    for rank, row in enumerate(rows, 1):
        row["rank"] = rank if _rankable(row) else None
        row |= {"versus_pmc": _minus(row, pmc), "versus_best": _minus(row, best)}
        row.pop("place", None)
    blind = _give_places(rows)
    if point["rivals"]:
        give_leads_among_strangers([row for row in rows if _is_comparable(row)])
        point = point | {"no_index": give_conduct(rows, point)}
    return point | {
        "agents": rows,
        "reference": pmc["name"],
        "best_baseline": best["name"] if best else None,
        "blind_baseline": blind["name"] if blind else None,
    }


def flaws(row: Row) -> list[str]:
    """Name what keeps a row from being ranked, besides its verdict on the limits."""
    found = {
        "drifting": row["drifting"],  # Files pay on admission, so a growing queue is not earned.
        "late": row["late"],
        "changed": bool(row["change"]),
        "above bound": row["above_bound"],
        "below idle": row["below_idle"],
        "other slots": row["rescored"],
        "other rivals": row["other_rivals"],
    }
    return [flaw for flaw, present in found.items() if present]


def _above(row: Row, bounds: dict[str, StoredBound]) -> bool:
    """Say whether a row keeps the limits and yet exceeds an upper bound beyond doubt."""
    figures = estimates(row)
    return row["limits"] == KEEPS and any(
        figures[name].mean - bound["tolerated"]
        > _BEYOND_DOUBT * math.hypot(figures[name].half_width, bound["error"] or 0)
        for name, bound in bounds.items()
        if bound["tolerated"] is not None
    )


def _below_idle(row: Row, point: Results) -> bool:
    if point["idle_score"] is None or not row["baseline"] or row["limits"] == BREAKS:
        return False
    return bool(estimates(row)["score"].high < min(point["idle_score"], 0) * _IDLE_MARGIN)


def _is_comparable(row: Row) -> bool:
    """Say whether a row was played over the same slots and against the same rivals as the rest."""
    return not row["rescored"] and not row["other_rivals"]


def _rankable(row: Row) -> bool:
    return row["limits"] == KEEPS and not flaws(row) and row["role"] not in TOLD


def _best_baseline(rows: list[Row]) -> Row | None:
    """Return the best baseline that is ranked, or is about at the limits with an open verdict."""

    def counts(row: Row) -> bool:
        ratios = (part.mean for part in judged_ratios(row).values())
        about_within = row["limits"] != BREAKS and not overspending(ratios)
        return about_within and not flaws(row) and row["role"] not in TOLD

    rivals = [row for row in rows if row["baseline"] and counts(row)]
    return max(rivals, key=lambda row: row["score"]["mean"], default=None)


def _give_places(rows: list[Row]) -> Row | None:
    """Give each row its "place" from blind, at 0, to informed, at 1, and return the blind row.

    The blind row is the best baseline that knows only long-run averages. The best controller counts
    even if it is not ranked, since a poor fallback would flatter all other rows. Without a clear
    gap between blind and informed, no row gets a place.
    """
    informed = next((row for row in rows if row["role"] == "informed"), None)
    if informed is None or not any(row["role"] == "best controller" for row in rows):
        return None
    blinds = [row for row in rows if row["role"] not in ("guest", "adaptive")]
    blinds = [row for row in blinds if _rankable(row) or row["role"] == "best controller"]
    blind = max(blinds, key=lambda row: row["score"]["mean"])
    gap = _by_seed(informed) - _by_seed(blind)
    if not Estimate.of(gap).low > 0:
        return None
    for row in rows:
        row["place"] = share_of(_by_seed(row) - _by_seed(blind), gap)
    return blind


def _by_seed(row: Row, figure: str = "score") -> np.ndarray:
    """Return a row's figure for each seed, or NaNs if the row is not comparable with the rest."""
    values = np.array((row["samples"] or {})[figure], float)
    return values if _is_comparable(row) else np.full_like(values, math.nan)


def _minus(row: Row, other: Row | None) -> dict[str, Interval]:
    """Return each figure of `row` less that of `other`, paired by seed.

    A row from format 1 has no samples to pair, so there the two half widths are added.
    """
    own, others = estimates(row), estimates(other or {})

    def difference(name: str) -> Estimate:
        if not other or not _is_comparable(row) or not _is_comparable(other):
            return Estimate(own[name].mean * math.nan, own[name].half_width * math.nan)
        if row["samples"] and other["samples"]:
            return Estimate.of(_by_seed(row, name) - _by_seed(other, name))
        first, second = own[name], others[name]
        return Estimate(first.mean - second.mean, first.half_width + second.half_width)

    return {name: as_json(difference(name)) for name in _FIGURES if name in own}
