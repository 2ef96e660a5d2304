"""The style of all figures, and tables for a notebook, without pyplot's global state."""

import contextlib
import html
import importlib
import io
import os
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cvno_gym.system.progress import advance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C6D31", "#777777")
"""The colours of all figures: mostly Okabe and Ito's, which colour-blind readers can tell apart."""


def ignore_missing_backend() -> None:
    """Let Matplotlib be imported although `MPLBACKEND` names a backend that is not installed.

    A notebook passes its own backend to every command that it starts. Saving a figure needs none.
    """
    if "matplotlib" in sys.modules or not os.environ.get("MPLBACKEND"):
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


@cache
def _load_matplotlib() -> None:
    """Import Matplotlib on another thread: Ctrl-C within that import can abort the interpreter."""
    ignore_missing_backend()
    with ThreadPoolExecutor(1) as other:
        for module in ("figure", "backends.backend_agg", "backends.backend_pdf"):
            other.submit(importlib.import_module, f"matplotlib.{module}").result()


def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.4), **options: Any
) -> tuple["Figure", Any]:
    """Return a figure and its panel or array of panels, as `Figure.subplots` gives them."""
    advance()
    _load_matplotlib()
    from matplotlib.figure import Figure

    picture = Figure(figsize=size, dpi=130, layout="constrained")
    vars(picture)["_repr_png_"] = partial(encode, picture)  # How Jupyter shows it without pyplot.
    panels = picture.subplots(rows, columns, **options)
    for panel in np.ravel(panels):
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6")
        panel.set_axisbelow(True)
        panel.set_prop_cycle(color=COLOURS)
    return picture, panels


def encode(picture: "Figure", kind: str = "png") -> bytes:
    """Return a figure as a PNG or PDF file that holds no date, and whose fonts journals accept."""
    from matplotlib import rc_context

    advance()
    buffer, metadata = io.BytesIO(), {"CreationDate": None} if kind == "pdf" else None
    with rc_context({"pdf.fonttype": 42}):
        picture.savefig(buffer, format=kind, metadata=metadata)
    return buffer.getvalue()


def html_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f'<table style="white-space: nowrap">{line("th", headings)}{body}</table>'


def html_lines(lines: Iterable[str]) -> str:
    return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"
