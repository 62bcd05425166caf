"""The contour of a leaf whose neighbours are finer than it.

A leaf has 27 places for nodes: place `x + 3 y + 9 z` is at (x, y, z) half sides from its lowest corner. The
corners always hold one, and the middles of edges and faces do where a finer leaf touches them. Each face is
contoured by its own nodes alone, by the rule of `table.py`, so the leaves on its two sides agree.
This follows Kazhdan et al., "Unconstrained isosurface extraction on arbitrary octrees" (2007).

Edge `3 * place + axis` runs from a place to the next node along the axis.
"""

from itertools import product
from typing import Any

import numpy as np

from surfrec._runtime.jit import deferred, inlined

CORNERS = sum(1 << x + 3 * y + 9 * z for x, y, z in product((0, 2), repeat=3))
"""The set of a leaf's eight corners. A set of places is an integer with a bit for each."""

_ROUND = ((0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1))


def _rings() -> np.ndarray:
    """(6, 9): for face `2 * axis + side`, its places anticlockwise seen from outside, then its middle."""
    rings = np.empty((6, 9), np.int64)
    for axis, side in product(range(3), range(2)):
        u, v = (3 ** ((axis + turn) % 3) for turn in ((1, 2) if side else (2, 1)))
        rings[2 * axis + side] = [2 * side * 3**axis + a * u + b * v for a, b in (*_ROUND, (1, 1))]
    return rings


def _quarter_sets() -> np.ndarray:
    """(6, 5): for each face, the set of places in each of its quarters, and then in the whole face."""
    quarters = [
        [sum(1 << ring[at] for at in (corner, corner + 1, 8, (corner + 7) % 8)) for corner in (0, 2, 4, 6)]
        for ring in _rings().tolist()
    ]
    return np.c_[quarters, np.bitwise_or.reduce(quarters, axis=1)]


def _touched() -> np.ndarray:
    """(27,): for a split neighbour in each direction, the set of places that it touches, but corners."""
    places = [(x, y, z) for z, y, x in product(range(3), repeat=3)]
    return np.array([
        sum(1 << number for number, place in enumerate(places)
            if all(step in (1, at) for step, at in zip(direction, place, strict=True)))
        & ~CORNERS
        for direction in places
    ])  # fmt: skip


RINGS, QUARTERS, TOUCHED = deferred(_rings), deferred(_quarter_sets), deferred(_touched)


@inlined
def place_of(place: int) -> tuple[Any, Any, Any]:
    at, three = np.uint32(place), np.uint32(3)
    return np.int64(at % three), np.int64(at // three % three), np.int64(at // three // three)


@inlined
def corner_place(corner: int) -> int:
    return 2 * (corner & 1) + 3 * (corner & 2) + 9 * (corner >> 1 & 2)


@inlined
def _edge(a: int, b: int) -> int:
    gap = abs(a - b)
    return 3 * min(a, b) + (gap >= 3) + (gap >= 9)


@inlined
def faces_of(edge: int) -> int:
    """A bit for each face that an edge lies in."""
    place, bits = place_of(edge // 3), 0
    for axis in range(3):
        if axis != edge % 3 and place[axis] != 1:
            bits |= 1 << 2 * axis + place[axis] // 2
    return bits


@inlined
def link_edges(nodes: int, inside: int, polygon: Any, following: Any) -> None:
    """For each of the 81 edges, write in `following` the next edge round its loop of the contour, or -1.

    `nodes` is the set of places that hold nodes, and `inside` the set of those where the field is negative.
    `polygon` is scratch space.
    """
    for edge in range(81):
        following[edge] = -1
    for face in range(6):
        quartered = nodes >> RINGS[face, 8] & 1
        for quarter in range(4 if quartered else 1):
            size = 0
            for step in range(4 if quartered else 8):
                at = (2 * quarter, 2 * quarter + 1, 8, 2 * quarter + 7 & 7)[step & 3] if quartered else step
                polygon[size] = RINGS[face, at]
                size += nodes >> RINGS[face, at] & 1
            for first in range(size):
                before = polygon[first - 1 if first else size - 1]
                if inside >> before & 1 and not inside >> polygon[first] & 1:
                    last, after = first, first + 1 if first + 1 < size else 0
                    while not inside >> polygon[after] & 1:
                        last, after = after, after + 1 if after + 1 < size else 0
                    following[_edge(polygon[last], polygon[after])] = _edge(before, polygon[first])
