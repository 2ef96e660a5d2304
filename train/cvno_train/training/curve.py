"""A run's learning curve, as a table and a picture."""

from pathlib import Path
from typing import Any

from cvno_baselines.measuring import display
from cvno_train import outputs, plotting
from cvno_train.training.run_folder import CURVE_DATA, CURVE_PICTURE


def write_curve(
    folder: Path, points: list[dict[str, Any]], pmc: dict[str, float], label: str
) -> None:
    rows = [
        (
            point["steps"],
            point["score"],
            point["profit"],
            point["backlog"],
            max(point["ratios"], default=0),
        )
        for point in points
    ]
    lines = ["steps,score,profit,backlog,worst_collision_ratio,pmc_score"]
    lines += [",".join(f"{value:.8g}" for value in (*row, pmc["score"])) for row in rows]
    outputs.write(folder / CURVE_DATA, "\n".join(lines) + "\n")

    steps, scores, _, _, ratios = zip(*rows, strict=True)
    figure, (top, bottom) = display.figure(2, 1, sharex=True, height_ratios=[2, 1])
    top.plot(steps, scores, "o-", color=display.COLOURS[0], label=label)
    top.axhline(
        pmc["score"], color="black", linestyle="--", label=f"PMC at its best V = {pmc['V']:g}"
    )
    top.set(ylabel="validation score")
    top.legend()
    bottom.plot(steps, ratios, "o-", color=display.COLOURS[0])
    bottom.axhline(1, color="black", linestyle=":")
    bottom.set(
        xlabel="environment steps",
        ylabel="worst ratio to η",
        xlim=0,
        ylim=(0, 1.2 * max(1, *ratios)),
    )
    plotting.save(figure, folder / CURVE_PICTURE)
