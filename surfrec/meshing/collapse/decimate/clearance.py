"""Whether a collapse keeps clear of the rest of the mesh. Stars and fans are as in `guards.py`."""

import math

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.search.moving_boxes import (
    LEAF,
    Box,
    box_at,
    box_of,
    next_face,
    next_unlike_leaf,
    overlap,
    put_box,
    union,
)
from surfrec.geometry.single_triangles import Triangle, intersect, normal_of, span, triangle_at
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row
from surfrec.meshing.collapse.decimate.guards import fan_triangle

FOLD = math.cos(math.radians(10))  # neighbours closer together than this count as folded
_LEEWAY = 0.5  # of a star's thickness: room for another part, which may be moving at the same time


@inlined
def _extent(
    points: np.ndarray, star: np.ndarray, fan: int, a: int, b: int, place: Vector
) -> tuple[Box, Vector, float, float]:
    """What holds a star before and after its collapse: a box, and a range of heights over `place`.

    Returns the box, the direction and scale of the heights, and the least and greatest of them.
    """
    box, up = box_of((place, row(points, a), row(points, b))), (0.0, 0.0, 0.0)
    for index in range(fan):
        triangle = fan_triangle(points, star, index, place)
        box, up = union(box, box_of(triangle)), along(up, normal_of(triangle), 1.0)
    low, high = _heights((place, row(points, a), row(points, b)), place, up)
    for index in range(fan):
        bottom, top = _heights(fan_triangle(points, star, index, place), place, up)
        low, high = min(low, bottom), max(high, top)
    return box, up, low, high


@inlined
def _heights(triangle: Triangle, origin: Vector, up: Vector) -> tuple[float, float]:
    a, b, c = triangle
    return span(dot(minus(a, origin), up), dot(minus(b, origin), up), dot(minus(c, origin), up))


@native
def near_another_part(
    points: np.ndarray, star: np.ndarray, fan: int, a: int, b: int, place: Vector, fitted_points: np.ndarray,
    fitted_faces: np.ndarray, boxes: np.ndarray, labels: np.ndarray, parts: np.ndarray,
) -> bool:  # fmt: skip
    """Whether the collapse might meet another part of the mesh that `boxes` were fitted to."""
    box, up, low, high = _extent(points, star, fan, a, b, place)
    leeway, leaf = _LEEWAY * (high - low), -1
    while True:
        leaf = next_unlike_leaf(boxes, labels, box, parts[a], leaf)
        if leaf < 0:
            return False
        for face in range(leaf * LEAF, min((leaf + 1) * LEAF, len(fitted_faces))):
            if fitted_faces[face, 0] >= 0 and parts[fitted_faces[face, 0]] != parts[a]:
                triangle = triangle_at(fitted_points, row(fitted_faces, face))
                bottom, top = _heights(triangle, place, up)
                if bottom <= high + leeway and top >= low - leeway and overlap(box, box_of(triangle)):
                    return True


@inlined
def _swept(point: Vector, old: Triangle, place: Vector) -> bool:
    """Whether `point` is in the tetrahedron between an old triangle and the merged vertex."""
    a, b, c, d = minus(old[0], point), minus(old[1], point), minus(old[2], point), minus(place, point)
    low, high = span(dot(cross(b, a), d), dot(cross(c, b), d), dot(cross(a, c), d))
    base = dot(cross(a, b), c)
    return (low > 0 and base > 0) or (high < 0 and base < 0)


@native
def clear_of_others(
    points: np.ndarray, faces: np.ndarray, boxes: np.ndarray, parts: np.ndarray, star: np.ndarray, fan: int,
    size: int, a: int, b: int, place: Vector, fan_boxes: np.ndarray,
) -> bool:  # fmt: skip
    """Whether the fan would meet neither itself nor any other triangle, nor jump over another part."""
    for index in range(fan):
        one, corners = fan_triangle(points, star, index, place), (a, star[index, 1], star[index, 2])
        put_box(fan_boxes, index, box_of(one))
        for other in range(index):
            two = fan_triangle(points, star, other, place)
            if intersect(one, corners, two, (a, star[other, 1], star[other, 2]), FOLD):
                return False
    whole, up, low, high = _extent(points, star, fan, a, b, place)
    face = -1
    while True:
        face = next_face(points, faces, boxes, whole, face)
        if face < 0:
            return True
        x, y, z = row(faces, face)
        two = triangle_at(points, (x, y, z))
        bottom, top = _heights(two, place, up)
        if (x == a) | (y == a) | (z == a) | (x == b) | (y == b) | (z == b) | (bottom > high) | (top < low):
            continue
        box = box_of(two)
        # A small cavity under the surface could end up outside it without ever touching a triangle.
        for index in range(size if parts[x] != parts[a] else 0):
            if _swept(two[0], triangle_at(points, row(faces, star[index, 0])), place):
                return False
        for index in range(fan):
            if overlap(box, box_at(fan_boxes, index)):
                one = fan_triangle(points, star, index, place)
                if intersect(two, (x, y, z), one, (a, star[index, 1], star[index, 2]), FOLD):
                    return False
