"""The star of an edge: the triangles round its two ends, which are all that its collapse changes."""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import WIDTH
from surfrec.geometry.halfedges import LinkedLists, face_of
from surfrec.geometry.single_triangles import Triangle
from surfrec.geometry.vectors import Vector, minus, row

STAR_SIZE = 64
"""The most rows in a star."""

STAR_BUFFER = 4 * STAR_SIZE // WIDTH
"""`buffer(STAR_BUFFER, np.int64)` holds a star's rows."""


class Star(NamedTuple):
    """The triangles round the edge from vertex a to vertex b. Those that hold both *vanish* in the collapse.

    Attributes:
        rows: flat int64, four numbers for each half-edge that leaves a or b: the half-edge, its tail, its
            head, and the third vertex of its triangle. A vanishing triangle thus has two rows.
        a, b: the edge's ends.
        at_a: the number of rows that leave a. They come first.
        size: the number of all rows.
    """

    rows: Any
    a: np.int64
    b: np.int64
    at_a: int
    size: int


@inlined
def gather(faces: np.ndarray, outgoing: LinkedLists, vertex: int, rows: Any, start: int, stop: int) -> int:
    """Write a vertex's triangles into a star's `rows`, from row `start`.

    Returns the next free row, or 0 if they do not fit before row `stop`. A face whose first index is negative
    has been removed, and its half-edge is taken out of the vertex's `outgoing` list on the way.
    """
    first, following = outgoing
    edge, previous, size = np.int64(first[np.uint64(vertex)]), np.int64(-1), start
    while edge >= 0:
        (face, head, third), after = face_of(faces, edge), np.int64(following[np.uint64(edge)])
        if faces[np.uint64(face), 0] >= 0:
            if size == stop:
                return 0
            rows[4 * size], rows[4 * size + 1] = edge, vertex
            rows[4 * size + 2], rows[4 * size + 3] = head, third
            size, previous = size + 1, edge
        elif previous < 0:
            first[vertex] = after
        else:
            following[previous] = after
        edge = after
    return size


@inlined
def corners_at(rows: Any, i: int) -> tuple[int, int, int]:
    """The three vertices of row i, starting with the end of the edge."""
    return rows[4 * i + 1], rows[4 * i + 2], rows[4 * i + 3]


@inlined
def vanishes(star: Star, i: int) -> bool:
    """Whether the triangle of row i holds both ends of the edge."""
    end, head, third = corners_at(star.rows, i)
    other = star.a + star.b - end
    return (head == other) | (third == other)


@inlined
def offset(table: np.ndarray, index: int, origin: Any) -> Vector:
    """A row of an (n, 3) table minus `origin`, as float64."""
    x, y, z = minus(row(table, index), origin)
    return np.float64(x), np.float64(y), np.float64(z)


@inlined
def triangle(points: np.ndarray, star: Star, i: int, origin: Any) -> Triangle:
    """The corners of row i, relative to `origin`."""
    end, head, third = corners_at(star.rows, i)
    return offset(points, end, origin), offset(points, head, origin), offset(points, third, origin)
