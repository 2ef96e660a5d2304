"""Opening a `results.json` of any format."""

import json
from pathlib import Path

from cvno_train.comparison.rows import ranked
from cvno_train.comparison.schema import FORMAT_VERSION, Results, Role

_ROLES: dict[str, Role] = {
    **dict.fromkeys(("PMC", "M-PMC"), "reference"),
    **dict.fromkeys(("PMC cold", "M-PMC cold"), "cold"),
    "PlaceholderPMC": "best controller",
    "AdaptivePMC": "adaptive",
    "Informed": "informed",
    "Random": "for scale",
}
"""Formats 1 and 2 know a baseline only by its name."""


def points_of(results: Results) -> list[Results]:
    """Return the comparisons that make up a study, or the one comparison."""
    return results.get("points", [results])


def read_results(path: Path) -> Results:
    try:
        results = json.loads(path.read_bytes())
        if results["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"it has format version {results['format_version']!r}, and this release reads up "
                f"to {FORMAT_VERSION}: upgrade cvno-gym"
            )
        results = upgraded(results)
        for point in points_of(results):
            ranked(point["agents"])  # It reads every figure.
    except (KeyError, TypeError, IndexError, StopIteration) as error:
        raise ValueError(f"{path} is damaged, or is not the results of cvno compare") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return results


def upgraded(results: Results) -> Results:
    """Return results of any format in today's."""
    if results["format_version"] == FORMAT_VERSION:
        return results
    if "points" in results:
        points = [upgraded(point) for point in results["points"]]
        return results | {"format_version": FORMAT_VERSION, "points": points}
    rows = [row.copy() for row in results["agents"]]
    for row in rows:
        if results["format_version"] == 1:
            baseline, words = row["kind"] in ("controller", "simple"), row["name"].split()
            row["agent"] = " ".join(w for w in words if "=" not in w) if baseline else row["name"]
            row["setting"] = " ".join(word for word in words if "=" in word and baseline)
            row |= {"baseline": baseline, "remedy": "", "rescored": False, "samples": None}
        row["role"] = _ROLES.get(row["agent"], "blind") if row["baseline"] else "guest"
    if results["format_version"] == 1:  # It has no notes, and no differences from the best.
        paired = {row["name"]: row["versus_pmc"] for row in rows}
        rows, best = ranked(rows)
        rows = [row | {"versus_pmc": paired[row["name"]]} for row in rows]
        added: Results = {"best_baseline": best["name"], "values": {}, "quick": False, "notes": []}
        results = results | added
    return results | {"format_version": FORMAT_VERSION, "agents": rows}
