"""Dividing space into tiles that each hold about as much work."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import native
from surfrec.geometry.quantiles import quantile

OUTSIDE = 1e7
"""Where the outer tiles end: beyond every point of the frame."""


class Tile(NamedTuple):
    """A box in the frame, and how far beyond it the tile is fitted. Its weight ends halfway there."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    margin: float

    def box(self, grown: float = 0.0) -> np.ndarray:
        return np.array([self.low, self.high]) + np.array([[-grown], [grown]])


def within(points: np.ndarray, box: np.ndarray, radii: np.ndarray | float = 0.0) -> np.ndarray:
    """(n,) bool: whether each of (n, 3) points, or a cube of that radius round it, meets a (2, 3) box.

    The box includes its low walls and not its high ones, so a point is in only one tile.
    """
    inside = np.empty(len(points), bool)
    _within(points, box.astype(np.float64), np.atleast_1d(np.asarray(radii, np.float32)), inside)
    return inside


@native
def _within(points: np.ndarray, box: np.ndarray, radii: np.ndarray, inside: np.ndarray) -> None:
    for i in range(len(points)):
        radius, found = radii[i if len(radii) > 1 else 0], True
        for axis in range(3):
            found &= (points[i, axis] + radius >= box[0, axis]) & (points[i, axis] - radius < box[1, axis])
        inside[i] = found


def meets(a: np.ndarray, b: np.ndarray) -> bool:
    return bool((a[0] <= b[1]).all() and (b[0] <= a[1]).all())


@dataclass(frozen=True)
class TileTree:
    """A k-d tree of tiles: a leaf has a `tile` and its `number`; a branch has two `halves`.

    `bounds` is the (2, 3) box round all its tiles and their margins.
    """

    bounds: np.ndarray
    tile: Tile | None = None
    number: int = 0
    halves: tuple["TileTree", ...] = ()

    def tiles(self) -> list[Tile]:
        return [self.tile] if self.tile else [tile for half in self.halves for tile in half.tiles()]

    def deal(self, points: np.ndarray, index: np.ndarray | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Each tile's number, with the indices of those of the (n, 3) points that are in it or its margin."""
        index = np.arange(len(points)) if index is None else index
        if self.tile:
            yield self.number, index
        for half in self.halves:
            if len(chosen := np.flatnonzero(within(points, half.bounds))):
                yield from half.deal(points.take(chosen, axis=0), index.take(chosen))


def divide(points: np.ndarray, loads: np.ndarray, margins: np.ndarray, room: float) -> TileTree:
    """Tiles that each hold a load of at most 1, from (n, 3) sample points with (n,) `loads`.

    A tile's margin is what most of its points' (n,) `margins` ask for, narrowed to at most `room` points.
    """
    numbers = iter(range(len(points)))

    def split(index: np.ndarray, box: np.ndarray) -> TileTree:
        shares = int(np.ceil(loads[index].sum()))
        if shares > 1:
            spread = [quantile(column, 0.95) - quantile(column, 0.05) for column in points[index].T]
            axis = int(np.argmax(spread))
            index = index[np.argsort(points[index, axis], kind="stable")]
            column, done = points[index, axis], np.cumsum(loads[index])
            wall = float(column[np.searchsorted(done, done[-1] * (shares // 2) / shares)])
            if below := int(
                np.searchsorted(column, wall) or np.searchsorted(column, wall, "right") % len(column)
            ):
                lower, upper = box.copy(), box.copy()
                lower[1, axis] = upper[0, axis] = column[below]
                halves = (split(index[:below], lower), split(index[below:], upper))
                bounds = np.array(
                    [np.minimum(*(h.bounds[0] for h in halves)), np.maximum(*(h.bounds[1] for h in halves))]
                )
                return TileTree(bounds, halves=halves)
        tile = Tile(tuple(box[0].tolist()), tuple(box[1].tolist()), quantile(margins[index], 0.8))
        # A sparse tile's margin can take in all of a dense object next door.
        while (
            tile.margin > 1e-7 and np.count_nonzero(within(points, tile.box(tile.margin))) > len(index) + room
        ):
            tile = tile._replace(margin=0.8 * tile.margin)
        return TileTree(tile.box(tile.margin), tile, next(numbers))

    return split(np.arange(len(points)), np.array([[-OUTSIDE] * 3, [OUTSIDE] * 3]))
