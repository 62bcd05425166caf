"""Whether a collapse keeps clear of the rest of the mesh."""

import math
from typing import NamedTuple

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
from surfrec.meshing.collapse.decimate.fan import Fan, fan_triangle

FOLD = math.cos(math.radians(10))  # two triangles that share an edge are folded if closer than this angle
_LEEWAY = 0.5  # keep this share of a star's thickness from other parts, which may be moving at the same time


class Obstacles(NamedTuple):
    """The triangles that a collapse must not run into.

    Attributes:
        points, faces: (n, 3) float64 and (m, 3) int32, the mesh that the boxes were fitted to.
        boxes: (k, 6) float64, as in `Tree`. With no rows, nothing is tested.
        labels: (k,) int32, the part that all of each node's faces belong to, as `label_nodes` gives.
        parts: (n,) int32, each vertex's connected part.
    """

    points: np.ndarray
    faces: np.ndarray
    boxes: np.ndarray
    labels: np.ndarray
    parts: np.ndarray


@inlined
def _extent(points: np.ndarray, fan: Fan) -> tuple[Box, Vector, float, float]:
    """A box and a slab that both hold a star, before and after its collapse.

    Returns the box, the slab's normal `up`, and the least and greatest `dot(x - fan.place, up)` in the slab.
    """
    place = fan.place
    ends = place, row(points, fan.a), row(points, fan.b)
    box, up = box_of(ends), (0.0, 0.0, 0.0)
    for index in range(fan.kept):
        triangle = fan_triangle(points, fan, index)
        box, up = union(box, box_of(triangle)), along(up, normal_of(triangle), 1.0)
    low, high = _heights(ends, place, up)
    for index in range(fan.kept):
        bottom, top = _heights(fan_triangle(points, fan, index), place, up)
        low, high = min(low, bottom), max(high, top)
    return box, up, low, high


@inlined
def _heights(triangle: Triangle, origin: Vector, up: Vector) -> tuple[float, float]:
    a, b, c = triangle
    return span(dot(minus(a, origin), up), dot(minus(b, origin), up), dot(minus(c, origin), up))


@native
def near_another_part(points: np.ndarray, fan: Fan, obstacles: Obstacles) -> bool:
    """Whether a collapse among the (n, 3) `points` might meet another connected part of the obstacles."""
    (fitted_points, fitted_faces, boxes, labels, parts), a, place = obstacles, fan.a, fan.place
    box, up, low, high = _extent(points, fan)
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
def clear_of_others(fan: Fan, obstacles: Obstacles, fan_boxes: np.ndarray) -> bool:
    """Whether the fan would meet neither itself nor any other triangle, nor jump over another part.

    The obstacles must be the mesh as it is now. `fan_boxes` is (STAR_SIZE, 6) float64 scratch space.
    """
    (points, faces, boxes, _, parts), (rows, kept, size, a, b, place) = obstacles, fan
    merged = np.int32(a)
    for index in range(kept):
        one, corners = fan_triangle(points, fan, index), (merged, rows[index, 1], rows[index, 2])
        put_box(fan_boxes, index, box_of(one))
        for other in range(index):
            two = fan_triangle(points, fan, other)
            if intersect(one, corners, two, (merged, rows[other, 1], rows[other, 2]), FOLD):
                return False
    whole, up, low, high = _extent(points, fan)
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
            if _swept(two[0], triangle_at(points, row(faces, rows[index, 0])), place):
                return False
        for index in range(kept):
            if overlap(box, box_at(fan_boxes, index)):
                one = fan_triangle(points, fan, index)
                if intersect(two, (x, y, z), one, (merged, rows[index, 1], rows[index, 2]), FOLD):
                    return False
