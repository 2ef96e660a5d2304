"""The files of a comparison."""

import base64
import json
from pathlib import Path

import jinja2
import tomli_w

from cvno_gym.inner import write_atomically
from cvno_train import plotting
from cvno_train.comparison import charts, tables
from cvno_train.comparison.results import Results

REPORT = "report.html"


def write_report(results: Results, folder: Path) -> None:
    """The numbers are written first, so that no trouble with a picture can cost them."""
    write_atomically(folder / "results.json", json.dumps(results, indent=1, allow_nan=False) + "\n")
    write_atomically(folder / "results.csv", tables.csv_table(results))
    write_atomically(folder / "results.tex", tables.latex_table(results))
    pictures = {
        "profit_delay": plotting.encode(charts.profit_against_delay(results)),
        "collisions": plotting.encode(charts.collisions_by_channel(results)),
    }
    for name, picture in pictures.items():
        write_atomically(folder / f"{name}.png", picture)
    write_atomically(folder / REPORT, _page(results, pictures))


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
