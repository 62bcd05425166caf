"""The field of a tiled model: the coarse field plus the tiles' levels, blended across their walls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.field.field import Field
from surfrec.field.level import Level
from surfrec.tiles.layout import Tile


@dataclass(frozen=True, eq=False)
class TiledField:
    """A `Scalar`. `levels_of(number)` gives a tile's levels, and is asked only for tiles that matter.

    A tile's weight is the product of a smooth step across each wall, as wide as its margin. A value does
    not depend on the other points, nor on patches that do not reach it, so two tiles that hold different
    parts of the model agree on their shared grid nodes to the bit.
    """

    coarse: Field
    tiles: Sequence[Tile]
    levels_of: Callable[[int], Sequence[Level]]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._with_detail(points, self.coarse(points)[:, None])[:, 0]

    def with_gradient(self, points: np.ndarray) -> np.ndarray:
        return self._with_detail(points, self.coarse.with_gradient(points))

    @cached_property
    def _walls(self) -> np.ndarray:
        """(t, 7) float32: each tile's low and high corners, and its margin."""
        return np.array([[*tile.low, *tile.high, tile.margin] for tile in self.tiles], np.float32)

    def _with_detail(self, points: np.ndarray, result: np.ndarray) -> np.ndarray:
        sums, totals = np.zeros((2, *result.shape), np.float32)
        near, chosen = np.empty(len(self.tiles), np.int32), np.empty(len(points), np.int32)
        inside, weights = np.empty((len(points), 3), np.float32), np.empty_like(sums)
        for number in near[: _tiles_near(points, self._walls, near)].tolist():
            if count := _weigh(points, self._walls[number], chosen, inside, weights):
                detail = np.zeros((count, result.shape[1]), np.float32)
                in_ranges(_add_levels, count, self.levels_of(number), inside, detail, step=1 << 15)
                _accumulate(chosen, weights, detail, sums, totals)
        _add_quotient(sums, totals, result)
        return result


def _add_levels(start: int, stop: int, levels: Sequence[Level], points: np.ndarray, sums: np.ndarray) -> None:
    for level in levels:
        level.add_to(points[start:stop], sums[start:stop])


@native
def _tiles_near(points: np.ndarray, walls: np.ndarray, near: np.ndarray) -> int:
    """List the tiles whose margins meet the points' bounding box."""
    x0 = y0 = z0 = np.float32(np.inf)
    x1 = y1 = z1 = np.float32(-np.inf)
    for i in range(len(points)):
        x0, y0, z0 = min(x0, points[i, 0]), min(y0, points[i, 1]), min(z0, points[i, 2])
        x1, y1, z1 = max(x1, points[i, 0]), max(y1, points[i, 1]), max(z1, points[i, 2])
    count = 0
    for tile in range(len(walls)):
        below = max(walls[tile, 0] - x1, walls[tile, 1] - y1, walls[tile, 2] - z1)
        above = max(x0 - walls[tile, 3], y0 - walls[tile, 4], z0 - walls[tile, 5])
        near[count] = tile
        count += max(below, above) < walls[tile, 6]
    return count


@native
def _weigh(
    points: np.ndarray, walls: np.ndarray, chosen: np.ndarray, inside: np.ndarray, weights: np.ndarray
) -> int:
    """List the points where the tile with the (7,) `walls` has weight. Returns their count.

    `chosen` gets their indices and `inside` their positions. `weights` gets the weight and, if it has four
    columns, the weight's gradient.
    """
    count, half, unit = 0, np.float32(0.5), np.float32(1) / walls[6]
    for i in range(len(points)):
        depth = np.float32(np.inf)
        for axis in range(3):
            depth = min(depth, points[i, axis] - walls[axis], walls[axis + 3] - points[i, axis])
        if not depth * unit + half > 0:
            continue
        chosen[count] = i
        for axis in range(3):
            inside[count, axis] = points[i, axis]
        for column in range(weights.shape[1]):
            weight = np.float32(column == 0)
            if depth * unit < half:
                weight = np.float32(1)
                for axis in range(3):
                    above, below = points[i, axis] - walls[axis], walls[axis + 3] - points[i, axis]
                    rise = min(min(above, below) * unit + half, np.float32(1))
                    if axis + 1 == column:
                        weight *= np.float32(6 if above < below else -6) * (rise - rise * rise) * unit
                    else:
                        weight *= rise * rise * (np.float32(3) - rise - rise)
            weights[count, column] = weight
        count += 1
    return count


@native
def _accumulate(
    chosen: np.ndarray, weights: np.ndarray, detail: np.ndarray, sums: np.ndarray, totals: np.ndarray
) -> None:
    """Add one tile's `weight * detail` to `sums` and its weight to `totals`, each with any gradient."""
    for row in range(len(detail)):
        i = np.uint32(chosen[row])
        sums[i, 0] += weights[row, 0] * detail[row, 0]
        totals[i, 0] += weights[row, 0]
        for column in range(1, sums.shape[1]):
            sums[i, column] += weights[row, 0] * detail[row, column] + weights[row, column] * detail[row, 0]
            totals[i, column] += weights[row, column]


@native
def _add_quotient(sums: np.ndarray, totals: np.ndarray, result: np.ndarray) -> None:
    """Add `sums / totals` to the result, and its gradient by the quotient rule."""
    for i in range(len(result)):
        value = sums[i, 0] / totals[i, 0]
        result[i, 0] += value
        for column in range(1, result.shape[1]):
            result[i, column] += (sums[i, column] - value * totals[i, column]) / totals[i, 0]
