"""Saving figures, and putting a user's names in them."""

from pathlib import Path
from typing import TYPE_CHECKING

from cvno_baselines.measuring.display import encode
from cvno_train import outputs
from cvno_train.spelling import in_ascii, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save(picture: "Figure", path: Path) -> None:
    outputs.write(path, encode(picture, path.suffix[1:]))


def label(name: str) -> str:
    """Return a user's name so that a legend shows it: short, in the font, not as mathematics."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    text = shortened("".join(c if font.get_char_index(ord(c)) else in_ascii(c) for c in name), 30)
    if text.startswith("_"):  # A legend leaves such a label out.
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", r"\$")
