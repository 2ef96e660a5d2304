"""Combining an agent's matches against several rivals into its one row of results."""

import numpy as np

from cvno_baselines import Estimate
from cvno_baselines.simulation.verdict import BREAKS, KEEPS, RATIOS, UNDECIDED
from cvno_train.comparison.rows import as_json, json_numbers
from cvno_train.comparison.schema import Match, Row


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
    return {"strangers": as_json(Estimate.of(mean_by_seed(brief))), "against_strangers": brief}


def mean_by_seed(matches: dict[str, Match]) -> np.ndarray:
    return np.mean([match["by_seed"] for match in matches.values()], 0)


def _severity(row: Row) -> tuple[bool, bool, float]:
    return row["limits"] == BREAKS, row["limits"] != KEEPS, row["worst_ratio"]["mean"]
