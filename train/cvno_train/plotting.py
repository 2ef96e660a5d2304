"""The look of all figures. It stays clear of pyplot, and so of windows and global state."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from cvno_train import outputs
from cvno_train.spelling import in_ascii, shortened

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C6D31", "#777777")
"""Mostly Okabe and Ito's, which colour-blind readers can tell apart."""


def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.4), **options: Any
) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    picture = Figure(figsize=size, dpi=130, layout="constrained")
    panels = picture.subplots(rows, columns, **options)
    for panel in np.ravel(panels):
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6")
        panel.set_axisbelow(True)
        panel.set_prop_cycle(color=COLOURS)
    return picture, panels


def encode(picture: Any, kind: str = "png") -> bytes:
    """Return a figure as a PNG or PDF file that holds no date."""
    buffer = io.BytesIO()
    picture.savefig(buffer, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()


def save(picture: Any, path: Path) -> None:
    outputs.write(path, encode(picture, path.suffix[1:]))


def label(name: str) -> str:
    """Return a user's name so that a legend shows it: short, in the font, not as mathematics."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    text = shortened("".join(c if font.get_char_index(ord(c)) else in_ascii(c) for c in name), 30)
    return text.replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", int(text.startswith("_")))
