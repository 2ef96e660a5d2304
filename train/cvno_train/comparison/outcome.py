"""`Comparison`, which `compare` returns, and the function that runs a comparison."""

import os
from typing import TYPE_CHECKING, Any

from cvno_baselines.simulation.cache import using_the_cache
from cvno_gym.inner import show_progress
from cvno_train.comparison.entries import Entries
from cvno_train.comparison.lineup import assign_agents
from cvno_train.comparison.points import StudyPoint
from cvno_train.comparison.report import FILES, write_report
from cvno_train.comparison.results import points_of
from cvno_train.comparison.run import ComparisonRun, Options
from cvno_train.comparison.schema import Results
from cvno_train.comparison.showing import tables
from cvno_train.comparison.showing.charts import figures_of
from cvno_train.comparison.showing.text import as_html, as_text, blocks_of
from cvno_train.system import outputs
from cvno_train.system.steps import Steps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPORT_SHARE = 0.1  # Of the time for the tasks, in a short comparison.


class Comparison:
    """The results of `compare`. They print as a table, in a terminal and in Jupyter.

    Attributes:
        results: The content of `results.json`.
    """

    def __init__(self, results: Results) -> None:
        self.results = results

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
        return figures_of(self.results, narrow)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the report and its files."""
        write_report(self.results, outputs.prepare(folder, FILES))

    def __str__(self) -> str:
        return as_text(blocks_of(self.results))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return as_html(blocks_of(self.results))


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
            outputs.prepare(out, FILES)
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
