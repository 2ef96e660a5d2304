"""`Curves`: what `curves` returns, and how it is made."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cvno_baselines.environment import rivals_of
from cvno_baselines.monitoring import log_file
from cvno_baselines.wrappers.learning_log import described
from cvno_gym import scenario_of
from cvno_gym.files.scenario_file import scenario_to_dict
from cvno_gym.presets import ScenarioSource
from cvno_gym.scenario import functions_of
from cvno_gym.system.folders import expanded
from cvno_train.comparison.rows import printable
from cvno_train.learning_curves import chart, showing
from cvno_train.learning_curves.logged_run import LoggedRun, LoggedTask
from cvno_train.learning_curves.reference import Reference, reference_against, reference_for
from cvno_train.learning_curves.regret import FORMAT_VERSION, CurveResults, learner_of
from cvno_train.learning_curves.runs import read_runs
from cvno_train.learning_curves.sorting import training_seeds
from cvno_train.reports import plotting
from cvno_train.reports.report import PAGE, Report, render
from cvno_train.reports.tables import Block, as_csv
from cvno_train.system import outputs
from cvno_train.system.provenance import versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder = str | os.PathLike[str]


class Curves(Report):
    """The results of `curves`. They print as a table, in a terminal and in Jupyter.

    Attributes:
        results: The content of `curves.json`.
    """

    results: CurveResults
    FILES = ("curves.json", "curves.csv", "curves.tex", PAGE, *plotting.file_names("curves"))

    def __init__(self, results: CurveResults) -> None:
        self.results = results

    def records(self) -> list[dict[str, Any]]:
        """Return a dict for each name, which `pandas.DataFrame` takes as they are."""
        return showing.records(self.results)

    def figures(self, narrow: bool = False) -> dict[str, "Figure"]:
        """Return the report's Matplotlib figure, by the name of its file.

        Args:
            narrow: Lays it out for one column of a paper, and not for two.
        """
        return {"curves": chart.figure(self.results, narrow)}

    def _blocks(self) -> list[Block]:
        return [showing.table(self.results), showing.caption(self.results), self.results["notes"]]

    def _texts(self, pictures: dict[str, list[bytes]]) -> dict[str, str]:
        table, caption, _ = self._blocks()
        names = {"results": self.results, "content": table, "caption": caption}
        return {
            "curves.csv": as_csv(self.records()),
            "curves.tex": showing.as_latex(self.results),
            PAGE: render("curves.html.jinja", pictures=pictures, **names),
        }


def make_curves(
    folders: Mapping[str, Sequence[Folder]],
    env: ScenarioSource | None,
    out: Folder | None,
    command: str,
) -> Curves:
    """Read each name's folders, measure the controllers, and save the result in any `out`."""
    log_file.flush_all()
    notes: list[str] = []
    runs = {printable(name): _runs_of(name, own, notes) for name, own in folders.items()}
    task = _common_task([run for own in runs.values() for run in own])
    runs = {name: _seeds_of(name, own, notes) for name, own in runs.items()}
    if out is not None:
        outputs.prepare(out, Curves.FILES)
    reference = _reference(task, env)
    if reference is None:
        notes.append(
            "There is no regret, because the logs do not tell how to make their rivals: in Python, "
            "give curves the environment from versus as env."
        )
    curves = Curves(
        CurveResults(
            format_version=FORMAT_VERSION,
            command=command,
            scenario=scenario_to_dict(task.scenario),
            backlog_penalty=task.penalty,
            reference=reference,
            learners=[learner_of(name, own, reference) for name, own in runs.items()],
            notes=[*map(printable, notes)],
            versions=versions(),
        )
    )
    if out is not None:
        curves.save(out)
    return curves


def _runs_of(name: str, folders: Sequence[Folder], notes: list[str]) -> list[LoggedRun]:
    if not folders:
        raise ValueError(f"{name} has no folder")
    distinct = {expanded(folder).resolve(): folder for folder in folders}
    return [run for folder in distinct.values() for run in read_runs(folder, notes)]


def _common_task(runs: list[LoggedRun]) -> LoggedTask:
    first = next((run for run in runs if run.task.rivals is not None), runs[0])
    for run in runs:
        if unlike := first.task.unlike(run.task):
            raise ValueError(
                f"{first.folder} and {run.folder} are of different tasks: they differ in {unlike}"
            )
    return first.task


def _reference(task: LoggedTask, env: ScenarioSource | None) -> Reference | None:
    """Measure the controllers on the task. `env` supplies what a log cannot hold."""
    scenario = task.scenario
    if env is not None:
        scenario, rivals = scenario_of(env).replace(two_stage=False), rivals_of(env)
        own = [described(rival, scenario) for rival in rivals] or None
        if unlike := task.unlike(LoggedTask(scenario, task.penalty, own)):
            raise ValueError(f"the scenario that is given differs from the logs' in {unlike}")
        if rivals:
            return reference_for(scenario, task.penalty, rivals)
    elif names := [*functions_of(scenario)]:
        raise ValueError(
            f"a log cannot hold the scenario's function {names[0]!r}: give the scenario too, as "
            "--scenario MODULE:OBJECT, or in Python as env"
        )
    return None if task.rivals is None else reference_against(scenario, task.penalty, task.rivals)


def _seeds_of(name: str, runs: list[LoggedRun], notes: list[str]) -> list[LoggedRun]:
    runs = training_seeds(runs, notes)
    lengths = [run.slots for run in runs if run.slots]
    if lengths and max(lengths) > 1.05 * min(lengths):
        notes.append(f"The runs of {name} differ in length, and are cut to the shortest.")
    return runs
