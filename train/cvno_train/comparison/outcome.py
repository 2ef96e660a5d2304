"""`Comparison`, which `compare` returns, and the function that runs a comparison."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cvno_baselines.simulation.cache import using_the_cache
from cvno_gym.system.progress import show_progress
from cvno_train.comparison.entries import Entries
from cvno_train.comparison.lineup import assign_agents
from cvno_train.comparison.plan import StudyPoint
from cvno_train.comparison.results import points_of, upgraded
from cvno_train.comparison.run import ComparisonRun, Options
from cvno_train.comparison.schema import Results
from cvno_train.comparison.showing import charts, remarks, tables
from cvno_train.comparison.showing.paper_tables import as_latex
from cvno_train.reports.report import PAGE, Report, render
from cvno_train.reports.tables import Block, as_csv
from cvno_train.system import outputs
from cvno_train.system.steps import Steps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPORT_SHARE = 0.1  # Of the time for the tasks, in a short comparison.


class Comparison(Report):
    """The results of `compare`. They print as a table, in a terminal and in Jupyter.

    Attributes:
        results: The content of `results.json`.
    """

    results: Results
    FILES = ("results.json", "results.csv", "results.tex", "study.csv", PAGE, *charts.FILES)

    def __init__(self, results: Results) -> None:
        self.results = upgraded(results)

    def records(self, grouped: bool = False) -> list[dict[str, Any]]:
        """Return a dict per row of the results, in a list that `pandas.DataFrame` takes.

        With `grouped`, runs that differ only in their training seed make one record.
        """
        return tables.records(self.results, grouped)

    def figures(self, narrow: bool = False) -> dict[str, "Figure"]:
        """Return the report's Matplotlib figures, by the names of their files.

        Args:
            narrow: Lays them out for one column of a paper, and not for two.
        """
        return charts.figures_of(self.results, narrow)

    def _blocks(self) -> Iterator[Block]:
        for point in points_of(self.results):
            if point["values"]:
                yield tables.title(point)
            yield tables.ranking(point)
            yield remarks.caption(point)
            yield [*remarks.on_rows(point), *point["notes"]]
            for caption, table in tables.further(point).items():
                yield from (caption, table)
        for caption, table in tables.overview(self.results).items():
            yield from (caption, table)

    def _texts(self, pictures: dict[str, list[bytes]]) -> dict[str, str]:
        results, points = self.results, points_of(self.results)
        texts = {"results.csv": as_csv(self.records()), "results.tex": as_latex(results)}
        if "points" in results or tables.over_training_seeds(results).rows:
            texts["study.csv"] = as_csv(self.records(grouped=True))
        names = {"results": results, "points": points, "tables": tables, "remarks": remarks}
        return texts | {PAGE: render("comparison.html.jinja", pictures=pictures, **names)}


def run_comparison(
    points: list[StudyPoint],
    entries: Entries,
    options: Options,
    out: str | os.PathLike[str] | None,
    command: str,
) -> Comparison:
    """Check the inputs, run the comparison, and save its report in `out` unless that is `None`."""
    with Steps(1 + _REPORT_SHARE) as steps, using_the_cache(options.cache):
        with show_progress("making the agents"):
            assign_agents(entries, points, options.shipped)
        run = ComparisonRun(points, entries, options)
        if out is not None:
            outputs.prepare(out, Comparison.FILES)
        steps.show(0, "tuning and evaluating")
        comparison = Comparison(run.finish(command, steps.show))
        if out is not None:
            steps.show(1, "saving")
            comparison.save(out)
    return comparison


def failures_of(comparison: Comparison) -> str:
    """Say in one line which agents failed, if any did."""
    failures = (failure for point in points_of(comparison.results) for failure in point["failures"])
    lines = map("{name} failed, and is left out: {error}".format_map, failures)
    return "; ".join(dict.fromkeys(lines))
