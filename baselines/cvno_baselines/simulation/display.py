"""The style of all figures, and tables for a notebook, without pyplot's global state."""

import contextlib
import html
import io
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from functools import partial
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np

from cvno_gym.inner import advance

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


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Let the block finish before Ctrl-C takes effect, unless it is pressed twice.

    Matplotlib is imported for the first figure, which may be in the middle of training. An
    interrupt inside that import can abort the interpreter, or change its exit status.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    was_pressed = False

    def defer(number: int, frame: FrameType | None) -> None:
        nonlocal was_pressed
        was_pressed = True
        signal.signal(signal.SIGINT, handler)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if was_pressed:
            handler(signal.SIGINT, None)


@_interrupt_deferred()
def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.4), **options: Any
) -> tuple["Figure", Any]:
    """Return a figure and its panel or array of panels, as `Figure.subplots` gives them."""
    advance()
    ignore_missing_backend()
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


@_interrupt_deferred()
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
