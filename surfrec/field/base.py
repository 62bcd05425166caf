"""The base: a coarse, smooth signed distance that has the right sign far from the data."""

from dataclasses import dataclass

import numpy as np

from surfrec._jit import inlined, lean
from surfrec._quantiles import median, quantile
from surfrec._tune import T
from surfrec.field.dipoles import Dipoles
from surfrec.field.samples import Samples
from surfrec.spatial import PointTree, spatial_order

_MARGIN = 4  # cells round the data
_FEWEST_NODES, _MOST_NODES = T("bn", 60_000), 400_000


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


def fit_base(samples: Samples, closed: bool) -> Base:
    """Closed: the distance to where the winding number is 1/2, which spans holes. Open: the height."""
    low, high = samples.points.min(axis=0), samples.points.max(axis=0)
    cell = T("bc", 0.7) * float(np.sqrt(median(samples.areas)))

    def shape(cell: float) -> np.ndarray:
        return np.ceil((high - low) / cell).astype(int) + 2 * _MARGIN + 1

    cell = max(cell, 1e-4 * float((high - low).max()))
    while shape(cell).prod() < _FEWEST_NODES:
        cell /= 1.1
    while shape(cell).prod() > _MOST_NODES:
        cell *= 1.1
    size = shape(cell)
    origin = ((low + high - cell * (size - 1)) / 2).astype(np.float32)
    nodes = origin + np.float32(cell) * np.ascontiguousarray(np.indices(size, np.float32).reshape(3, -1).T)
    order = spatial_order(nodes)
    ordered = nodes.take(order, axis=0)
    dipoles = Dipoles(samples.centroids, samples.moments, samples.areas)
    values = np.empty(len(nodes), np.float32)
    if closed:
        # Just inside a sheet that encloses little, the winding number barely reaches 1/2.
        level = np.clip(quantile(dipoles.winding(samples.centroids), 0.05) + 0.35, 0.25, 0.5)
        values[order] = level - dipoles.winding(ordered)
        side = values.reshape(size)
        for axis in range(3):
            np.moveaxis(side, axis, 0)[[0, 1, -2, -1]] = 0.5
        marks = _marks(side, nodes.reshape(*size, 3), samples.points, cell)
        distance = np.empty_like(values)
        distance[order] = PointTree(marks).nearest(ordered, 1)[1]
        values = np.copysign(distance, values)
    else:
        values[order] = dipoles.height(ordered)
    return Base(origin, cell, _smoothed(values.reshape(size)), closed)


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Any ripple left in the base would show between the samples, where the levels cannot see it."""
    for axis in (0, 1, 2) * T("bs", 2):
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
def _taps(position: float, size: int) -> tuple[int, tuple, tuple, float]:
    """The first of three nodes, their weights, the weights' slopes, and the cells beyond the grid."""
    half, one = np.float32(0.5), np.float32(1)
    inside = min(np.float32(size - 2), max(one, position))
    node = int(inside + half)
    t, beyond = inside - np.float32(node), position - inside
    free = np.float32(beyond == 0)
    weights = (half * (half - t) * (half - t), np.float32(0.75) - t * t, half * (half + t) * (half + t))
    return node - 1, weights, (free * (t - half), free * (-t - t), free * (t + half)), beyond


@lean
def _evaluate(
    origin: np.ndarray, cell: float, values: np.ndarray, closed: bool, points: np.ndarray, result: np.ndarray
) -> None:
    unit, (nx, ny, nz), flat = np.float32(1 / cell), values.shape, values.flat
    for point in range(len(points)):
        i, wx, sx, bx = _taps((points[point, 0] - origin[0]) * unit, nx)
        j, wy, sy, by = _taps((points[point, 1] - origin[1]) * unit, ny)
        k, wz, sz, bz = _taps((points[point, 2] - origin[2]) * unit, nz)
        value = gx = gy = gz = np.float32(0)
        for a in range(3):
            for b in range(3):
                at = ((i + a) * ny + j + b) * nz + k
                v0, v1, v2 = flat[at], flat[at + 1], flat[at + 2]
                row = v0 * wz[0] + v1 * wz[1] + v2 * wz[2]
                value += wx[a] * wy[b] * row
                if result.shape[1] > 1:
                    gx += sx[a] * wy[b] * row * unit
                    gy += wx[a] * sy[b] * row * unit
                    gz += wx[a] * wy[b] * (v0 * sz[0] + v1 * sz[1] + v2 * sz[2]) * unit
        beyond = np.sqrt(bx * bx + by * by + bz * bz)
        if closed and beyond > 0:
            value, gx, gy, gz = value + beyond / unit, gx + bx / beyond, gy + by / beyond, gz + bz / beyond
        result[point, 0] = value
        if result.shape[1] > 1:
            result[point, 1], result[point, 2], result[point, 3] = gx, gy, gz
