"""Opening a `results.json` of any format."""

import json
from pathlib import Path

from cvno_baselines.controllers.registry import Role
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_train.comparison.rows import PLAIN_ROW
from cvno_train.comparison.schema import FORMAT_VERSION, Results, Row
from cvno_train.comparison.standings import with_standings

_ROLES: dict[str, Role] = {
    **dict.fromkeys(("PMC", "M-PMC"), "reference"),
    **dict.fromkeys(("PMC cold", "M-PMC cold"), "cold"),
    "PlaceholderPMC": "best controller",
    "AdaptivePMC": "adaptive",
    "Informed": "informed",
    "Random": "for scale",
}
"""The role of each baseline by name, since formats 1 and 2 store no roles."""
_UNFOUNDED = ("it trusts the scenario's", "its shielded row is ranked")
"""The openings of the remedies that are dropped from format 2, which gave them unchecked."""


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
            with_standings(point)  # Ranking reads every figure, so a damaged file fails here.
    except (KeyError, TypeError, IndexError, StopIteration) as error:
        raise ValueError(f"{path} is damaged, or is not the results of cvno compare") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return results


def upgraded(results: Results) -> Results:
    """Return results of any format version, converted to the current one."""
    if results["format_version"] == FORMAT_VERSION:
        return results
    if "points" in results:
        points = [upgraded(point) for point in results["points"]]
        return results | {"format_version": FORMAT_VERSION, "points": points}
    if results["format_version"] == 5:
        return _in_format_6(results)
    if results["format_version"] == 4:
        return _in_format_6(_in_format_5(results))
    if results["format_version"] == 3:
        return _in_format_6(_in_format_5(_in_format_4(results)))
    stored = results["agents"]
    if first_format := results["format_version"] == 1:
        results = results | {"values": {}, "quick": False, "notes": []}
        stored = [_in_format_2(row) for row in stored]
    notes = [note for note in results["notes"] if not note.startswith("A place is")]
    results = results | {
        "agents": [_in_format_3(row, notes) for row in stored],
        "notes": notes,
        "has_process": any(note.startswith("The scenario has a process") for note in notes),
        "pmc_curve_paired": False,
        "bounds": {  # A bound is concave in the limits, so it rises by no more than they do.
            name: bound | {"tolerated": bound["value"] and TOLERANCE * bound["value"]}
            for name, bound in results["bounds"].items()
        },
    }
    results = with_standings(_in_format_6(_in_format_5(_in_format_4(results))))
    if first_format:  # Format 1 has paired differences from PMC, but no samples to redo them from.
        paired = {row["name"]: row["versus_pmc"] for row in stored}
        results["agents"] = [row | {"versus_pmc": paired[row["name"]]} for row in results["agents"]]
    return results


def _in_format_2(row: Row) -> Row:
    baseline, words = row["kind"] in ("controller", "simple"), row["name"].split()
    agent = " ".join(word for word in words if "=" not in word) if baseline else row["name"]
    setting = " ".join(word for word in words if "=" in word and baseline)
    return row | {"agent": agent, "setting": setting, "baseline": baseline, "samples": None}


def _in_format_3(row: Row, notes: list[str]) -> Row:
    row = PLAIN_ROW | row
    row["role"] = _ROLES.get(row["agent"], "blind") if row["baseline"] else "guest"
    row["shielded"] = row["name"].endswith(" shielded")
    row["remedy"] = "" if row["remedy"].startswith(_UNFOUNDED) else row["remedy"]
    start = row["name"].removesuffix(" shielded") + " was trained"
    return row | {"notes": [note for note in notes if note.startswith(start)]}


def _in_format_4(point: Results) -> Results:
    """Convert a point from format 3, which shows its rivals and best controller only by role."""
    rows = point["agents"]
    by_role = {row["role"]: row["name"] for row in rows}
    field = [row for row in rows if "against" in row and row["role"] in ("rival", "reference")]
    best = by_role.get("adaptive") or by_role.get("best controller") or by_role["reference"]
    if field:
        point = point | {"competitive": "BestReplyPMC", "no_index": None}
    return point | {
        "rivals": sorted(row["name"] for row in field),
        "best_controller": best,
        "idle_score": None,
    }


def _in_format_5(point: Results) -> Results:
    """Say that all baselines played and all figures are uncorrected, as before format 5."""
    point = point | {"agents": [PLAIN_ROW | row for row in point["agents"]]}
    return point | {"control_variates": False, "left_out": []}


def _in_format_6(point: Results) -> Results:
    """Count no match as undecided, since earlier formats do not say why one was not earned."""
    rows = []
    for row in point["agents"]:
        if "against" in row:
            row = row | {
                "against": {n: m | {"undecided": False} for n, m in row["against"].items()}
            }
        rows.append(row)
    return point | {"format_version": FORMAT_VERSION, "agents": rows}
