"""A quick bound on a triangle's distance from a mesh that lies over it like a height field.

Look along one direction. Start at the face that covers the triangle's centre, and cross every edge that
meets the triangle. If no such edge is on a boundary and no face is seen from behind, the faces reached
cover the triangle. No point of it is then farther from the mesh than the greatest height between them.

Points are written (u, v, height), with the triangle's corners at (0, 0, 0), (1, 0, 0) and (0, 1, 0).
"""

import math
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.single_triangles import Triangle, normal_of, span, triangle_at
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row
from surfrec.meshing.collapse.decimate.walk import IndexedMesh

_VISITS = 2048  # the most faces to reach, and a power of two; a triangle over more must be cut up first
_THINNEST = 1e-3  # the least projected width over length; u and v of a thinner triangle lose too many digits
_MARGIN = 1e-9  # in u and v, well above their rounding: an edge this near the triangle counts as meeting it


class Visits(NamedTuple):
    """Scratch space for `height_bound`.

    Attributes:
        queue: int64, the faces reached, in order.
        seen: int64, a hash table of `stamp << 32 | face`, which a new stamp empties at no cost.
    """

    queue: np.ndarray
    seen: np.ndarray

    @classmethod
    def empty(cls) -> "Visits":
        return cls(np.empty(_VISITS + 3, np.int64), np.zeros(_VISITS, np.int64))


@inlined
def _seen_from(origin: Vector, axes: Triangle, point: Vector) -> Vector:
    offset = minus(point, origin)
    return dot(offset, axes[0]), dot(offset, axes[1]), dot(offset, axes[2])


@inlined
def _sides(p: Vector, q: Vector) -> Vector:
    """How far to the left of the line from `p` to `q` each corner is, times the distance between them."""
    first = p[0] * q[1] - p[1] * q[0]
    return first, first + p[1] - q[1], first + q[0] - p[0]


@inlined
def _meets(p: Vector, q: Vector, sides: Vector) -> bool:
    """Whether an edge may meet the triangle: no line along one of the four edges separates them."""
    slack = _MARGIN * (abs(p[0] - q[0]) + abs(p[1] - q[1]))
    low, high = span(*sides)
    return not (
        (low > slack)
        | (high < -slack)
        | ((p[0] < -_MARGIN) & (q[0] < -_MARGIN))
        | ((p[1] < -_MARGIN) & (q[1] < -_MARGIN))
        | ((p[0] + p[1] > 1 + _MARGIN) & (q[0] + q[1] > 1 + _MARGIN))
    )


@native
def _edge_height(p: Vector, q: Vector) -> float:
    """The greatest height of the part of an edge that is over the triangle."""
    enter, leave = 0.0, 1.0
    for start, end in ((p[0], q[0]), (p[1], q[1]), (1 - p[0] - p[1], 1 - q[0] - q[1])):
        if start < -_MARGIN and end < -_MARGIN:
            return 0.0
        if start < -_MARGIN:
            enter = max(enter, (start + _MARGIN) / (start - end))
        elif end < -_MARGIN:
            leave = min(leave, (start + _MARGIN) / (start - end))
    if enter > leave:
        return 0.0
    return max(abs(p[2] + enter * (q[2] - p[2])), abs(p[2] + leave * (q[2] - p[2])))


@inlined
def height_bound(
    piece: Triangle, mesh: IndexedMesh, start: int, enough: float, visits: Visits, stamp: int
) -> float:
    """A distance from the mesh, at most `enough`, that no point of `piece` exceeds; or infinity.

    `start` is the face over the piece's centre. `stamp` is a positive number that `visits` has not yet had.
    """
    points, faces, across, (queue, seen) = mesh.tree.points, mesh.tree.faces, mesh.across, visits
    origin, one, two = piece[0], minus(piece[1], piece[0]), minus(piece[2], piece[0])
    own, other = cross(one, two), normal_of(triangle_at(points, row(faces, start)))
    up = own if dot(own, own) > dot(other, other) else other  # the smaller triangle's normal is noisier
    up = along((0.0, 0.0, 0.0), up, 1 / math.sqrt(dot(up, up)))
    area = dot(own, up)
    if not area > _THINNEST * (dot(one, one) + dot(two, two)):
        return np.inf
    zero, scale = (0.0, 0.0, 0.0), 1 / area
    axes = along(zero, cross(two, up), scale), along(zero, cross(up, one), scale), along(zero, own, scale)

    bound, done, count = 0.0, 0, 1
    queue[0], seen[start & _VISITS - 1] = start, stamp << 32 | start
    while done < count:
        face = queue[np.uint64(done)]
        a, b, c = triangle_at(points, row(faces, face))
        a, b, c = _seen_from(origin, axes, a), _seen_from(origin, axes, b), _seen_from(origin, axes, c)
        ab, bc, ca = _sides(a, b), _sides(b, c), _sides(c, a)
        size = ab[0] + bc[0] + ca[0]
        if not size > _MARGIN * (abs(ab[0]) + abs(bc[0]) + abs(ca[0])) or count > _VISITS:
            return np.inf
        if done == 0 and span(ab[0] + ab[1] + ab[2], bc[0] + bc[1] + bc[2], ca[0] + ca[1] + ca[2])[0] < 0:
            return np.inf
        done += 1

        # The height is linear where the two overlap, so the corners of either triangle bound it.
        height = span(abs(a[2]), abs(b[2]), abs(c[2]))[1]
        if height > enough:
            over = along(along(along(zero, bc, a[2]), ca, b[2]), ab, c[2])
            height = span(abs(over[0]), abs(over[1]), abs(over[2]))[1] / size
            if height > enough:
                height = span(_edge_height(a, b), _edge_height(b, c), _edge_height(c, a))[1]
                for k in range(3):
                    if span(ab[k], bc[k], ca[k])[0] >= -_MARGIN * size:
                        height = max(height, abs(over[k]) / size)
                if height > enough:
                    return np.inf
        bound = height if height > bound else bound

        crossed = _meets(a, b, ab), _meets(b, c, bc), _meets(c, a, ca)
        for side in range(3):
            neighbour = across[np.uint64(face), side]
            if crossed[side] & (neighbour < 0):
                return np.inf
            # Faces that share a slot may be visited twice, which does no harm.
            slot, key = np.uint64(neighbour & _VISITS - 1), stamp << 32 | neighbour
            fresh = crossed[side] & (seen[slot] != key)
            queue[np.uint64(count)], seen[slot] = neighbour, key if fresh else seen[slot]
            count += fresh
    return bound
