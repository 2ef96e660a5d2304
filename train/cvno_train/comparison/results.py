"""`results.json`: a comparison as plain data, or a study, whose "points" are such comparisons."""

import json
from pathlib import Path
from typing import Any

from cvno_train.comparison.rows import ranked

FORMAT_VERSION = 2
Results = dict[str, Any]


def points_of(results: Results) -> list[Results]:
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
            ranked(point["agents"], point["agents"][0])  # It reads every figure.
    except (KeyError, TypeError, IndexError) as error:
        raise ValueError(f"{path} is damaged, or is not the results of cvno compare") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return results


def upgraded(results: Results) -> Results:
    """Version 1 has no values per seed, no notes, and no differences from the best baseline."""
    if results["format_version"] != 1:
        return results
    rows = []
    for row in results["agents"]:
        baseline, words = row["kind"] in ("controller", "simple"), row["name"].split()
        agent = " ".join(word for word in words if "=" not in word) if baseline else row["name"]
        setting = " ".join(word for word in words if "=" in word and baseline)
        new = {"agent": agent, "setting": setting, "baseline": baseline, "remedy": ""}
        rows.append(row | new | {"rescored": False, "samples": None})
    pmc = next(row for row in rows if row["name"] == results["reference"])
    paired = {row["name"]: row["versus_pmc"] for row in rows}
    rows, best = ranked(rows, pmc)
    return results | {
        "format_version": FORMAT_VERSION,
        "agents": [row | {"versus_pmc": paired[row["name"]]} for row in rows],
        "best_baseline": best["name"],
        "values": {},
        "quick": False,
        "notes": [],
    }
