"""The tables of the manual that come from the code: python docs/blocks.py [RESULTS.json ...]

Each stands between a comment that names it and `<!-- end -->`. The scores in them are kept in
scores.json, and are renewed from any full comparison on a preset that is given.
"""

import dataclasses
import json
import re
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym

from cvno_baselines import PMC, shipped_agents, versus
from cvno_gym import Scenario, scenario_of
from cvno_gym.inner import IDS, scenario_from_dict
from cvno_train.comparison.results import points_of, read_results
from cvno_train.comparison.schema import Results, Row
from reference import described

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
SCORES = DOCS / "scores.json"
TASKS = {
    "CVNO-v0": "[The basic task](docs/model.md)",
    "CVNO-Multi-v0": "[Several areas](docs/model.md#variations)",
    "CVNO-Markov-v0": "[Markov channels](docs/model.md#variations)",
    "CVNO-Hidden-v0": "[Hidden channels and demand](docs/hidden.md)",
    "CVNO-Deadline-v0": "[Deadlines](docs/deadlines.md)",
    "duopoly": "[Competing operators](docs/competition.md)",
}

Entry = dict[str, Any]


def preset_of(task: str) -> str:
    return IDS[task][0] if task in IDS else task


def scores_of(task: str) -> dict[str, Entry]:
    return json.loads(SCORES.read_text("utf-8"))[preset_of(task)]


def fields() -> str:
    meanings = described(Scenario)
    rows = [
        (f"`{f.name}`", f"`{f.default!r}`", meanings[f.name]) for f in dataclasses.fields(Scenario)
    ]
    return _table(("Field", "Default", "Meaning"), *rows)


def box(*tasks: str) -> str:
    """Return the id, the spaces and the scores to beat, with a column for each task."""
    labels = ["Id", "Observation", "Action", "Steps per episode"]
    labels += ["Score of PMC", "Best controller", "Best shipped agent"]
    return _table(*zip(labels, *map(_facts, tasks), strict=True))


def tasks() -> str:
    rows = []
    for task, link in TASKS.items():
        scores = scores_of(task)
        agent, controller = scores["agent"]["score"], scores["controller"]["score"]
        lead = f"{agent:.2f} ({agent / controller - 1:+.1%})"
        rows.append((link, _name(task), _pmc(scores), _named(scores["controller"]), lead))
    return _table(("Task", "Id", "PMC", "Best controller", "Best RL agent"), *rows)


def _facts(task: str) -> tuple[str, ...]:
    env, scores = gym.make(task) if task in IDS else versus(PMC(task), task), scores_of(task)
    assert env.spec is not None
    return (
        _name(task),
        f"`Box{env.observation_space.shape}`",
        f"`Box(-1, 1, {env.action_space.shape})`",
        f"{env.spec.max_episode_steps:,}",
        _pmc(scores),
        _named(scores["controller"]),
        _named(scores["agent"]),
    )


def _name(task: str) -> str:
    return f"`{task}`" if task in IDS else "`competition_v0`"


def _pmc(scores: dict[str, Entry]) -> str:
    if "pmc" not in scores:
        return "n/a"
    return f"{scores['pmc']['score']:.2f}" + ("" if scores["pmc"]["ranked"] else ", over a limit")


def _named(entry: Entry) -> str:
    return f"{entry['score']:.2f}, `{entry['name']}`"


def _table(*rows: tuple[str, ...]) -> str:
    headings, *body = (f"| {' | '.join(row)} |\n" for row in rows)
    return headings + "|---" * len(rows[0]) + "|\n" + "".join(body)


def renewed(page: str) -> str:
    """Return the page with each of its tables made anew."""

    def table(found: re.Match[str]) -> str:
        kind, *arguments = found[1].split()
        make: Any = {"fields": fields, "box": box, "tasks": tasks}[kind]
        return f"<!-- {found[1]} -->\n\n{make(*arguments)}\n<!-- end -->"

    return re.sub(r"<!-- (.*?) -->.*?<!-- end -->", table, page, flags=re.S)


def best_of(point: Results) -> dict[str, Entry]:
    def entry(row: Row) -> Entry:
        return {
            "name": row["agent"] if row["baseline"] else row["name"],
            "score": round(row["score"]["mean"], 4),
            "ranked": bool(row["rank"]),
            "weights_sha256": row["weights_sha256"],
        }

    rows = {row["name"]: row for row in point["agents"]}
    shipped = next(row for name, row in rows.items() if name in shipped_agents() and row["rank"])
    best = {"controller": entry(rows[point["best_controller"]]), "agent": entry(shipped)}
    return best if point["rivals"] else {"pmc": entry(rows[point["reference"]])} | best


def main(*paths: str) -> None:
    scores = json.loads(SCORES.read_text("utf-8"))
    presets = {scenario_of(preset): preset for preset in map(preset_of, TASKS)}
    for point in (point for path in paths for point in points_of(read_results(Path(path)))):
        preset = presets.get(scenario_from_dict(point["scenario"]))
        is_usual = point["backlog_penalty"] == 0.1 and not point["quick"] and "frozen" not in point
        if preset and is_usual:
            scores[preset] = best_of(point)
    SCORES.write_text(json.dumps(scores, indent=1) + "\n", "utf-8")
    for page in PAGES:
        page.write_text(renewed(page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
