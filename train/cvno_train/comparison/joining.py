"""Adding the agents of an earlier `results.json`, other than its baselines, to a comparison."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Final

import numpy as np

from cvno_baselines.controllers.params import keywords_in
from cvno_baselines.controllers.registry import Tuned
from cvno_baselines.learned.training_task import TrainingTask
from cvno_gym.files.scenario_file import scenario_from_dict
from cvno_train.comparison.results import points_of
from cvno_train.comparison.schema import Results, Row
from cvno_train.system.provenance import unchecked, what_differs

PAIRED_BY: Final = ("seeds", "burn_in", "slots", "control_variates")
"""The keys of results that must be equal for their rows to be paired, besides the task."""
Trainings = set[tuple[str | None, int | None]]
"""The recipes and seeds of runs."""


def require_paired(earlier: Results, path: str, points: list[Results]) -> None:
    """Raise a `ValueError` unless the earlier results can be paired with at least one point.

    The points need not have been played yet.
    """
    obstacles = [_obstacle(stored, point) for stored in points_of(earlier) for point in points]
    if all(obstacles):
        raise ValueError(f"{path} cannot be paired with this comparison: {obstacles[0]}")


def join(earlier: Results, path: str, points: list[Results]) -> None:
    """Add to each point the earlier rows that it lacks, other than baselines.

    A row whose name is already taken gets `path` appended to its name.
    """
    arrivals = [
        (point, _with_caveats(row, stored, point, path))
        for point in points
        for stored in points_of(earlier)
        if not _obstacle(stored, point)
        for row in stored["agents"]
        if not row["baseline"] and not any(_repeats(row, other) for other in point["agents"])
    ]
    present = _trainings(row for point in points for row in point["agents"])
    arriving = _trainings(row for _, row in arrivals)
    for point, row in arrivals:
        name, agent = row["name"], row["agent"]
        if any(name == other["name"] for other in point["agents"]):
            name += f" ({path})"
        if present[agent] and not _further_seeds(arriving[agent], present[agent]):
            agent += f" ({path})"
        notes = row["notes"]
        if name != row["name"]:
            notes = [f"{note} That is from {path}." for note in notes]
        if not row["samples"]:
            why = f"{path} has no values per seed, so the differences of its rows are unpaired."
            notes = [*notes, why]
        if point["rivals"]:  # Only a baseline's name is sure to mean the same opponent here.
            baselines = {other["name"] for other in point["agents"] if other["baseline"]}
            row = row | {"against": {n: m for n, m in row["against"].items() if n in baselines}}
            row.pop("strangers_vs_best", None)
        point["agents"].append(row | {"name": name, "agent": agent, "notes": notes})


def stored_field(earlier: Iterable[Results], point: Results) -> dict[str, Tuned]:
    """Return the rivals of the first earlier tournament that pairs with a point, if any does.

    Its agents can only be ranked against the very rivals that they have met.
    """
    paired = (s for results in earlier for s in points_of(results) if not _obstacle(s, point))
    stored = next(paired, None)
    if stored is None:
        return {}
    rows = (row for row in stored["agents"] if row["baseline"] and row["name"] in stored["rivals"])
    return {
        row["name"]: Tuned(
            keywords=keywords_in(row["setting"]) | {"warm_start": True},
            setting=row["setting"],
            caveat=None,
        )
        for row in rows
    }


def _obstacle(stored: Results, point: Results) -> str | None:
    """Return why stored results cannot be paired with a point, or `None` if they can."""
    if stored["has_process"] and "process" not in stored["scenario"]:
        return "it does not name its scenario's process, so that may differ"
    earlier, present = (scenario_from_dict(results["scenario"]) for results in (stored, point))
    alike = {
        what_differs(present, earlier): present == earlier,
        "the backlog penalty": stored["backlog_penalty"] == point["backlog_penalty"],
        "--frozen, or what it was frozen at,": frozen_at(stored) == frozen_at(point),
        "--seeds": stored["seeds"] == point["seeds"],
        "--burn-in": stored["burn_in"] == point["burn_in"],
        "--slots": stored["slots"] == point["slots"],
        "--no-control-variates": stored["control_variates"] == point["control_variates"],
    }
    differing = [name for name, same in alike.items() if not same]
    if not differing:
        return None
    shortened = point["quick"] and not stored["quick"]
    if shortened and differing[0] in ("--seeds", "--burn-in", "--slots"):
        return f"{differing[0]} differs; --quick shortens the runs, and those results are in full"
    return f"{differing[0]} differs"


def frozen_at(point: Results) -> TrainingTask | None:
    if "frozen" not in point:
        return None
    return TrainingTask(
        scenario_from_dict(point["frozen"]["scenario"]), point["frozen"]["backlog_penalty"]
    )


def _with_caveats(row: Row, stored: Results, point: Results, path: str) -> Row:
    earlier, present = (scenario_from_dict(results["scenario"]) for results in (stored, point))
    notes = [f"Note: {note}." for note in unchecked(present, earlier, path)]
    other_rivals = row["other_rivals"] or _fields_differ(stored, point)
    return row | {"notes": [*row["notes"], *notes], "other_rivals": other_rivals}


def _fields_differ(stored: Results, point: Results) -> bool:
    """Say whether two results have different rivals, by their names and scores among themselves.

    Comparing the scores works whichever release has tuned the rivals.
    """
    if sorted(stored["rivals"]) != sorted(point["rivals"]):
        return True
    return not np.allclose(_scores_in_the_field(stored), _scores_in_the_field(point), 1e-6, 0)


def _scores_in_the_field(point: Results) -> list[list[float]]:
    rows = {row["name"]: row for row in point["agents"] if row["baseline"]}
    pairs = itertools.product(sorted(point["rivals"]), repeat=2)
    return [rows[name]["against"][other]["by_seed"] for name, other in pairs]


def _repeats(row: Row, other: Row) -> bool:
    """Say whether a stored row is of the same agent as `other`, even under another name."""
    if not row["weights_sha256"]:
        return (row["name"], row["score"]["mean"]) == (other["name"], other["score"]["mean"])
    same = all(row[key] == other[key] for key in ("weights_sha256", "shielded"))
    return same and (row["rescored"] or row["score"]["mean"] == other["score"]["mean"])


def _trainings(rows: Iterable[Row]) -> defaultdict[str, Trainings]:
    trainings: defaultdict[str, Trainings] = defaultdict(set)
    for row in rows:
        trainings[row["agent"]].add((row["recipe"], row["training_seed"]))
    return trainings


def _further_seeds(new: Trainings, present: Trainings) -> bool:
    """Say whether all `new` runs are known to repeat a `present` recipe with another seed."""
    recipes = {recipe for recipe, _ in present if recipe}
    return all(recipe in recipes for recipe, _ in new) and new.isdisjoint(present)
