"""What the matches between operators show: each agent's row, collusion, and held-out leads."""

import math

import numpy as np

from cvno_baselines import Estimate
from cvno_baselines.controllers.registry import CARTEL, TOLD
from cvno_baselines.simulation.verdict import BREAKS, KEEPS, RATIOS, UNDECIDED
from cvno_train.comparison.rows import as_json, json_numbers, share_of
from cvno_train.comparison.schema import Match, Results, Row

_UNKNOWN = Estimate(math.nan, math.nan)
_CLEAR_SCALE = 4
"""The half widths by which the cartel must lead the competitive baseline, for an index to exist."""


def mean_row(matches: dict[str, Row], names: Row) -> Row:
    """Return each figure's mean over the rivals, with the ratios and verdict of the worst match."""
    worst = max(matches, key=lambda rival: _severity(matches[rival]))
    samples = dict(matches[worst]["samples"] or {})
    for figure in samples.keys() - RATIOS:
        each = np.array([(row["samples"] or {})[figure] for row in matches.values()], float)
        samples[figure] = json_numbers(each.mean(0))
    means = {name: as_json(Estimate.of(np.array(rows, float))) for name, rows in samples.items()}
    row: Row = matches[worst] | names | means  # type: ignore[assignment]  # They are its figures.
    return row | {
        "samples": samples,
        "drifting": any(match["drifting"] for match in matches.values()),
        "change": next((match["change"] for match in matches.values() if match["change"]), None),
        "late": any(match["late"] for match in matches.values()),
        "remedy": "; ".join(filter(None, [f"that is against {worst}", row["remedy"]])),
    }


def in_brief(row: Row) -> Match:
    is_sound = not (row["drifting"] or row["late"] or row["change"])
    return {
        "score": row["score"],
        "by_seed": (row["samples"] or {})["score"],
        "earned": is_sound and row["limits"] == KEEPS,
        "undecided": is_sound and row["limits"] == UNDECIDED,
    }


def among_strangers(matches: dict[str, Row]) -> Row:
    """Return the fields of a row that describe its matches against the held-out rivals.

    Those matches are too short to show that the limits are kept, so only a clear breach counts
    against the agent.
    """
    brief = {n: in_brief(row) | {"earned": row["limits"] != BREAKS} for n, row in matches.items()}
    return {"strangers": as_json(Estimate.of(_mean_by_seed(brief))), "against_strangers": brief}


def _mean_by_seed(matches: dict[str, Match]) -> np.ndarray:
    return np.mean([match["by_seed"] for match in matches.values()], 0)


def _severity(row: Row) -> tuple[bool, bool, float]:
    return row["limits"] == BREAKS, row["limits"] != KEEPS, row["worst_ratio"]["mean"]


def give_conduct(rows: list[Row], point: Results) -> str | None:
    """Give each row its index of collusion, and the most that another row gains against it.

    Return the reason if there is no index of collusion.
    """
    baselines = {row["name"]: row for row in rows if row["baseline"]}
    no_index, cartel = point["no_index"], baselines[CARTEL.__name__]
    zero = baselines.get(point["competitive"], cartel)  # If it was left out, there is no index.
    scale = _with_itself(cartel) - _with_itself(zero)
    no_index = no_index or _doubt_on_the_scale(zero, cartel, Estimate.of(scale))
    for row in rows:
        own = _with_itself(row)
        row["collusion"] = (
            as_json(_UNKNOWN) if no_index else share_of(own - _with_itself(zero), scale)
        )
        gains = {}
        for other in rows:
            match = other["against"].get(row["name"])
            if other is not row and match and (match["earned"] or match["undecided"]):
                gains[other["name"]] = Estimate.of(match["by_seed"] - own)
        row["deviator"] = max(gains, key=lambda other: gains[other].mean, default="")
        row["deviation"] = as_json(gains.get(row["deviator"], _UNKNOWN))
    return no_index


def _doubt_on_the_scale(zero: Row, cartel: Row, scale: Estimate) -> str | None:
    for end in (zero, cartel):
        if not end["itself"]["earned"]:
            return f"{end['name']} against itself would not be ranked"
    if not scale.mean > _CLEAR_SCALE * scale.half_width:
        return f"the cartel's lead over {zero['name']}, {scale}, is too small to tell from noise"
    return None


def _with_itself(row: Row) -> np.ndarray:
    return np.array(row["itself"]["by_seed"])


def give_leads_among_strangers(rows: list[Row]) -> None:
    """Give each row that has met the held-out rivals its lead over the best baseline against them.

    The lead is paired by seed, and only baselines that break no limit in those matches count.
    """
    met = [row for row in rows if "against_strangers" in row]
    baselines = [row for row in met if row["baseline"] and keeps_limits_among_strangers(row)]
    baselines = [row for row in baselines if row["role"] not in TOLD]
    best = max(baselines, key=lambda row: row["strangers"]["mean"], default=None)
    for row in met:
        lead = _UNKNOWN
        if best is not None:
            own, others = (_mean_by_seed(each["against_strangers"]) for each in (row, best))
            lead = Estimate.of(own - others)
        row["strangers_vs_best"] = as_json(lead)


def keeps_limits_among_strangers(row: Row) -> bool:
    return all(match["earned"] for match in row["against_strangers"].values())
