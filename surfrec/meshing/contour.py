"""Meshing a level set of any field that is roughly a distance."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from surfrec._quantiles import quantile
from surfrec.meshing.brick import Grid, Piece, march_brick
from surfrec.meshing.march import follow, seed_cells, weld
from surfrec.meshing.options import TRIANGLES_PER_CELL
from surfrec.meshing.polish import polish
from surfrec.meshing.trim import BEYOND, Coverage, trim

# The cell in spacings, by log10 of the samples: 3.7 triangles a point, falling to 2.2 for a million.
_CELLS = ((5.2, 6.0), (0.88, 1.15))
_FEWEST_TRIANGLES = 20_000
_FEW_SAMPLES = 40_000  # so small a cloud can afford to be meshed as finely as if it had this many


class Scalar(Protocol):
    """A function of (m, 3) float32 points, as `Field` is."""

    def __call__(self, points: np.ndarray) -> np.ndarray: ...

    def with_gradient(self, points: np.ndarray) -> np.ndarray: ...


def default_cell(areas: np.ndarray) -> float:
    """A little under the samples' spacing where they are dense, as far as the triangle count allows."""
    total = float(areas.sum(dtype=np.float64))
    mean = total / len(areas)
    dense = 2 * quantile(areas, 0.2)  # the mean, for points placed at random
    cell = np.interp(np.log10(len(areas)), *_CELLS) * np.sqrt(
        np.clip(dense, total / max(4 * len(areas), _FEW_SAMPLES), mean)
    )
    return float(min(cell, np.sqrt(TRIANGLES_PER_CELL * total / _FEWEST_TRIANGLES)))


def grid_over(low: np.ndarray, high: np.ndarray, cell: float) -> Grid:
    """A grid that covers a box. Its planes avoid round coordinates, where flat faces tend to lie."""
    origin = (np.floor(low / cell).astype(np.float64) - np.array([2.382, 2.414, 2.449])) * cell
    return Grid(origin, cell, np.ceil((high - origin) / cell).astype(np.int64) + 2)


def brick_mesher(
    field: Scalar, grid: Grid, coverage: Coverage | None, iso: float = 0.0
) -> Callable[[np.ndarray], Piece]:
    """The function from a brick's seed cells to its polished triangles, ending where coverage does."""

    def values(points: np.ndarray) -> np.ndarray:
        return field(points) - np.float32(iso) if iso else field(points)

    def covered(points: np.ndarray) -> np.ndarray:
        found = values(points)
        if coverage is not None:
            found[coverage(points) < BEYOND] = np.nan
        return found

    return lambda seeds: polish(march_brick(covered, grid, seeds), values, grid.cell)


def contour(
    field: Scalar, grid: Grid, seeds: np.ndarray, coverage: Coverage | None = None, iso: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Float32 vertices and int32 faces of each piece of `field = iso` that passes a seed point's cell."""
    pieces = follow(brick_mesher(field, grid, coverage, iso), seed_cells(seeds, grid))
    if not pieces:
        return np.empty((0, 3), np.float32), np.empty((0, 3), np.int32)
    vertices, faces = weld(pieces)
    del pieces
    return (vertices, faces) if coverage is None else trim(vertices, faces, coverage(vertices))


def onto(field: Scalar, points: np.ndarray, iso: float, longest: float, tolerance: float) -> np.ndarray:
    """The points that Newton steps of at most `longest` bring within `tolerance` of `field = iso`."""
    for _ in range(6):
        jet = field.with_gradient(points)
        slope = np.sqrt(np.einsum("ij,ij->i", jet[:, 1:], jet[:, 1:])) + np.float32(1e-9)
        step = np.clip((jet[:, 0] - np.float32(iso)) / slope, -longest, longest)
        points = points - jet[:, 1:] * (step / slope)[:, None]
    return points[abs(step) < tolerance]
