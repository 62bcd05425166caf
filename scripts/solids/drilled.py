"""Parts with known holes, in millimetres. Each stands on z = 0, and is drilled down from its top."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox

from solids.parts import if_sound, revolved


def _drilled(blank: Any, top: float, steps: list[tuple[float, float]], places: Iterable[Any]) -> Any:
    """Cut one hole at each (x, y). `steps` are its (diameter, depth) corners, from the mouth downward."""
    wall = [(diameter / 2, top - depth) for diameter, depth in [(steps[0][0], -1), *steps]]
    floor = [(0, wall[-1][1])] if wall[-1][0] else []  # a drill's point ends on the axis already
    profile = [(0, top + 1), *wall, *floor][::-1]
    for x, y in places:
        blank = if_sound(BRepAlgoAPI_Cut(blank, revolved(profile, x, y)), None)
    return blank


def _box(*sides: float) -> Any:
    return BRepPrimAPI_MakeBox(*sides).Shape()


def _circle(radius: float, count: int) -> np.ndarray:
    turns = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.cos(turns), np.sin(turns)]


def one_hole() -> Any:
    """A block with a wide through hole."""
    return _drilled(_box(40, 30, 14), 14, [(12, 15)], [(17, 14)])


def deep_holes() -> Any:
    """A block with through holes that are four and seven diameters deep."""
    block = _drilled(_box(50, 34, 28), 28, [(7, 29)], [(12, 17)])
    return _drilled(block, 28, [(4, 29)], [(34, 10), (38, 24)])


def blind_holes() -> Any:
    """A block with a flat-bottomed hole, a hole with a drill's point, and a through hole."""
    block = _drilled(_box(56, 32, 18), 18, [(12, 6)], [(12, 16)])
    block = _drilled(block, 18, [(9, 5), (0, 7.7)], [(30, 16)])
    return _drilled(block, 18, [(5, 19)], [(46, 16)])


def counterbored() -> Any:
    """A block with a counterbored hole at each corner."""
    return _drilled(_box(54, 42, 20), 20, [(9, 5), (5, 5), (5, 21)], product((10, 44), (10, 32)))


def countersunk() -> Any:
    """A bar with a row of three countersunk holes."""
    return _drilled(_box(64, 24, 14), 14, [(10, 0), (5, 2.5), (5, 15)], product((12, 32, 52), (12,)))


def hole_grid() -> Any:
    """A plate with four rows of three equal holes."""
    return _drilled(_box(58, 46, 12), 12, [(4.5, 13)], product((11, 23, 35, 47), (11, 23, 35)))


def flange() -> Any:
    """A bored hub on a disc, with a circle of six bolt holes."""
    blank = revolved([(7, 0), (32, 0), (32, 10), (15, 10), (15, 24), (7, 24)])
    return _drilled(blank, 10, [(5, 11)], _circle(24, 6))


PARTS = (one_hole, deep_holes, blind_holes, counterbored, countersunk, hole_grid, flange)
