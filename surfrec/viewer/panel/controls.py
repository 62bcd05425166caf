"""The side panel's headings, buttons, sliders and colour bars."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np

from surfrec.viewer.palette import ACCENT, CONTROL, FAINT, INK, MUTED, PANEL, Scale
from surfrec.viewer.panel.canvas import Canvas, Control, Font
from surfrec.viewer.words import number

WIDTH, HEIGHT = 300, 800
LEFT, RIGHT = 20, WIDTH - 20


class Controls:
    """One drawing of the panel. Positions are in points, and `controls` are the clickable boxes by name."""

    def __init__(self, height: float, zoom: float, units: str | None) -> None:
        self.canvas, self._units = Canvas(WIDTH, height, zoom, PANEL), units
        self.controls: dict[str, Control] = {}

    def heading(self, y: float, title: str, keys: str) -> None:
        self.canvas.text(LEFT, y, title, Font(FAINT, 10, bold=True))
        self.canvas.text(RIGHT, y, keys, Font(MUTED, 11), align=1)

    def button(self, name: str, box: tuple[float, float, float, float], act: Callable[[], None]) -> None:
        self.controls[name] = Control(box, lambda share: act())

    def choice(
        self, y: float, group: str, names: Sequence[str], chosen: Collection[str],
        choose: Callable[[str], None], lacking: Sequence[str] = (),
    ) -> None:  # fmt: skip
        """A row of buttons. Those in `chosen` are lit, and those in `lacking` are dimmed."""
        widths = np.array([max(len(name), 5) + 1 for name in names])
        ends = (LEFT + (RIGHT - LEFT + 4) * np.r_[0, widths.cumsum()] / widths.sum()).tolist()
        for index, name in enumerate(names):
            box = (ends[index], y, ends[index + 1] - 4, y + 24)
            self.canvas.box(box, ACCENT if name in chosen else CONTROL, 5)
            ink = PANEL if name in chosen else MUTED if name in lacking else INK
            self.canvas.text((box[0] + box[2]) / 2, y + 12, name, Font(ink, 11), align=0.5)
            self.button(f"{group} {name}", box, partial(choose, name))

    def slider(
        self, y: float, label: str, reading: str, value: float, span: tuple[float, float],
        move: Callable[[float], None], ticks: int = 0,
    ) -> None:  # fmt: skip
        """A slider at `value` within `span`, with `reading` written above it. `move` gets each new value."""
        canvas, (low, high), track = self.canvas, span, y + 19
        canvas.text(LEFT, y, label)
        canvas.text(RIGHT, y, reading, Font(ACCENT), align=1, room=195)
        canvas.box((LEFT, track - 2, RIGHT, track + 2), CONTROL, 2)
        left, right = LEFT + 7, RIGHT - 7
        for x in np.linspace(left, right, ticks):
            canvas.dot(x, track, 2, MUTED)
        canvas.dot(left + (right - left) * (value - low) / (high - low or math.inf), track, 7, ACCENT)
        box = (left, track - 11, right, track + 11)
        self.controls[label.lower()] = Control(box, lambda share: move(low + share * (high - low)), True)

    def bar(self, y: float, caption: str, scale: Scale) -> None:
        """A colour bar, labelled at its ends and its middle."""
        canvas = self.canvas
        canvas.text(LEFT, y, f"{caption} ({self._units or 'input units'})", Font(INK, 11), room=RIGHT - LEFT)
        canvas.ramp((LEFT, y + 12, RIGHT, y + 25), scale.paint(np.linspace(scale.low, scale.high, 255)))
        labels = (
            "\u2264 " * bool(scale.low) + number(scale.low),
            number((scale.low + scale.high) / 2),
            f"\u2265 {number(scale.high)}",
        )
        for index, label in enumerate(labels):
            canvas.text(LEFT + (RIGHT - LEFT) * index / 2, y + 35, label, Font(FAINT, 11), align=index / 2)
