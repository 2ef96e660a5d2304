"""Saving figures, and how agents appear in them."""

import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from cvno_baselines.simulation.display import COLOURS, encode
from cvno_gym.inner import in_ascii
from cvno_train import outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_BLUE, _VERMILION, _GREEN, _PINK, _ORANGE, _SKY, _BROWN, _GREY = COLOURS
_OF_BASELINES = {
    **dict.fromkeys(("PMC", "M-PMC", "BestReplyPMC"), _BLUE),
    **dict.fromkeys(("PMC cold", "M-PMC cold", "CompetitivePMC"), _SKY),
    **dict.fromkeys(("PMCPlus", "MatchingPMC"), _VERMILION),
    **dict.fromkeys(("AdaptivePMC", "ProfilingPMC"), "#5D3A9B"),
    "PlaceholderPMC": _GREEN,
    "FixedPrice": _BROWN,
    "LeaseOnly": _GREY,
    "Random": "#BBBBBB",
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


def save(picture: "Figure", path: Path) -> None:
    outputs.write(path, encode(picture, path.suffix[1:]))


def shortened(name: str, length: int) -> str:
    """Cut a name to `length` characters. The end is kept, since the paths of runs differ there."""
    return name if len(name) <= length else f"…{name[1 - length :]}"


def label(name: str) -> str:
    """Make a user's text safe for a legend: short, within the font, and not read as mathematics."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    text = shortened("".join(c if font.get_char_index(ord(c)) else in_ascii(c) for c in name), 30)
    if text.startswith("_"):  # A legend leaves such a label out.
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", r"\$")
