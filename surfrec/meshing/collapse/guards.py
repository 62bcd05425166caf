"""Whether an edge collapse is legal: it must keep the mesh's topology, and the shape of its triangles."""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec.geometry.single_triangles import Corners, Triangle, triangle_at
from surfrec.geometry.vectors import Vector, along, cross, dot, minus
from surfrec.meshing.collapse.star import Star, corners_at, offset, triangle, vanishes

_NO_AREA = 1e-9  # the quality below which a triangle counts as having no area


class ShapeLimits(NamedTuple):
    """How much a collapse may spoil triangles.

    Attributes:
        quality: of the thinnest triangle that it may make. A triangle's quality is 4 sqrt(3) times its area
            over the sum of its squared sides: 1 if it is equilateral, and 0 if it has no area.
        cosine: the least cosine between a triangle's normal before the collapse and after it.
        face_order: whether triangles are measured round from their face's first corner, and not from the
            edge. This changes only rounding, which decides whether a sliver that does not move counts as new.
    """

    quality: float
    cosine: float
    face_order: bool = False


@inlined
def keeps_topology(star: Star, a_on_boundary: bool, b_on_boundary: bool) -> bool:
    """Whether the mesh stays a manifold with the same parts, holes and handles.

    This is the link condition: the edge's ends have no neighbour in common but the third vertices of the
    edge's own triangles. Two boundary vertices merge only along a boundary edge, and no part shrinks to less
    than a tetrahedron or, if it is open, a triangle.
    """
    rows, _, b, at_a, size = star
    vanishing, left, right = 0, -1, -1
    for i in range(at_a):
        _, head, third = corners_at(rows, i)
        if head == b:
            vanishing, left = vanishing + 1, third
        elif third == b:
            vanishing, right = vanishing + 1, head
    boundary_ends = np.int64(a_on_boundary) + np.int64(b_on_boundary)
    if vanishing != (1 if boundary_ends == 2 else 2) or size - 2 * vanishing < 3 - boundary_ends:
        return False
    for i in range(at_a):
        _, head, third = corners_at(rows, i)
        # Round an interior vertex, every neighbour is the head of some row.
        if head != left and head != right and head != b and _is_neighbour_of_b(star, head):
            return False
        if a_on_boundary and third != left and third != right and third != b:  # noqa: SIM102
            if _is_neighbour_of_b(star, third):
                return False
    return True


@inlined
def _is_neighbour_of_b(star: Star, vertex: int) -> bool:
    for i in range(star.at_a, star.size):
        _, head, third = corners_at(star.rows, i)
        if head == vertex or third == vertex:
            return True
    return False


@inlined
def keeps_shape(
    points: np.ndarray, star: Star, origin: Any, place: Vector, limits: ShapeLimits, normals: Any
) -> bool:
    """Whether no triangle turns too far, and none becomes a sliver unless the star had a worse one.

    Args:
        points: (n, 3) positions of the vertices.
        star: the triangles that change.
        origin, place: the merged vertex goes to `origin + place`.
        limits: what counts as too far, and as a sliver.
        normals: (n, 3) directions in which the original surface faces at each vertex, or None. With them, no
            triangle may come to face backwards, even by many small turns. They also stand in for the normal
            of a sliver, which is mere noise, so that slivers can be collapsed away.
    """
    sliver = thinnest = limits.quality * limits.quality
    for i in range(star.size):
        if vanishes(star, i):
            continue
        (_, p, q), corners = triangle(points, star, i, origin), _corners(star, i, limits)
        before, old_quality = _measure(_triangle(points, corners, origin), limits)
        after, quality = _measure((place, p, q), limits)
        if not quality >= _NO_AREA * _NO_AREA:
            return False
        thinnest, product = quality if quality < thinnest else thinnest, dot(before, after)
        least = limits.cosine * limits.cosine * dot(before, before) * dot(after, after)
        if normals is None:
            if not product * abs(product) > least:
                return False
        else:
            a, b, c = triangle_at(normals, corners)
            outward = along(along(a, b, 1.0), c, 1.0)
            turned, backwards = product * abs(product) < least, dot(after, outward) <= 0
            if backwards and (turned or dot(before, outward) > 0):
                return False
            if turned and old_quality >= sliver / 4:
                return False
    if thinnest == sliver:
        return True
    for i in range(star.size):
        if _measure(_triangle(points, _corners(star, i, limits), origin), limits)[1] <= thinnest:
            return True
    return False


@inlined
def _corners(star: Star, i: int, limits: ShapeLimits) -> Corners:
    end, head, third = corners_at(star.rows, i)
    k = np.int64(np.uint32(star.rows[4 * i]) % np.uint32(3)) if limits.face_order else 0
    return (end, head, third) if k == 0 else (third, end, head) if k == 1 else (head, third, end)


@inlined
def _triangle(points: np.ndarray, corners: Corners, origin: Any) -> Triangle:
    a, b, c = corners
    return offset(points, a, origin), offset(points, b, origin), offset(points, c, origin)


@inlined
def _measure(corners: Triangle, limits: ShapeLimits) -> tuple[Vector, float]:
    """A triangle's normal, twice as long as its area, and the square of its quality."""
    a, b, c = corners
    u, v, w = minus(b, a), minus(c, a), minus(c, b)
    normal = cross(u, v)
    sides = dot(u, u) + dot(w, w) + dot(v, v) if limits.face_order else dot(u, u) + dot(v, v) + dot(w, w)
    return normal, 12 * dot(normal, normal) / (sides * sides + 1e-300)
