"""A run's learning curve, as a table and a picture."""

from pathlib import Path
from typing import Final

from cvno_baselines.simulation import display
from cvno_gym import Scenario
from cvno_train.reports import plotting
from cvno_train.system import outputs
from cvno_train.training.run_folder import CURVE_DATA, CURVE_PICTURE
from cvno_train.training.validation import Validation, worst_ratios

_FIGURES: Final = "steps", "score", "profit", "backlog"


def write_curve(
    folder: Path, points: list[Validation], scenario: Scenario, lines: dict[str, float], label: str
) -> None:
    """Write the learning curve as a CSV file and as a picture.

    `lines` maps names to reference scores: PMC's, and the best controller's if it is known. A
    model-free run has neither, and its points are of its training slots.
    """
    worst = [worst_ratios(point, scenario) for point in points]
    ratios = {kind: [each[kind] for each in worst] for kind in worst[0]}
    columns = {
        **{name: [point[name] for point in points] for name in _FIGURES},
        **{f"worst_{kind}_ratio": values for kind, values in ratios.items()},
    }
    if "PMC" in lines:
        columns["pmc_score"] = [lines["PMC"]] * len(points)
    for name in lines.keys() - {"PMC"}:
        columns["controller_score"] = [lines[name]] * len(points)
    rows = (
        ",".join(f"{value:.8g}" for value in row) for row in zip(*columns.values(), strict=True)
    )
    with outputs.only_for_viewing(CURVE_DATA):
        outputs.write(folder / CURVE_DATA, "\n".join([",".join(columns), *rows]) + "\n")

    steps, scores = columns["steps"], columns["score"]
    figure, (top, bottom) = display.figure(2, 1, sharex=True, height_ratios=[2, 1])
    top.plot(steps, scores, "o-", color=plotting.colour_of(label, label.split()[0]), label=label)
    for name, score in lines.items():
        colour = plotting.colour_of(name, "controller")
        top.axhline(score, color=colour, linestyle=":" if name == "PMC" else "--", label=name)
    top.set(ylabel="validation score" if lines else "score while training")
    top.legend()
    for marker, (kind, values) in zip("os^", ratios.items(), strict=False):
        bottom.plot(steps, values, f"{marker}-", color="dimgrey", label=f"{kind}s")
    bottom.legend(ncols=2)
    bottom.axhline(1, color="black", linestyle=":")
    bottom.set(
        xlabel="environment steps",
        ylabel="worst ÷ limit",
        xlim=0,
        ylim=(0, 1.2 * max(1, *map(max, ratios.values()))),
    )
    with outputs.only_for_viewing(CURVE_PICTURE):
        plotting.save(figure, folder / CURVE_PICTURE)
