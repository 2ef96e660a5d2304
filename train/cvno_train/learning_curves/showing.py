"""The table, the records and the figure of learning curves."""

from typing import TYPE_CHECKING, Final

import numpy as np

from cvno_baselines.simulation import display
from cvno_baselines.simulation.units import decimals
from cvno_train import plotting
from cvno_train.comparison.schema import Interval, Record
from cvno_train.comparison.showing.charts import ratio_axis
from cvno_train.comparison.showing.tables import TextTable, interval, table_of
from cvno_train.learning_curves.regret import (
    FORMAT_VERSION,
    LATE_SHARE,
    CurveResults,
    LearnerFigures,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WITH_INTERVALS: Final = ("score", "late_score", "regret", "worst_ratio", "validation_score")
_FAR_APART = 20  # An axis is logarithmic if the learners' figures differ by more than this factor.


def caption(results: CurveResults) -> str:
    sentences = [
        f"Score = profit − {results['backlog_penalty']:g} × backlog per slot, as played while "
        f"learning. The late score is of the last {LATE_SHARE:.0%} of the slots."
    ]
    if reference := results["reference"]:
        best, digits = reference["controller"], decimals(reference["score"])
        sentences.append(
            f"In the long run {best} scores {reference['score']:.{digits}f}, and PMC "
            f"{reference['pmc_score']:.{digits}f}. Regret is the loss per slot against {best} over "
            "the whole run, with any excess over a limit charged at that controller's multiplier, "
            "and without what unserved packets have paid. PMC is reached at the slot from which "
            "on the learner gains on it, after those charges."
        )
    if any(learner["runs"] > 1 for learner in results["learners"]):
        sentences.append("The 95% intervals are over the runs, and a band spans them all.")
    return " ".join(sentences)


def table(results: CurveResults) -> TextTable:
    digits = decimals(results["reference"]["score"]) if results["reference"] else 2
    any_validated = any(learner["validations"] for learner in results["learners"])

    def cell(figure: Interval, digits: int) -> str:
        return interval(figure, digits).removesuffix(" ± n/a")

    def cells(learner: LearnerFigures) -> dict[str, str]:
        reached = learner["slots_to_pmc"]
        never = "never" if learner["regret"]["mean"] is not None else "n/a"
        row = {
            "runs": str(learner["runs"]),
            "agent": learner["name"],
            "late score": cell(learner["late_score"], digits),
            "regret": cell(learner["regret"], digits),
            "worst ÷ limit": cell(learner["worst_ratio"], 2),
            "slots to PMC": never if reached is None else f"{reached:,}",
            "slots": f"{learner['slots']:,}",
            "start": "tuned controller" if learner["tuned_start"] else "untuned",
        }
        if any_validated:
            row["last validation"] = cell(learner["validation_score"], digits)
        return row

    return table_of([*map(cells, results["learners"])])


def records(results: CurveResults) -> list[Record]:
    reference = results["reference"]

    def record(learner: LearnerFigures) -> Record:
        fields = dict(learner)
        row: Record = {
            "format_version": FORMAT_VERSION,
            "backlog_penalty": results["backlog_penalty"],
        }
        row |= {n: fields[n] for n in ("name", "runs", "slots", "tuned_start", "slots_to_pmc")}
        for name in _WITH_INTERVALS:
            row |= {name: learner[name]["mean"], f"{name}_ci95": learner[name]["half_width"]}
        row["controller_score"] = reference["score"] if reference else None
        row["pmc_score"] = reference["pmc_score"] if reference else None
        return row

    return [*map(record, results["learners"])]


def figure(results: CurveResults, narrow: bool = False) -> "Figure":
    """Plot the score, the regret and the use of the limits against the slots."""
    learners, reference = results["learners"], results["reference"]
    has_curves = any(learner["curve"] for learner in learners)
    figures = ["score", *(["regret"] if reference and has_curves else [])]
    figures += ["worst_ratio"] if has_curves else []
    height = 2.6 * len(figures) + (0.24 * (len(learners) + 3) if narrow else 0.4)
    picture, grid = display.figure(len(figures), 1, (4.4 if narrow else 9.5, height), sharex=True)
    panels = dict(zip(figures, np.ravel(grid), strict=True))
    for number, learner in enumerate(learners):
        _draw(panels, learner, display.COLOURS[number % len(display.COLOURS)])
    top = panels["score"]
    if any(learner["validations"] for learner in learners):
        top.plot([], [], "o", color="black", mfc="none", ms=4, label="validation")
    if reference:
        top.axhline(reference["score"], color="black", ls="--", lw=1, label=reference["controller"])
        top.axhline(reference["pmc_score"], color="black", ls=":", lw=1, label="PMC")
    _zoom_in(top, learners)
    _label_axes(panels, learners)
    where: Final = "outside lower center" if narrow else "outside right upper"
    picture.legend(*top.get_legend_handles_labels(), loc=where, frameon=False)
    return picture


def _draw(panels: dict[str, "Axes"], learner: LearnerFigures, colour: str) -> None:
    label = plotting.label(learner["name"]) + (" (tuned start)" if learner["tuned_start"] else "")
    panels["score"].plot([], [], color=colour, label=label)
    for validations in learner["validations"]:
        panels["score"].plot(*validations, "o", color=colour, mfc="none", ms=4)
    if learner["curve"] is None:
        return
    curve, ends = dict(learner["curve"]), np.array([0, *learner["curve"]["slots"]])
    for name, panel in panels.items():
        rows, slots = np.array(curve[name], float), ends
        if name == "score":  # Each value is of a window, and stands at its middle.
            slots = np.append(0, (ends[1:] + ends[:-1]) / 2)
        rows = np.column_stack([0 * rows[:, 0] if name == "regret" else rows[:, 0], rows])
        panel.plot(slots, rows.mean(0), color=colour, lw=1.5)
        panel.fill_between(slots, rows.min(0), rows.max(0), color=colour, alpha=0.2, lw=0)


def _zoom_in(panel: "Axes", learners: list[LearnerFigures]) -> None:
    """Cut off early scores that lie so low that the learners' late scores could not be told apart.

    The regret still shows what those slots have cost.
    """
    late_scores = [each["late_score"]["mean"] for each in learners if each["curve"]]
    if len(late_scores) < len(learners):  # Validations alone have no late score.
        return
    lowest, highest = min(late_scores), panel.dataLim.ymax
    spread = max(highest - lowest, 0.1 * abs(highest))
    bottom = lowest - 2 * spread
    if spread > 0 and panel.dataLim.ymin < bottom:
        panel.set_ylim(bottom, highest + 0.15 * spread)


def _label_axes(panels: dict[str, "Axes"], learners: list[LearnerFigures]) -> None:
    panels["score"].set_ylabel("score per slot")
    if "regret" in panels:
        panels["regret"].set_ylabel("regret so far")
        totals = [abs(each["regret"]["mean"]) * each["slots"] for each in learners if each["curve"]]
        if max(totals) > _FAR_APART * min(totals) > 0:
            panels["regret"].set_yscale("symlog", linthresh=10 ** round(np.log10(min(totals))))
            panels["regret"].set_ylim(bottom=min(1.1 * panels["regret"].dataLim.ymin, 0))
    if "worst_ratio" in panels:
        panels["worst_ratio"].axhline(1, color="black", lw=1)
        panels["worst_ratio"].set_ylabel("worst use ÷ limit, so far")
        ratio_axis(panels["worst_ratio"])
    bottom, lengths = [*panels.values()][-1], [max(each["slots"], 1) for each in learners]
    if max(lengths) > _FAR_APART * min(lengths):
        bottom.set_xscale("symlog", linthresh=10 ** round(np.log10(min(lengths) / 10)))
    bottom.set(xlabel="slots, over all environments", xlim=(0, 1.02 * max(lengths)))
