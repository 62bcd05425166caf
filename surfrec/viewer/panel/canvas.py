"""Text and simple controls, drawn with Pillow.

VTK's own text reads `$` and `|` as mathematics and lacks most letters, so it cannot show a file's name.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from surfrec.viewer.palette import INK

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""

_OVERSAMPLING = 4
_BOLDER = [round(255 * (cover / 255) ** 0.8) for cover in range(256)]


class Control(NamedTuple):
    """A place that answers the mouse. `act` is told how far across the box the pointer is, from 0 to 1."""

    box: Box
    act: Callable[[float], None]
    drags: bool = False

    def holds(self, x: float, y: float) -> bool:
        left, top, right, bottom = self.box
        slack = 12 * self.drags  # a slider's knob overhangs its ends
        return left - slack <= x <= right + slack and top <= y <= bottom


@cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont:
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", name), size)


@lru_cache(512)
def _lettering(text: str, size: int, bold: bool) -> Image.Image:
    font = _font(size * _OVERSAMPLING, bold)  # drawn large, as hinting spaces small letters unevenly
    mask = Image.new("L", (int(font.getlength(text)) + 2 * _OVERSAMPLING, 2 * size * _OVERSAMPLING))
    ImageDraw.Draw(mask).text((0, mask.height / 2), text, fill=255, font=font, anchor="lm")
    return mask.reduce(_OVERSAMPLING).point(_BOLDER)


@lru_cache(128)
def _rounded(width: int, height: int, radius: float) -> Image.Image:
    mask = Image.new("L", (width * _OVERSAMPLING, height * _OVERSAMPLING))
    ImageDraw.Draw(mask).rounded_rectangle(
        (0, 0, mask.width - 1, mask.height - 1), radius * _OVERSAMPLING, 255
    )
    return mask.reduce(_OVERSAMPLING)


def text_width(text: str, size: float, zoom: float, bold: bool = False) -> float:
    return _font(round(size * zoom) * _OVERSAMPLING, bold).getlength(text) / zoom / _OVERSAMPLING


class Canvas:
    """An image laid out in points, of which there are `zoom` pixels in each."""

    def __init__(self, width: float, height: float, zoom: float, color: str | None = None) -> None:
        self.zoom = zoom
        self.image = Image.new("RGBA", (round(width * zoom), round(height * zoom)), color or (0, 0, 0, 0))

    def text(
        self, x: float, y: float, text: str, color: str = INK, size: float = 12, *, align: float = 0,
        bold: bool = False, room: float = np.inf,
    ) -> None:  # fmt: skip
        """One line centred on `y`. `align` is 0 to start at `x`, and 1 to end there. It is cut to `room`."""
        text = text[:300]
        while len(text) > 1 and text_width(text, size, self.zoom, bold) > room:
            text = text[:-2] + "…"
        mask = _lettering(text, round(size * self.zoom), bold)
        corner = round(x * self.zoom - align * (mask.width - 2)), round(y * self.zoom - mask.height / 2)
        self.image.paste(color, corner, mask)

    def box(self, box: Box, color: str | tuple[int, ...], radius: float = 4) -> None:
        self.image.paste(color, *self._mask(box, radius))

    def dot(self, x: float, y: float, radius: float, color: str | tuple[int, ...]) -> None:
        self.box((x - radius, y - radius, x + radius, y + radius), color, radius)

    def ramp(self, box: Box, colors: np.ndarray) -> None:
        """Fill a box with (n, 3) colours from left to right."""
        corner, mask = self._mask(box, 3)
        self.image.paste(Image.fromarray(colors[None]).resize(mask.size), corner, mask)

    def _mask(self, box: Box, radius: float) -> tuple[tuple[int, int], Image.Image]:
        left, top, right, bottom = (side * self.zoom for side in box)
        size = max(round(right - left), 1), max(round(bottom - top), 1)
        return (round(left), round(top)), _rounded(*size, radius * self.zoom)
