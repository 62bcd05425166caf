"""The field of a tiled model: the coarse field plus the tiles' levels, blended across their walls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfrec._threads import in_ranges
from surfrec.field.field import Field
from surfrec.field.level import Level
from surfrec.spatial.order import bounding_box
from surfrec.tiles.layout import Tile, within


@dataclass(frozen=True, eq=False)
class TiledField:
    """A `Scalar`. `levels_of(number)` gives a tile's levels, and is asked only for tiles that matter.

    A value does not depend on the other points, nor on patches that do not reach it, so two tiles that
    hold different parts of the model agree on their shared grid nodes to the bit.
    """

    coarse: Field
    tiles: Sequence[Tile]
    levels_of: Callable[[int], Sequence[Level]]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.coarse(points) + self._detail(points, 1)[:, 0]

    def with_gradient(self, points: np.ndarray) -> np.ndarray:
        return self.coarse.with_gradient(points) + self._detail(points, 4)

    def _detail(self, points: np.ndarray, columns: int) -> np.ndarray:
        sums, weights = np.zeros((2, len(points), columns), np.float32)
        if len(points) == 0:
            return sums
        extent = bounding_box(points)
        near = np.flatnonzero(
            ((self._reach[:, 0] <= extent[1]) & (extent[0] <= self._reach[:, 1])).all(axis=1)
        )
        for number in near.tolist():
            tile = self.tiles[number]
            if len(near) == 1 and within(extent, tile.box(-0.51 * tile.margin)).all():
                return self._levels(number, points, columns)
            if len(chosen := np.flatnonzero(within(points, self._reach[number]))):
                inside = points.take(chosen, axis=0)
                weight, detail = tile.weight(inside)[:, :columns], self._levels(number, inside, columns)
                sums[chosen] += _product(weight, detail)
                weights[chosen] += weight
        sums /= weights[:, :1]
        sums[:, 1:] -= sums[:, :1] * weights[:, 1:] / weights[:, :1]
        return sums

    @cached_property
    def _reach(self) -> np.ndarray:
        """Each tile's box, grown a little past where its weight ends."""
        return np.array([tile.box(0.51 * tile.margin) for tile in self.tiles])

    def _levels(self, number: int, points: np.ndarray, columns: int) -> np.ndarray:
        result = np.zeros((len(points), columns), np.float32)
        for level in self.levels_of(number):
            in_ranges(lambda a, b, level: level.add_to(points[a:b], result[a:b]), len(points), level)
        return result


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of two values, each followed by its gradient if any."""
    result = a[:, :1] * b
    result[:, 1:] += a[:, 1:] * b[:, :1]
    return result
