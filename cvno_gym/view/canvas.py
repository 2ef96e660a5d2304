"""`Canvas`: flat rectangles, lines and labels, drawn with Pillow."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

Colour = tuple[int, int, int]

PAPER = (255, 255, 255)
PANEL = (244, 245, 247)
RULE = (200, 205, 212)
MUTED = (100, 108, 120)
INK = (30, 36, 46)

_FOUR_SHADES = [85 * round(shade / 85) for shade in range(256)]
"""A lookup table that rounds 256 shades to four.

Four are enough for smooth letters, and few enough that a GIF holds every colour and stays small.
"""


class Box(NamedTuple):
    """A rectangle of pixels, without its right and bottom edges."""

    left: int
    top: int
    right: int
    bottom: int

    def y_at(self, share: float | np.ndarray) -> Any:
        """Return the row of pixels that lies `share` of the box's height above its bottom."""
        return np.rint(self.bottom - 1 - share * (self.bottom - 1 - self.top)).astype(int)


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (width, height), PAPER)
        self._draw = ImageDraw.Draw(self._image)

    def fill(self, box: Box, colour: Colour) -> None:
        self._draw.rectangle((box.left, box.top, box.right - 1, box.bottom - 1), colour)

    def rule(self, box: Box, share: float, colour: Colour) -> None:
        """Draw a horizontal line across `box`, at `share` of its height."""
        y = box.y_at(share)
        self.fill(Box(box.left, y, box.right, y + 1), colour)

    def line(self, xs: np.ndarray, ys: np.ndarray, colour: Colour) -> None:
        self._draw.line(np.column_stack([xs, ys]).ravel().tolist(), colour)

    def pointer(self, x: int, y: int, colour: Colour) -> None:
        """Draw a small triangle that points up at (x, y)."""
        self._draw.polygon([(x, y), (x + 4, y + 5), (x - 4, y + 5)], colour)

    def label(
        self, x: int, y: int, text: str, colour: Colour = MUTED, size: int = 12, align: float = 0
    ) -> int:
        """Write ASCII text centred on the row `y`, and return the x at which it ends.

        `align` is the share of the text that lies left of `x`.
        """
        mask = _lettering(text, size)
        left = x - round(align * mask.width)
        self._draw.bitmap((left, y - size), mask, colour)
        return left + mask.width

    def pixels(self) -> np.ndarray:
        return np.array(self._image)


@lru_cache(maxsize=512)
def _lettering(text: str, size: int) -> Image.Image:
    """Return a label as a mask. Setting text is slow, and most labels never change."""
    font = _font(size)
    mask = Image.new("L", (round(font.getlength(text)) + 1, 2 * size))
    ImageDraw.Draw(mask).text((0, size), text, 255, font, anchor="lm")
    return mask.point(_FOUR_SHADES)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
