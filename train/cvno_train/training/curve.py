"""A run's learning curve, as a table and a picture."""

from pathlib import Path

import pandas as pd

from cvno_baselines.simulation import display
from cvno_gym import Scenario
from cvno_train.reports import plotting
from cvno_train.system import outputs
from cvno_train.training.run_folder import CURVE_DATA, CURVE_PICTURES
from cvno_train.training.validation import Validation, worst_ratios


def write_curve(
    folder: Path, points: list[Validation], scenario: Scenario, lines: dict[str, float], label: str
) -> None:
    """Write the learning curve as a CSV file and as a picture, in PNG and PDF.

    `lines` maps names to reference scores: PMC's, and the best controller's if it is known. A
    model-free run has neither, and its points are of its training slots.
    """
    table = pd.DataFrame(points, columns=["steps", "score", "profit", "backlog"])
    ratios = pd.DataFrame(worst_ratios(point, scenario) for point in points)
    table = table.join(ratios.add_prefix("worst_").add_suffix("_ratio"))
    for name, score in reversed(lines.items()):
        table["pmc_score" if name == "PMC" else "controller_score"] = score
    with outputs.only_for_viewing(CURVE_DATA):
        text = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
        outputs.write(folder / CURVE_DATA, text)

    steps, scores = table["steps"], table["score"]
    figure, (top, bottom) = display.figure(2, 1, sharex=True, height_ratios=[2, 1])
    top.plot(steps, scores, "o-", color=plotting.colour_of(label, label.split()[0]), label=label)
    for name, score in lines.items():
        colour = plotting.colour_of(name, "controller")
        top.axhline(score, color=colour, linestyle=":" if name == "PMC" else "--", label=name)
    top.set(ylabel="validation score" if lines else "score while training")
    top.locator_params(axis="y", nbins=6)  # Ticks that follow the height can outgrow the layout.
    top.legend()
    for marker, (kind, values) in zip("os^", ratios.items(), strict=False):
        bottom.plot(steps, values, f"{marker}-", color="dimgrey", label=f"{kind}s")
    bottom.legend(ncols=2)
    bottom.axhline(1, color="black", linestyle=":")
    highest = 1.2 * max(1, ratios.max(axis=None))
    bottom.set(xlabel="environment steps", ylabel="worst ÷ limit", xlim=0, ylim=(0, highest))
    for name in CURVE_PICTURES:
        with outputs.only_for_viewing(name):
            plotting.save(figure, folder / name)
