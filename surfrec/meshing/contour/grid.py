"""The lattice that cells lie on, and the integer keys of its cells and nodes."""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec.geometry.order import interleave

MOST_NODES = 1 << 20
"""The most nodes along one axis, so that an edge's key, `node_key << 2 | axis`, fits 64 bits."""


class Grid(NamedTuple):
    """Node (i, j, k) is at `origin + cell * (i, j, k)`. Cells are numbered by their lowest node.

    `origin` is (3,) float64, in the frame. Only the cells from `low` up to but not including `high`, (3,)
    int64 each, are meshed. These are the grid's *limits*, and the six sides of that box are its *walls*.
    """

    origin: np.ndarray
    cell: float
    low: np.ndarray
    high: np.ndarray

    def holds(self, keys: np.ndarray) -> np.ndarray:
        """(k,) bool: whether each of (k,) cell keys is within the limits."""
        inside = np.ones(len(keys), bool)
        for axis in range(3):
            index = deinterleave(keys >> 2 - axis)
            inside &= (index >= self.low[axis]) & (index < self.high[axis])
        return inside

    def contains(self, points: np.ndarray) -> np.ndarray:
        """(k,) bool: whether each of (k, 3) points is within the limits."""
        inside = np.ones(len(points), bool)
        for column, low, high in zip(points.T, *self.walls(), strict=True):
            inside &= (column >= low) & (column < high)
        return inside

    def in_wall(self, seams: np.ndarray) -> np.ndarray:
        """(k,) bool: whether each of (k,) grid edges, given by its key, lies in a wall."""
        nodes = np.stack([seams >> shift & MOST_NODES - 1 for shift in (42, 22, 2)], axis=1)
        along = (seams & 3)[:, None] == np.arange(3)
        return (((nodes == self.low) | (nodes == self.high)) & ~along).any(axis=1)

    def walls(self) -> np.ndarray:
        """(2, 3) corners of the limits."""
        return self.origin + self.cell * np.array([self.low, self.high])


def grid_over(low: np.ndarray, high: np.ndarray, cell: float, top: int = 0) -> Grid:
    """A grid that covers a box with whole cells of `2**top` times `cell`.

    Its planes avoid round coordinates, where flat faces tend to lie.
    """
    widest = cell * (1 << top)
    origin = (np.floor(low / widest).astype(np.float64) - 2) * widest - np.array([0.382, 0.414, 0.449]) * cell
    cells = np.ceil((high - origin) / widest).astype(np.int64) + 2 << top
    return Grid(origin, float(cell), np.zeros(3, np.int64), cells)


@inlined
def cell_key(i: int, j: int, k: int) -> int:
    """A Morton key, so that the cells of an aligned cube share all but their low bits."""
    return interleave(i) << 2 | interleave(j) << 1 | interleave(k)


def deinterleave(key: Any) -> Any:
    """Every third bit of a key, from the lowest, packed together. This undoes `interleave`."""
    key = key & 0x1249249249249249
    key = (key | key >> 2) & 0x10C30C30C30C30C3
    key = (key | key >> 4) & 0x100F00F00F00F00F
    key = (key | key >> 8) & 0x1F0000FF0000FF
    key = (key | key >> 16) & 0x1F00000000FFFF
    return (key | key >> 32) & 0x1FFFFF


_axis_of = inlined(deinterleave)


@inlined
def cell_of(key: int) -> tuple[int, int, int]:
    return _axis_of(key >> 2), _axis_of(key >> 1), _axis_of(key)


@inlined
def node_key(i: int, j: int, k: int) -> int:
    return (i << 20 | j) << 20 | k


@inlined
def node_of(key: int) -> tuple[int, int, int]:
    return key >> 40, key >> 20 & MOST_NODES - 1, key & MOST_NODES - 1


@inlined
def first_slot(key: int, slots: int) -> Any:
    """Where the search for a key starts, in a hash table whose number of `slots` is a power of two."""
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64((mixed >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32))
