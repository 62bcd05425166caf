"""How large the cells round each sample may be, and how far the triangles may stray from the surface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.simd import largest, less, total
from surfrec._runtime.threads import in_ranges
from surfrec.field.samples import SPACINGS, Samples
from surfrec.geometry.around import chords
from surfrec.geometry.quantiles import quantile
from surfrec.geometry.vectors import dot, row
from surfrec.meshing.contour.grid import MOST_NODES, Grid, grid_over
from surfrec.meshing.contour.octree import UNIFORM, Octree, octree_of
from surfrec.meshing.options import TRIANGLES_PER_CELL
from surfrec.meshing.surfels import Surfels

# The cell in spacings, by log10 of the samples: 3.7 triangles a point, falling to 1.7 for the largest.
_CELLS = ((5.2, 6.0, 7.0), (0.88, 1.15, 1.3))
_SMOOTHED = 1.12  # times as wide among smoothed samples, which show less detail
_EVEN = 0.76  # mean areas, that a fifth of evenly thinned samples are under; 0.5 for random ones
_FEWEST_TRIANGLES = 20_000
_FEW_SAMPLES = 40_000  # so small a cloud can afford to be meshed as finely as if it had this many

_SAG = 0.3  # the deviation, over the surface's height above a tangent that is a cell long; twice the usual
_BENT = 0.3  # that height at the k-NN radius, in such radii, from which there is a crease or a thin wall
_ONE_SIDED = 0.1  # k-NN radii. A sample with no neighbour this far behind it is at the edge of the data
_LADDER = (8, 4)  # spacings: the widest cell, and then each size at which walls and gaps are felt for
_PROBES, _PAST = 3, 1.2  # in each cell's worth of surface; how many cells they reach
_STEP_DOWN = 2.5  # times: enough for the next level down, however the size is rounded
_LEANING = 0.1  # of a level, by which a size is rounded away from the usual cell's
FINEST, _COARSEST = 6, 4  # levels under and over the usual cell


class Cells(NamedTuple):
    """The leaves to mesh. `usual` is the side of those round a typical sample where the surface bends.

    `spacings` is that side over the samples' spacing, and `top` the level of the widest leaves.
    """

    grid: Grid
    top: int
    usual: float
    spacings: float = 0.0

    @classmethod
    def uniform(cls, box: np.ndarray, cell: float) -> "Cells":
        return cls(grid_over(box[0], box[1], cell), 0, cell)

    @classmethod
    def adaptive(cls, box: np.ndarray, usual: float, widest: float, spacings: float, finest: int) -> "Cells":
        """Leaves of at most `widest`, down to `finest` levels under the usual ones."""
        over = int(np.clip(np.log2(widest / usual), 0, _COARSEST))
        nodes = float(np.ptp(box, axis=0).max()) / usual + (6 << over)
        under = int(np.clip(np.log2(MOST_NODES / nodes), 0, finest))
        grid = grid_over(box[0], box[1], usual / (1 << under), under + over)
        return cls(grid, under + over, usual, spacings)

    @property
    def widest(self) -> float:
        return self.grid.cell * (1 << self.top)

    def octree(self, surfels: Surfels) -> Octree:
        if not self.top:
            return UNIFORM
        sizes = np.float32(self.spacings / self.usual) * surfels.cells
        steps = np.log2(sizes, out=np.zeros_like(sizes), where=sizes > 0)
        steps = np.trunc(steps + np.copysign(np.float32(_LEANING), steps))
        levels = np.clip(steps + round(np.log2(self.usual / self.grid.cell)), 0, self.top).astype(np.int8)
        return octree_of(self.grid, self.top, surfels.points, levels)


def default_cell(areas: np.ndarray, count: int, smoothed: bool) -> float:
    """About the spacing of `count` samples where they are dense, as far as the triangle count allows.

    The `areas` may be those of a thinned copy.
    """
    total = float(areas.sum(dtype=np.float64))
    dense = quantile(areas, 0.2) * len(areas) / total
    # Smoothed samples are thinned where they lie flat, which must not widen the cells where they bend.
    dense = (dense / _EVEN) ** (2 / 3) if smoothed else 2 * dense
    shrunk = np.sqrt(np.clip(dense, count / max(4 * count, _FEW_SAMPLES), 1))
    return float(in_spacings(count, smoothed, shrunk) * np.sqrt(total / count))


def in_spacings(count: int, smoothed: bool, shrunk: float = 1.0) -> float:
    """The usual cell over the spacing."""
    cell = shrunk * np.interp(np.log10(count), *_CELLS) * (_SMOOTHED if smoothed else 1)
    return float(min(cell, np.sqrt(TRIANGLES_PER_CELL * count / _FEWEST_TRIANGLES)))


def cells_of(samples: Samples) -> np.ndarray:
    """The widest cell that keeps to the deviation at each sample. At the edge of the data, the spacing."""
    cells = np.empty_like(samples.deviations)
    arrays = (samples.points, samples.normals, samples.neighbours, samples.knn_radius, samples.deviations)
    in_ranges(_cells, len(cells), *arrays, cells)
    return cells


def within_walls(
    surfels: Surfels, spacings: np.ndarray, field: Callable[[np.ndarray], np.ndarray]
) -> Surfels:
    """The surfels, with cells that cannot step over a wall or a gap of the fitted field."""
    cells, numbers = surfels.cells.copy(), np.arange(len(spacings))
    for size in _LADDER:
        stride = size * size // _PROBES
        chosen = numbers[::stride][surfels.cells[::stride] > size / 2 * spacings[::stride]]
        reach = np.float32(_PAST) * np.minimum(surfels.cells[chosen], size * spacings[chosen])
        points, steps = surfels.points[chosen], surfels.normals[chosen] * reach[:, None]
        thin = chosen[(field(points + steps) < 0) | (field(points - steps) > 0)]
        cells[thin] = size / _STEP_DOWN * spacings[thin]
    return surfels._replace(cells=cells)


@native
def _cells(
    start: int, stop: int, points: np.ndarray, normals: np.ndarray, neighbours: np.ndarray,
    knn_radius: np.ndarray, deviations: np.ndarray, cells: np.ndarray,
) -> None:  # fmt: skip
    for i in range(start, stop):
        chord, radius = chords(points, neighbours, i), knn_radius[i]
        sag = largest(abs(dot(chord, row(normals, i))))
        cell = radius * np.sqrt(deviations[i] / (_SAG * sag + 1e-30))
        cells[i] = spacing = radius / SPACINGS
        if cell < spacing or sag > _BENT * radius:
            continue
        lean = total(chord[0]), total(chord[1]), total(chord[2])
        surrounded = less(dot(chord, lean), 1e-30 - _ONE_SIDED * radius * np.sqrt(dot(lean, lean)))
        if surrounded:
            cells[i] = min(cell, _LADDER[0] * spacing)
