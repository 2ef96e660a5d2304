"""The figure of learning curves: the score, the regret and the use of the limits."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from cvno_baselines.simulation.display import COLOURS
from cvno_train.learning_curves.reference import Reference
from cvno_train.learning_curves.regret import CurveResults, LearnerFigures
from cvno_train.learning_curves.showing import name_with_start
from cvno_train.reports import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAR_APART = 20  # An axis is logarithmic if the learners' figures differ by more than this factor.
_LINE: dict[str, Any] = {"color": "black", "linewidth": 1}


def figure(results: CurveResults, narrow: bool = False) -> "Figure":
    """Draw the curves. Regret is per slot so far, so it is flat while a learner learns nothing."""
    learners, reference = results["learners"], results["reference"]
    has_curves = any(learner["curve"] for learner in learners)
    figures = ["score", *(["regret"] if reference and has_curves else [])]
    figures += ["worst_ratio"] if has_curves else []
    picture, grid = plotting.figure(len(figures), narrow, 2.4 if narrow else 3.1)
    panels = dict(zip(figures, grid, strict=True))
    colours, markers = cycle(COLOURS + plotting.OF_OTHERS), plotting.markers()
    for number, learner in enumerate(learners):
        look = {"color": next(colours), "marker": next(markers), "markersize": 5}
        _draw(panels, learner, look | {"markevery": (0.05 + 0.3 * number / len(learners), 0.3)})
    top = panels["score"]
    if any(learner["validations"] for learner in learners):
        top.plot([], [], "o", color="black", mfc="none", ms=4, label="validation")
    if reference:
        top.axhline(reference["score"], ls="--", **_LINE, label=reference["controller"])
        top.axhline(reference["pmc_score"], ls=":", **_LINE, label="PMC")
    top.set_ylabel("score per slot")
    _zoom_in(top, learners)
    if reference and has_curves:
        _regret_axis(panels["regret"], reference)
    if has_curves:
        panels["worst_ratio"].axhline(1, **_LINE)
        panels["worst_ratio"].set_ylabel("worst use ÷ limit, so far")
        plotting.ratio_axis(panels["worst_ratio"])
    for panel in grid:
        _slot_axis(panel, learners)
        if narrow:
            panel.label_outer()
    return plotting.with_legend(picture, top)


def _draw(panels: dict[str, "Axes"], learner: LearnerFigures, look: dict[str, Any]) -> None:
    panels["score"].plot([], [], label=plotting.label(name_with_start(learner)), **look)
    for validations in learner["validations"]:
        panels["score"].plot(*validations, ls="", mfc="none", **look | {"markevery": None})
    if learner["curve"] is None:
        return
    curve, ends = dict(learner["curve"]), np.array(learner["curve"]["slots"])
    for name, panel in panels.items():
        rows, slots = np.array(curve[name], float), ends
        if name == "score":  # Each value is of a window, and stands at its middle.
            slots = (ends + np.append(0, ends[:-1])) / 2
        if name == "regret":
            rows = rows / ends
        panel.plot(slots, rows.mean(0), lw=1.3, **look)
        panel.fill_between(slots, rows.min(0), rows.max(0), color=look["color"], alpha=0.2, lw=0)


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


def _regret_axis(panel: "Axes", reference: Reference) -> None:
    """Draw the two controllers' regret, and keep PMC's visible however high a learner's is."""
    of_pmc = reference["score"] - reference["pmc_score"]
    panel.axhline(0, ls="--", **_LINE)
    panel.axhline(of_pmc, ls=":", **_LINE)
    panel.set_ylabel("regret per slot, so far")
    unit = max(of_pmc, 0.01 * abs(reference["score"]))
    if panel.dataLim.ymax > _FAR_APART * unit > 0:
        linear = 10 ** round(np.log10(unit))
        panel.set_yscale("symlog", linthresh=linear)
        panel.set_ylim(min(1.2 * panel.dataLim.ymin, -0.1 * linear), 1.5 * panel.dataLim.ymax)
        panel.yaxis.set_major_formatter(lambda y, _: f"{y:g}".replace("-", "−"))


def _slot_axis(panel: "Axes", learners: list[LearnerFigures]) -> None:
    from matplotlib.ticker import EngFormatter

    lengths = [max(each["slots"], 1) for each in learners]
    if max(lengths) > _FAR_APART * min(lengths):
        panel.set(xscale="log", xlim=(min(lengths) / 100, 1.1 * max(lengths)))
    else:
        panel.set_xlim(0, 1.02 * max(lengths))
        panel.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.set_xlabel("slots, over all environments")
