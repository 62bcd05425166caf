"""Where `coarsen` puts the vertex that a collapse makes, what colour it gets, and what that costs.

The cost is measured against the triangles as they are, and the new vertex keeps the volume, so that large
triangles straddle the surface: Lindstrom and Turk, "Fast and memory efficient polygonal simplification"
(1998).

`vertices` are (n, 3) float32, and a *place* is an offset from the star's vertex a. A *form* is a symmetric
3 x 3 matrix, as the tuple xx, xy, xz, yy, yz, zz.
"""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row
from surfrec.meshing.collapse.star import Star, corners_at, offset, triangle, vanishes

ZERO = (0.0, 0.0, 0.0)
NO_FORM = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

_TINY = 1e-60


@inlined
def with_plane(form: Any, normal: Vector, weight: float) -> Any:
    """`form + weight * normal normal^T`."""
    x, y, z = along(ZERO, normal, weight)
    a, b, c = normal
    return (
        form[0] + x * a,
        form[1] + x * b,
        form[2] + x * c,
        form[3] + y * b,
        form[4] + y * c,
        form[5] + z * c,
    )


@inlined
def times(form: Any, v: Vector) -> Vector:
    xx, xy, xz, yy, yz, zz = form
    return dot((xx, xy, xz), v), dot((xy, yy, yz), v), dot((xz, yz, zz), v)


@inlined
def _inverse(form: Any, ridge: float) -> Any:
    xx, xy, xz, yy, yz, zz = form[0] + ridge, form[1], form[2], form[3] + ridge, form[4], form[5] + ridge
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    scale = 1 / (xx * a + xy * b + xz * c)
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    return a * scale, b * scale, c * scale, d * scale, e * scale, f * scale


@inlined
def best_place(vertices: np.ndarray, star: Star, pinned: bool, pull: float) -> tuple[Vector, float]:
    """The place of the merged vertex, and its mean squared distance from the planes of the star's triangles.

    If `pinned`, the place is vertex b. Otherwise it is also drawn towards the star's centroid, which evens
    out the triangles: being an edge's length from there costs as much as being `pull` from the planes.
    """
    origin, form, linear, constant = row(vertices, star.a), NO_FORM, ZERO, 0.0
    area, middle, normals, volume, reach = _TINY, ZERO, ZERO, 0.0, _TINY
    for i in range(star.size):
        if i >= star.at_a and vanishes(star, i):
            continue
        end, p, q = triangle(vertices, star, i, origin)
        normal = cross(minus(p, end), minus(q, end))
        length, height = np.sqrt(dot(normal, normal)) + _TINY, dot(normal, end)
        weight = 1 / length
        form, linear = with_plane(form, normal, weight), along(linear, normal, height * weight)
        constant, area, normals = (
            constant + height * height * weight,
            area + length,
            along(normals, normal, 1.0),
        )
        middle, volume = along(middle, along(along(end, p, 1.0), q, 1.0), length / 3), volume + height
        reach += dot(minus(p, end), minus(p, end)) * length
    place = offset(vertices, star.b, origin)
    if not pinned:
        ridge = max(pull * pull * area / reach, 1e-9)
        inverse = _inverse(form, ridge * area)
        place, lift = times(inverse, along(linear, middle, ridge)), times(inverse, normals)
        place = along(place, lift, (volume - dot(normals, place)) / dot(normals, lift))
    return place, (dot(place, times(form, place)) - 2 * dot(place, linear) + constant) / area


@inlined
def best_color(vertices: np.ndarray, colors: np.ndarray, star: Star, place: Vector) -> tuple[Vector, float]:
    """Each triangle extends its (n, 3) `colors` linearly to `place`. Returns their mean and variance."""
    origin, total, squares, area = row(vertices, star.a), ZERO, 0.0, _TINY
    for i in range(star.size):
        (end, p, q), (tail, head, third) = triangle(vertices, star, i, origin), corners_at(star.rows, i)
        u, v, w = minus(p, end), minus(q, end), minus(place, end)
        normal, own = cross(u, v), row(colors, tail)
        squared = dot(normal, normal) + _TINY
        color = along(along(ZERO, own, 1.0), offset(colors, head, own), dot(cross(w, v), normal) / squared)
        color = along(color, offset(colors, third, own), dot(cross(u, w), normal) / squared)
        length = np.sqrt(squared)
        total, squares, area = (
            along(total, color, length),
            squares + length * dot(color, color),
            area + length,
        )
    mean = along(ZERO, total, 1 / area)
    return mean, (squares / area - dot(mean, mean)) / 3


@inlined
def boundary_drift(vertices: np.ndarray, star: Star) -> tuple[np.int64, float]:
    """For a boundary edge: a's other neighbour on the boundary, and a's distance from the edge left."""
    rows, a, b, at_a, _ = star
    ends = 0  # every neighbour of a occurs twice and cancels, except the two on the boundary
    for i in range(at_a):
        _, head, third = corners_at(rows, i)
        ends ^= head ^ third
    other = ends ^ b
    point, chord = offset(vertices, a, row(vertices, b)), offset(vertices, other, row(vertices, b))
    gap = along(point, chord, -min(max(dot(point, chord) / (dot(chord, chord) + _TINY), 0.0), 1.0))
    return other, np.sqrt(dot(gap, gap))
