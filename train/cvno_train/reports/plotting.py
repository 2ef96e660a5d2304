"""The size and legend of a figure for a paper, and how agents and their names appear in it."""

import re
import textwrap
import zlib
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from string import ascii_uppercase
from typing import TYPE_CHECKING, Literal

import numpy as np

from cvno_baselines.simulation import display
from cvno_gym.system.streams import in_ascii
from cvno_train.system import outputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMN, PAGE = 4.4, 9.0
"""Widths in inches. Scaled to one IEEE column or to two, a figure's type is of 8 points."""
LINE = 0.175
"""The height of a line of text with its spacing, in inches."""
SHAPES = "oDs^vP<X>d*"
_MOST_CHARACTERS = 100
_MATHEMATICS = re.compile(r"(?<!\\)\$(?!\s)[^$]+(?<![\s\\])\$(?!\d)")
"""As in Pandoc, so that "$5 to $10" stays text."""

_BLUE, _VERMILION, _GREEN, _PINK, _ORANGE, _SKY, _BROWN, _GREY = display.COLOURS
_OF_BASELINES = {
    **dict.fromkeys(("PMC", "M-PMC", "BestReplyPMC"), _BLUE),
    **dict.fromkeys(("PMC cold", "M-PMC cold", "CompetitivePMC"), _SKY),
    **dict.fromkeys(("PMCPlus", "MatchingPMC"), _VERMILION),
    **dict.fromkeys(("AdaptivePMC", "ProfilingPMC"), "#5D3A9B"),
    "PlaceholderPMC": _GREEN,
    "FixedPrice": _BROWN,
    "LeaseOnly": _GREY,
    "Random": "#999999",
}
"""The colour of each baseline. Baselines that share a colour never appear in the same figure."""
_OF_KINDS = {
    **dict.fromkeys(("controller", "informed"), "#222222"),
    **dict.fromkeys(("direct", "recurrent"), _ORANGE),
    "guided": _PINK,
}
OF_OTHERS = ("#A50026", "#999933", "#332288", "#44AA99", "#EE3377")


def colour_of(agent: str, kind: str) -> str:
    """Return the colour that an agent has in every figure."""
    other = OF_OTHERS[zlib.crc32(ascii(agent).encode()) % len(OF_OTHERS)]
    return _OF_BASELINES.get(agent) or _OF_KINDS.get(kind, other)


def markers() -> Iterator[str]:
    """Yield markers that can be told apart in grey: the shapes, and then letters."""
    return cycle([*SHAPES, *(rf"$\mathsf{{{letter}}}$" for letter in ascii_uppercase)])


def figure(panels: int, narrow: bool, height: float = 3.0) -> tuple["Figure", list["Axes"]]:
    """Make panels side by side for two columns, or if `narrow` above each other for one."""
    if narrow:
        picture, grid = display.figure(panels, 1, (COLUMN, 0.85 * height * panels))
    else:
        picture, grid = display.figure(1, panels, (PAGE, height))
    return picture, list(np.ravel(grid))


def with_legend(picture: "Figure", panel: "Axes", rough: bool = False) -> "Figure":
    """Add a panel's legend below the figure, which grows by its height."""
    handles, labels = panel.get_legend_handles_labels()
    for columns in range(min(len(labels), 5), 0, -1):
        legend = picture.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            title="Rough results" if rough else None,
            labelspacing=0.3,
            columnspacing=1.2,
            handletextpad=0.5,
        )
        width, height = np.divide(legend.get_window_extent().size, picture.dpi)
        if width < picture.get_figwidth() - 0.1 or columns == 1:
            picture.set_figheight(picture.get_figheight() + height)
            break
        legend.remove()
    return picture


def ratio_axis(panel: "Axes", which: Literal["x", "y"] = "y") -> None:
    """Scale an axis of use ÷ limit: linear up to 2, and logarithmic above."""
    axis = panel.xaxis if which == "x" else panel.yaxis
    getattr(panel, f"set_{which}scale")("symlog", linthresh=2, linscale=1.5, subs=[2, 5])
    axis.set_major_formatter("{x:g}")
    top = max(axis.get_view_interval()[1], 1) * 1.2
    axis.set_ticks([tick for tick in (0, 0.5, 1, 2, 10, 100, 1000) if tick <= top])
    panel.set(**{f"{which}lim": (-0.1, top)})


def save(picture: "Figure", path: Path) -> None:
    outputs.write(path, display.encode(picture, path.suffix[1:]))


def file_names(name: str) -> tuple[str, str, str]:
    """Return the files of a figure: a PNG, and a PDF each for two columns and for one."""
    return f"{name}.png", f"{name}.pdf", f"{name}-column.pdf"


def shortened(name: str) -> str:
    """Cut the middle out of an endless name. Runs' paths differ at the end, and titles early."""
    half = _MOST_CHARACTERS // 2
    return name if len(name) <= _MOST_CHARACTERS else f"{name[:half]}…{name[-half:]}"


def label(name: str, width: int = 44) -> str:
    """Fit a user's text for a figure: wrapped, within the font, and with valid $mathematics$."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    text = shortened("".join(c if font.get_char_index(ord(c)) else in_ascii(c) for c in name))
    unbroken = _MATHEMATICS.sub(lambda found: found[0].replace(" ", "\0"), text)
    is_plain = not _MATHEMATICS.search(text)
    lines = textwrap.wrap(unbroken, width, break_long_words=is_plain, break_on_hyphens=is_plain)
    text = "\n".join(_drawable(line.replace("\0", " ")) for line in lines)
    if text.startswith("_"):  # A legend leaves such a label out.
        text = "\N{ZERO WIDTH SPACE}" + text
    return text


def _drawable(line: str) -> str:
    """Return a line as it is if Matplotlib can draw its mathematics, and else as plain text."""
    from matplotlib.mathtext import MathTextParser

    plain = line.replace("$", r"\$")
    if "$" not in line or "$" in _MATHEMATICS.sub("", line):
        return plain
    try:
        MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return plain
    return line
