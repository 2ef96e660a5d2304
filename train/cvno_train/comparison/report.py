"""Writing the report of a comparison or a study: its data, tables, pictures and HTML page."""

import base64
import json
from collections.abc import Mapping
from pathlib import Path

import jinja2
import tomli_w

from cvno_baselines.simulation import display
from cvno_gym.inner import show_progress
from cvno_train.comparison.results import points_of, upgraded
from cvno_train.comparison.schema import Results
from cvno_train.comparison.showing import charts, paper_tables, remarks, tables
from cvno_train.reports import plotting
from cvno_train.system import outputs

REPORT = "report.html"
FILES = (
    *("results.json", "results.csv", "results.tex", "study.csv", REPORT),
    *(file for name in charts.NAMES for file in plotting.file_names(name)),
)
"""The names of all files that a report may have, for `outputs.prepare` to check before a run."""
_BULK = {"samples", "by_seed", "versus_pmc", "versus_best", "curve"}
"""The keys of results whose numbers are stored with 7 digits. They make up most of a file."""


@show_progress("drawing the report")
def write_report(results: Results, folder: Path) -> None:
    """Write the report's files. The numbers are saved even if a picture cannot be drawn."""
    results = upgraded(results)
    files: dict[str, str | bytes] = {"results.json": as_stored(results)}
    try:
        files |= _views(results)
    finally:
        outputs.replace_report(folder, FILES, files)


def _views(results: Results) -> dict[str, str | bytes]:
    """Return the report's tables, pictures and page, by the names of their files."""
    files: dict[str, str | bytes] = {
        "results.csv": tables.as_csv(tables.records(results, grouped=False)),
        "results.tex": paper_tables.as_latex(results),
    }
    if "points" in results or tables.over_training_seeds(results).rows:
        files["study.csv"] = tables.as_csv(tables.records(results, grouped=True))
    pictures, narrow = {}, charts.figures_of(results, narrow=True)
    for name, figure in charts.figures_of(results).items():
        drawn = plotting.files_of(name, figure, narrow[name])
        pictures[name] = drawn[f"{name}.png"], display.encode(narrow[name])
        files |= drawn
    template, points = Path(__file__).with_name("report.html.jinja"), points_of(results)
    page = render(template, results=results, points=points, pictures=pictures, remarks=remarks)
    return files | {REPORT: page}


def as_stored(results: Mapping[str, object]) -> str:
    """Return the results of a comparison or of curves as JSON, with the digits that pairing needs.

    The scenario and each row's own figures stay exact, since joining recognises them by equality.
    """
    return json.dumps(_rounded(results, False), separators=(",", ":"), allow_nan=False) + "\n"


def _rounded(value: object, is_bulk: bool) -> object:
    if isinstance(value, dict):
        return {key: _rounded(part, is_bulk or key in _BULK) for key, part in value.items()}
    if isinstance(value, list):
        return [_rounded(part, is_bulk) for part in value]
    if is_bulk and isinstance(value, float):
        return float(f"{value:.7g}")
    return value


def render(template: Path, **names: object) -> str:
    """Fill in a page that extends `page.html.jinja`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["toml"] = tomli_w.dumps
    environment.filters["data_url"] = lambda png: (
        f"data:image/png;base64,{base64.b64encode(png).decode()}"
    )
    return environment.get_template(template.name).render(tables=tables, **names)
