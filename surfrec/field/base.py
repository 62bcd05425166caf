"""The base: a coarse, smooth signed distance that has the right sign far from the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import (
    WIDTH,
    buffer,
    floor,
    if_less,
    lanes,
    least,
    less,
    lowest_bit,
    most,
    root,
    store,
)
from surfrec.field.dipoles import Dipoles
from surfrec.field.samples import Samples
from surfrec.geometry import PointTree, spatial_order
from surfrec.geometry.quantiles import median, quantile
from surfrec.geometry.search.boxes import packet

_MARGIN = 4  # cells round the data
_DOUBTFUL = 0.1  # from the surface's winding number; the nodes round such a one are all evaluated
_FEWEST_NODES, _MOST_NODES = 60_000, 400_000
_MANY, _NODES_UNDER_LEVELS = 40_000, 150_000  # so many samples have levels enough for a coarser base


@dataclass(frozen=True, eq=False)
class Base:
    """A quadratic B-spline with float32 coefficients `values[i, j, k]` at `origin + cell * (i, j, k)`.

    Beyond the grid it takes the nearest value inside, plus the distance to there if `closed`.
    """

    origin: np.ndarray
    cell: float
    values: np.ndarray
    closed: bool

    def write_to(self, points: np.ndarray, result: np.ndarray) -> None:
        """Set (m, 1) values, or (m, 4) values and gradients, at (m, 3) float32 points."""
        _evaluate(self.origin, self.cell, self.values, self.closed, points, result)


def fit_base(samples: Samples, closed: bool, count: int) -> Base:
    """Closed: the distance to where the winding number is 1/2, which spans holes. Open: the height.

    `count` is the number of samples at the finest level.
    """
    low, high = samples.points.min(axis=0), samples.points.max(axis=0)
    cell = 0.85 * float(np.sqrt(median(samples.areas)))

    def shape(cell: float) -> np.ndarray:
        return np.ceil((high - low) / cell).astype(int) + 2 * _MARGIN + 1

    cell = max(cell, 1e-4 * float((high - low).max()))
    while shape(cell).prod() < _FEWEST_NODES:
        cell /= 1.1
    while shape(cell).prod() > (_MOST_NODES if count < _MANY else _NODES_UNDER_LEVELS):
        cell *= 1.1
    size = shape(cell)
    origin = ((low + high - cell * (size - 1)) / 2).astype(np.float32)
    nodes = origin + np.float32(cell) * np.ascontiguousarray(
        np.indices(size.tolist(), np.float32).reshape(3, -1).T
    )
    order = spatial_order(nodes)
    ordered = nodes.take(order, axis=0)
    dipoles = Dipoles(samples.centroids, samples.moments, samples.areas)
    values = np.empty(len(nodes), np.float32)
    if closed:
        # Just inside a sheet that encloses little, the winding number barely reaches 1/2.
        level = np.clip(quantile(dipoles.winding(samples.centroids), 0.05) + 0.35, 0.25, 0.5)
        held = np.zeros(size, bool)
        held[tuple(np.rint((samples.points - origin) / cell).astype(int).T)] = True
        side = _sides(lambda places: level - dipoles.winding(places), nodes, order, held)
        for axis in range(3):
            np.moveaxis(side, axis, 0)[[0, 1, -2, -1]] = 0.5
        marks = _marks(side, nodes.reshape(*size, 3), samples.points, cell)
        values[order] = PointTree(marks).nearest(ordered, 1)[1]
        values = np.copysign(values, side.ravel())
    else:
        values[order] = dipoles.height(ordered)
    return Base(origin, cell, _smoothed(values.reshape(size)), closed)


def _sides(
    function: Callable[[np.ndarray], np.ndarray], nodes: np.ndarray, order: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """A grid with the signs of a function of the winding number, and its values where those change.

    That is smooth away from the nodes that `held` masks as holding samples, so every other node shows it.
    """
    side, even = np.empty(held.shape, np.float32), np.zeros_like(held)

    def fill(mask: np.ndarray) -> None:
        chosen = order[mask.ravel().take(order)]
        side.ravel()[chosen] = function(nodes.take(chosen, axis=0))

    even[::2, ::2, ::2] = True
    fill(even)
    side[:] = side[np.ix_(*(np.arange(length) & ~1 for length in held.shape))]
    fill(_grown(held | (abs(side) < _DOUBTFUL) | (_grown(side < 0) & (side >= 0)), 2) & ~even)
    return side


def _grown(mask: np.ndarray, nodes: int = 1) -> np.ndarray:
    mask = mask.copy()
    for axis in (0, 1, 2) * nodes:
        rows = np.moveaxis(mask, axis, 0)
        rows[1:] |= rows[:-1].copy()
        rows[:-1] |= rows[1:].copy()
    return mask


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Any ripple left in the base would show between the samples, where the levels cannot see it."""
    for axis in (0, 1, 2) * 2:
        rows = np.moveaxis(values, axis, 0)
        rows[1:-1] = (rows[:-2] + 2 * rows[1:-1] + rows[2:]) / 4
    return values


def _marks(side: np.ndarray, nodes: np.ndarray, samples: np.ndarray, cell: float) -> np.ndarray:
    """Where `side` changes sign along a grid edge, and the samples of parts too thin for the grid."""
    found = []
    for axis in range(3):
        values, places = np.moveaxis(side, axis, 0), np.moveaxis(nodes, axis, 0)
        at = np.nonzero((values[:-1] < 0) != (values[1:] < 0))
        first, second, marks = values[:-1][at], values[1:][at], places[:-1][at]
        marks[:, axis] += cell * first / (first - second)
        found.append(marks)
    marks = np.concatenate(found)
    if len(marks):
        samples = samples[PointTree(marks).nearest(samples, 1)[1] > 1.5 * cell]
    return np.concatenate([marks, samples])


@inlined
def _taps(position: Any, size: int) -> tuple[Any, tuple, tuple, Any]:
    """The middle of three nodes, their weights, the weights' slopes, and the cells beyond the grid."""
    inside = least(most(position, 1), size - 2)
    node = floor(inside + 0.5)
    t, beyond = inside - node, position - inside
    free = if_less(0, abs(beyond), 0, 1)
    weights = (0.5 * (0.5 - t) * (0.5 - t), 0.75 - t * t, 0.5 * (0.5 + t) * (0.5 + t))
    return node, weights, (free * (t - 0.5), free * (-2 * t), free * (t + 0.5)), beyond


@inlined
def _spline(values: np.ndarray, corner: int, wx: tuple, wy: tuple, wz: tuple) -> Any:
    flat, result = values.flat, lanes(0)
    for a in range(3):
        for b in range(3):
            at = corner + (a * values.shape[1] + b) * values.shape[2]
            result += (flat[at] * wz[0] + flat[at + 1] * wz[1] + flat[at + 2] * wz[2]) * (wx[a] * wy[b])
    return result


@native
def _evaluate(
    origin: np.ndarray, cell: float, values: np.ndarray, closed: bool, points: np.ndarray, result: np.ndarray
) -> None:
    scratch, out = buffer(3, np.float32), buffer(4, np.float32)
    unit, (nx, ny, nz) = np.float32(1 / cell), values.shape
    for first in range(0, len(points), WIDTH):
        x, y, z = packet(points, first, len(points), scratch)
        i, wx, sx, bx = _taps((x - origin[0]) * unit, nx)
        j, wy, sy, by = _taps((y - origin[1]) * unit, ny)
        k, wz, sz, bz = _taps((z - origin[2]) * unit, nz)
        corners = ((i - 1) * ny + j - 1) * nz + k - 1
        store(scratch, 0, corners)
        # A packet usually lies in a cell or two, so each of its cells is evaluated for all lanes at once.
        value = gx = gy = gz = lanes(0)
        waiting = (1 << WIDTH) - 1
        while waiting:
            corner = scratch[lowest_bit(waiting)]
            apart = abs(corners - corner)
            waiting &= ~less(apart, 0.5)
            value = if_less(apart, 0.5, _spline(values, int(corner), wx, wy, wz), value)
            if result.shape[1] > 1:
                gx = if_less(apart, 0.5, _spline(values, int(corner), sx, wy, wz) * unit, gx)
                gy = if_less(apart, 0.5, _spline(values, int(corner), wx, sy, wz) * unit, gy)
                gz = if_less(apart, 0.5, _spline(values, int(corner), wx, wy, sz) * unit, gz)
        if closed:
            beyond = root(bx * bx + by * by + bz * bz)
            inverse = 1 / most(beyond, 1e-20)
            value, gx, gy, gz = value + beyond * cell, gx + bx * inverse, gy + by * inverse, gz + bz * inverse
        store(out, 0, value)
        store(out, WIDTH, gx)
        store(out, 2 * WIDTH, gy)
        store(out, 3 * WIDTH, gz)
        for lane in range(min(WIDTH, len(points) - first)):
            for column in range(result.shape[1]):
                result[first + lane, column] = out[column * WIDTH + lane]
