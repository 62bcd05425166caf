"""What a collapse leaves of an edge's star: a fan of triangles round the merged vertex."""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec.geometry.single_triangles import Triangle
from surfrec.geometry.vectors import Vector, row
from surfrec.meshing.collapse.star import Star, corners_at, vanishes


class Fan(NamedTuple):
    """A collapse that is being tried.

    Attributes:
        rows: (STAR_SIZE, 4) int32, one for each triangle of the star. The triangles that remain come first:
            a face, the two vertices that follow the merged one, and the half-edge that leaves the merged one.
            The vanishing triangles follow, with only a face.
        kept: the number of triangles that remain.
        size: the number of all triangles.
        a, b: the vertex that is kept, and the one that is removed.
        place: where the merged vertex goes.
    """

    rows: np.ndarray
    kept: int
    size: int
    a: np.int64
    b: np.int64
    place: Vector


@inlined
def list_fan(star: Star, rows: np.ndarray) -> tuple[int, int]:
    """Fill in the `rows` of a `Fan`, and return its `kept` and `size`."""
    kept = 0
    for i in range(star.size):
        at, edge, (_, head, third) = np.uint64(kept), star.rows[4 * i], corners_at(star.rows, i)
        rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3] = (
            np.uint32(edge) // np.uint32(3),
            head,
            third,
            edge,
        )
        kept += not vanishes(star, i)
    size = kept
    for i in range(star.at_a):
        rows[np.uint64(size), 0] = np.uint32(star.rows[4 * i]) // np.uint32(3)
        size += vanishes(star, i)
    return kept, size


@inlined
def fan_triangle(points: np.ndarray, fan: Fan, index: int) -> Triangle:
    """The corners that one of the remaining triangles would have."""
    return fan.place, row(points, fan.rows[index, 1]), row(points, fan.rows[index, 2])
