"""What matches between operators show: collusion, gains by deviating, and held-out leads."""

import math

import numpy as np

from cvno_baselines import Estimate
from cvno_baselines.controllers.registry import CARTEL, TOLD
from cvno_train.comparison.matches import mean_by_seed
from cvno_train.comparison.rows import as_json, share_of
from cvno_train.comparison.schema import Results, Row

_UNKNOWN = Estimate(math.nan, math.nan)
_CLEAR_SCALE = 4
"""The half widths by which the cartel must lead the competitive baseline, for an index to exist."""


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
            own, others = (mean_by_seed(each["against_strangers"]) for each in (row, best))
            lead = Estimate.of(own - others)
        row["strangers_vs_best"] = as_json(lead)


def keeps_limits_among_strangers(row: Row) -> bool:
    return all(match["earned"] for match in row["against_strangers"].values())
