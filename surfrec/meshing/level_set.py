"""Meshing a level set of any field that is roughly a distance."""

from typing import Protocol

import numpy as np

from surfrec.meshing.contour.brick import Piece, march_brick
from surfrec.meshing.contour.grid import Grid
from surfrec.meshing.contour.march import follow, weld
from surfrec.meshing.contour.octree import Octree
from surfrec.meshing.contour.polish import polish
from surfrec.meshing.repair.trim import BEYOND, Coverage, trim


class Scalar(Protocol):
    """A function of (m, 3) float32 points, as `Field` is."""

    def __call__(self, points: np.ndarray) -> np.ndarray: ...

    def with_gradient(self, points: np.ndarray) -> np.ndarray: ...


def contour(
    field: Scalar, grid: Grid, tree: Octree, seeds: np.ndarray, coverage: Coverage | None = None,
    iso: float = 0.0, *, usual: float = np.inf, walled: bool = False,
) -> Piece:  # fmt: skip
    """Mesh each piece of `field = iso` that passes through one of the leaves whose cell keys are `seeds`.

    With a `coverage`, the mesh ends where the samples do. `usual` is as in `polish`. If `walled`, the surface
    goes on beyond the grid's limits, and the result's seams mark the vertices that the mesh on the other side
    has too. Otherwise it has no seams.
    """

    def values(points: np.ndarray) -> np.ndarray:
        return field(points) - np.float32(iso) if iso else field(points)

    def mesh_brick(brick: Grid, seeds: np.ndarray) -> Piece:
        beyond = None if coverage is None else lambda points: coverage(points) < BEYOND
        return polish(march_brick(values, brick, tree, seeds, beyond), values, usual)

    whole = weld(follow(mesh_brick, seeds, grid, tree.top))
    shared = np.flatnonzero(whole.seams >= 0)
    in_wall = grid.in_wall(whole.seams[shared]) & walled
    whole.seams[shared[~in_wall]] = -1
    if coverage is None or len(whole.faces) == 0:
        return whole
    covered = coverage(whole.vertices)
    # Both sides of a wall have the same anchors to the bit, and so cut the mesh alike there.
    covered[shared[in_wall]] = coverage(whole.anchors[shared[in_wall]])
    return trim(whole, covered)


def onto(field: Scalar, points: np.ndarray, iso: float, longest: float, tolerance: float) -> np.ndarray:
    """Move (k, 3) points onto `field = iso` by Newton steps up to `longest`. Keep those within tolerance."""
    for _ in range(6):
        jet = field.with_gradient(points)
        slope = np.sqrt(np.einsum("ij,ij->i", jet[:, 1:], jet[:, 1:])) + np.float32(1e-9)
        step = np.clip((jet[:, 0] - np.float32(iso)) / slope, -longest, longest)
        points = points - jet[:, 1:] * (step / slope)[:, None]
    return points[abs(step) < tolerance]
