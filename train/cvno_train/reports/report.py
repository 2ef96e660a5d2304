"""`Report`: results that print as tables, and are saved with their figures and a page."""

import base64
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jinja2
import tomli_w

from cvno_baselines.simulation import display
from cvno_gym.system.progress import show_progress
from cvno_train.reports import plotting
from cvno_train.reports.tables import TEXT_COLUMNS, Block, as_html, as_text
from cvno_train.system import outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "report.html"
_BULK = {"samples", "by_seed", "versus_pmc", "versus_best", "curve"}
"""The keys of results whose numbers are stored with 7 digits. They make up most of a file."""


class Report(ABC):
    """Results that print as a table, in a terminal and in Jupyter."""

    results: Mapping[str, Any]
    FILES: ClassVar[tuple[str, ...]]
    """The names of all files that a report of this kind may have. The first holds `results`."""

    @abstractmethod
    def figures(self, narrow: bool = False) -> dict[str, "Figure"]:
        """Return the report's Matplotlib figures, by the names of their files."""

    @abstractmethod
    def _blocks(self) -> Iterable[Block]:
        """Return what the report prints, in order."""

    @abstractmethod
    def _texts(self, pictures: dict[str, list[bytes]]) -> dict[str, str]:
        """Return the files of the tables, and the page with these wide and narrow pictures."""

    @show_progress("drawing the report")
    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the report and its files. The numbers are saved even if drawing fails."""
        path = outputs.prepare(folder, self.FILES)
        files: dict[str, str | bytes] = {self.FILES[0]: as_stored(self.results)}
        try:
            pictures, narrow = {}, self.figures(narrow=True)
            for name, wide in self.figures().items():
                png, pdf, column = plotting.file_names(name)
                files[png] = picture = display.encode(wide)
                files[pdf] = display.encode(wide, "pdf")
                files[column] = display.encode(narrow[name], "pdf")
                pictures[name] = [picture, display.encode(narrow[name])]
            files |= self._texts(pictures)
        finally:
            outputs.replace_report(path, self.FILES, files)

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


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


def render(template: str, **names: object) -> str:
    """Fill in one of the pages in `templates/`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["toml"] = tomli_w.dumps
    environment.filters["data_url"] = lambda png: (
        f"data:image/png;base64,{base64.b64encode(png).decode()}"
    )
    return environment.get_template(template).render(TEXT_COLUMNS=TEXT_COLUMNS, **names)
