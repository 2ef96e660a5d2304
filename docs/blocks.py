"""The tables of the manual that come from the code and the stored results: python docs/blocks.py

Each stands between a comment that names it and `<!-- end -->`. The scores in them are those of
`make benchmark`, `make model-free` and `make ablation`, which keep them in train/benchmark.
"""

import dataclasses
import functools
import json
import re
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym

from cvno_baselines import RandomAgent, shipped_agents, versus
from cvno_gym import Scenario
from cvno_gym.engine.registration import IDS
from cvno_train.comparison.groups import groups_of
from cvno_train.comparison.results import read_results
from cvno_train.comparison.schema import Group, Interval, Results, Row
from cvno_train.learning_curves.regret import CurveResults
from reference import described

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
STORED = DOCS.parent / "train/benchmark"
DEFAULT_AGENT = "guided PPO"
MODEL_FREE = "model-free PPO", "model-free PPO 100k", "model-free MLP"
TASKS = {
    "CVNO-v0": "[The basic task](docs/model.md)",
    "CVNO-Multi-v0": "[Several areas](docs/model.md#variations)",
    "CVNO-Markov-v0": "[Markov channels](docs/model.md#variations)",
    "CVNO-Hidden-v0": "[Hidden channels and demand](docs/hidden.md)",
    "CVNO-Deadline-v0": "[Deadlines](docs/deadlines.md)",
    "duopoly": "[Competing operators](docs/competition.md)",
}


def preset_of(task: str) -> str:
    return IDS[task][0] if task in IDS else task


@functools.cache
def results_of(task: str) -> Results:
    return read_results(STORED / preset_of(task) / "results.json")


@functools.cache
def model_free_results_of(task: str) -> Results:
    return read_results(STORED / preset_of(task) / "model-free.json")


@functools.cache
def held_out_results_of(task: str) -> Results:
    return read_results(STORED / preset_of(task) / "model-free-held-out.json")


def runs_of(results: Results, agent: str = DEFAULT_AGENT) -> list[Row]:
    """Return the rows of an agent, in the order of their training seeds."""
    runs = [row for row in results["agents"] if row["agent"] == agent]
    return sorted(runs, key=lambda row: row["training_seed"] or 0)


def controller_of(results: Results) -> Row:
    return next(row for row in results["agents"] if row["name"] == results["best_baseline"])


def shipped_of(results: Results) -> Row:
    """Return the row of the best shipped agent that is ranked."""
    return next(row for row in results["agents"] if row["name"] in shipped_agents() and row["rank"])


def fields() -> str:
    meanings = described(Scenario)
    rows = [
        (f"`{f.name}`", f"`{f.default!r}`", meanings[f.name]) for f in dataclasses.fields(Scenario)
    ]
    return _table(("Field", "Default", "Meaning"), *rows)


def box(*tasks: str) -> str:
    """Return the id, the spaces and the scores to beat, with a column for each task."""
    labels = ["Id", "Observation", "Action", "Steps per episode"]
    labels += ["Score of PMC", "Best controller", "Guided PPO, five seeds", "Its lead"]
    labels += ["Best shipped agent"]
    return _table(*zip(labels, *map(_facts, tasks), strict=True))


def tasks() -> str:
    rows = []
    for task, link in TASKS.items():
        pmc, controller, *guided = _scores(results_of(task))
        (group,) = groups_of(runs_of(model_free_results_of(task), MODEL_FREE[0]))
        share = (
            group["versus_best"]["score"]["mean"] / controller_of(results_of(task))["score"]["mean"]
        )
        model_free = f"{_mean_score(group)} ({_number(share, '+.1%')})"
        rows.append((link, _name(task), pmc, controller, model_free, *guided))
    headings = "Task", "Id", "PMC", "Best controller", "Model-free PPO", "Guided PPO", "Its lead"
    return _table(headings, *rows)


def model_free() -> str:
    """Return the held-out lead, and each model-free learner's lead and regret, for each task."""
    rows = []
    for task in TASKS:
        stored = STORED / preset_of(task) / "model-free-curves.json"
        curves: CurveResults = json.loads(stored.read_bytes())
        regrets = {learner["name"]: learner["regret"]["mean"] for learner in curves["learners"]}
        results = model_free_results_of(task)
        cells = [f"`{preset_of(task)}`", _lead_of(held_out_results_of(task), MODEL_FREE[0])]
        for name in MODEL_FREE:
            cells += [_lead_of(results, name), f"{regrets[name]:.1f}"]
        rows.append(tuple(cells))
    learners = "PPO, 2 million", "Regret", "PPO, 100,000", "Regret", "MLP, 2 million", "Regret"
    return _table(("Preset", "PPO, held out", *learners), *rows)


def _lead_of(results: Results, agent: str) -> str:
    """Return the lead of an agent's ranked runs, behind their shields if they have needed any."""
    shielded = runs_of(results, f"{agent} shielded")
    (group,) = groups_of(shielded or runs_of(results, agent))
    if group["ranked"] < 2:
        return "not ranked"
    words = [_interval(group["versus_best"]["score"], "+")]
    if shielded:
        words.append("shielded")
    if group["ranked"] < group["runs"]:
        words.append(f"{group['ranked']} of {group['runs']} ranked")
    return ", ".join(words)


def aids() -> str:
    """Return each learner's score once it has learned, and what it has lost on the way."""
    by_name = {row["name"]: row for row in read_results(STORED / "ablation/results.json")["agents"]}
    curves: CurveResults = json.loads((STORED / "ablation/curves.json").read_bytes())
    rows = []
    for learner in curves["learners"]:
        name = learner["name"]
        alone = [by_name[f"{name} #{seed}"] for seed in range(learner["runs"])]
        final = [by_name.get(f"{run['name']} shielded", run) for run in alone]
        (group,) = groups_of([run | {"agent": name} for run in final])
        shields = sum(run["shielded"] for run in final)
        worst = max(run["worst_ratio"]["mean"] for run in alone)
        cells = (
            name,
            _mean_score(group),
            _interval(group["versus_best"]["score"], "+"),
            f"{shields} of {len(final)}" if shields else "none",
            f"{worst:.2f}",
            _interval(learner["regret"]),
        )
        rows.append(cells)
    headings = "Learner", "Score", "Lead", "Runs with a shield", "Worst ratio", "Regret"
    return _table(headings, *rows)


def _facts(task: str) -> tuple[str, ...]:
    env = gym.make(task) if task in IDS else versus(RandomAgent(task), task)
    assert env.spec is not None
    shipped = shipped_of(results_of(task))
    return (
        _name(task),
        f"`Box{env.observation_space.shape}`",
        f"`Box(-1, 1, {env.action_space.shape})`",
        f"{env.spec.max_episode_steps:,}",
        *_scores(results_of(task)),
        f"{shipped['score']['mean']:.2f}, `{shipped['name']}`",
    )


def _name(task: str) -> str:
    return f"`{task}`" if task in IDS else "`competition_v0`"


def _scores(results: Results) -> tuple[str, str, str, str]:
    """Return the cells for PMC, the best controller, the default agent, and that agent's lead."""
    controller, (group,) = controller_of(results), groups_of(runs_of(results))
    return (
        _pmc(results),
        f"{controller['score']['mean']:.2f}, `{controller['agent']}`",
        _mean_score(group),
        lead(group["versus_best"]["score"], controller["score"]["mean"]),
    )


def lead(difference: Interval, baseline: float) -> str:
    """Return a lead with its interval and its share of the baseline, and say if it may be 0."""
    text = f"{_interval(difference, '+')} ({_number(difference['mean'] / baseline, '+.1%')})"
    if abs(difference["mean"]) <= difference["half_width"]:
        return f"{text}, includes 0"
    return text


def _pmc(results: Results) -> str:
    if results["rivals"]:
        return "n/a"
    pmc = next(row for row in results["agents"] if row["name"] == results["reference"])
    return f"{pmc['score']['mean']:.2f}{_flaw(pmc)}"


def _flaw(row: Row) -> str:
    if row["rank"]:
        return ""
    return ", over a limit" if row["limits"] == "breaks" else ", not ranked"


def _mean_score(group: Group) -> str:
    text = f"{group['score']['mean']:.2f}"
    if group["averaged"] < group["runs"]:
        return f"{text}, of the {group['averaged']} ranked"
    return text


def _interval(figure: Interval, sign: str = "") -> str:
    return f"{_number(figure['mean'], f'{sign}.2f')} ± {figure['half_width']:.2f}"


def _number(value: float, style: str) -> str:
    return format(value, style).replace("-", "−")


def _table(*rows: tuple[str, ...]) -> str:
    headings, *body = (f"| {' | '.join(row)} |\n" for row in rows)
    return headings + "|---" * len(rows[0]) + "|\n" + "".join(body)


TABLES: dict[str, Callable[..., str]] = {
    make.__name__: make for make in (fields, box, tasks, model_free, aids)
}


def renewed(page: str) -> str:
    """Return the page with each of its tables made anew."""

    def table(found: re.Match[str]) -> str:
        name, *arguments = found[1].split()
        return f"<!-- {found[1]} -->\n\n{TABLES[name](*arguments)}\n<!-- end -->"

    return re.sub(r"<!-- (.*?) -->.*?<!-- end -->", table, page, flags=re.S)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text("utf-8")), "utf-8")
