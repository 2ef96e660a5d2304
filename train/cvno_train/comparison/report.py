"""The files of a comparison."""

import base64
import json
from pathlib import Path

import jinja2
import tomli_w

from cvno_baselines.measuring import display
from cvno_train import outputs
from cvno_train.comparison import charts, tables
from cvno_train.comparison.results import Results

REPORT = "report.html"
FILES = ("results.json", "results.csv", "results.tex", "profit_delay.png", "collisions.png", REPORT)
"""What to give `outputs.prepare` before the comparison is run."""


def write_report(results: Results, folder: Path) -> None:
    """The numbers are written first, so that no trouble with a picture can cost them."""
    outputs.write(folder / "results.json", json.dumps(results, indent=1, allow_nan=False) + "\n")
    outputs.write(folder / "results.csv", tables.csv_table(results))
    outputs.write(folder / "results.tex", tables.latex_table(results))
    pictures = {
        "profit_delay": display.encode(charts.profit_against_delay(results)),
        "collisions": display.encode(charts.collisions_by_channel(results)),
    }
    for name, picture in pictures.items():
        outputs.write(folder / f"{name}.png", picture)
    outputs.write(folder / REPORT, _page(results, pictures))


def _page(results: Results, pictures: dict[str, bytes]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["interval"] = tables.interval
    return environment.get_template("report.html.jinja").render(
        **results,
        headings=tables.HEADINGS,
        cells=tables.cells(results),
        caption=tables.caption(results),
        bound_sentence=tables.bound_sentence(results),
        pictures={name: base64.b64encode(picture).decode() for name, picture in pictures.items()},
        scenario_toml=tomli_w.dumps(results["scenario"]),
    )
