"""One edge collapse: where the merged vertex goes, what that costs, and whether the triangles stay sound.

The *star* of an edge from a to b is the triangles round its two ends. Row i of a star is four numbers at
`4 * i`: a face, the end that it holds, and the two vertices that follow that end.

The cost is measured against the triangles as they are, and the new vertex keeps the volume, so that large
triangles straddle the surface: Lindstrom and Turk, "Fast and memory efficient polygonal simplification"
(1998).
"""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row

MOST = 32
"""Triangles round one vertex. A vertex with more is left alone."""

ZERO = (0.0, 0.0, 0.0)
NO_FORM = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

_SHAPE = 0.22  # the thinnest triangle to make, where an equilateral one scores 1; its angles exceed 7 degrees
_TURN = 0.6  # the least cosine between a triangle's normal before and after
_TINY = 1e-60


@inlined
def offset(vertices: np.ndarray, vertex: int, origin: Any) -> Vector:
    x, y, z = minus(row(vertices, vertex), origin)
    return np.float64(x), np.float64(y), np.float64(z)


@inlined
def gather(
    faces: np.ndarray, first: np.ndarray, following: np.ndarray, vertex: int, star: Any, at: int
) -> int:
    """Add a vertex's triangles to a star from row `at`, and unlink those that have vanished.

    Returns the rows that are then filled, or 0 if there are too many.
    """
    corner, before, size = np.int64(first[vertex]), np.int64(-1), at
    while corner >= 0:
        face, after = np.uint32(corner) // np.uint32(3), np.int64(following[np.uint64(corner)])
        if faces[face, 0] >= 0:
            if size == at + MOST:
                return 0
            own, before = corner - 3 * np.int64(face), corner
            star[4 * size], star[4 * size + 1] = face, vertex
            star[4 * size + 2] = faces[face, np.uint64(0x21 >> 4 * own & 3)]
            star[4 * size + 3] = faces[face, np.uint64(0x102 >> 4 * own & 3)]
            size += 1
        elif before < 0:
            first[vertex] = after
        else:
            following[before] = after
        corner = after
    return size


@inlined
def with_plane(form: Any, normal: Vector, weight: float) -> Any:
    """A symmetric matrix, as xx, xy, xz, yy, yz and zz, plus `weight * normal normal^T`."""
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
def keeps_topology(star: Any, own: int, size: int, a: int, b: int, rims: bool) -> bool:
    """The link condition: the ends have no common neighbours but the tips of the edge's own triangles.

    The first `own` rows are a's. `rims` says that both ends are on a boundary.
    """
    vanishing, left, right = 0, -1, -1
    for i in range(own):
        if star[4 * i + 2] == b:
            vanishing, left = vanishing + 1, star[4 * i + 3]
        elif star[4 * i + 3] == b:
            vanishing, right = vanishing + 1, star[4 * i + 2]
    if vanishing != 2 - rims or size - 2 * vanishing < (1 if rims else 3):
        return False
    for i in range(2 * own):
        vertex = star[4 * (i >> 1) + 2 + (i & 1)]
        # Round a closed fan, every neighbour comes first in some row.
        if vertex != left and vertex != right and vertex != b and (rims or not i & 1):
            for j in range(own, size):
                if star[4 * j + 2] == vertex or star[4 * j + 3] == vertex:
                    return False
    return True


@inlined
def vanishes(star: Any, i: int, a: int, b: int) -> bool:
    other = a + b - star[4 * i + 1]
    return star[4 * i + 2] == other or star[4 * i + 3] == other


@inlined
def triangle(vertices: np.ndarray, star: Any, i: int, origin: Any) -> tuple[Vector, Vector, Vector]:
    end, p = offset(vertices, star[4 * i + 1], origin), offset(vertices, star[4 * i + 2], origin)
    return end, p, offset(vertices, star[4 * i + 3], origin)


@inlined
def best_place(
    vertices: np.ndarray, star: Any, own: int, size: int, a: int, b: int, pinned: bool, pull: float
) -> tuple[Vector, float]:
    """The merged vertex, from a, and its mean squared distance from the star's planes. If `pinned`, it is b.

    Where the planes leave it free, it goes to the middle of its neighbours: an edge's length from there costs
    as much as a distance of `pull` from the planes.
    """
    origin, form, linear, constant = row(vertices, a), NO_FORM, ZERO, 0.0
    area, middle, normals, volume, reach = _TINY, ZERO, ZERO, 0.0, _TINY
    for i in range(size):
        if i >= own and vanishes(star, i, a, b):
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
    place = offset(vertices, b, origin)
    if not pinned:
        ridge = max(pull * pull * area / reach, 1e-9)
        inverse = _inverse(form, ridge * area)
        place, lift = times(inverse, along(linear, middle, ridge)), times(inverse, normals)
        place = along(place, lift, (volume - dot(normals, place)) / dot(normals, lift))
    return place, (dot(place, times(form, place)) - 2 * dot(place, linear) + constant) / area


@inlined
def _shape(a: Vector, b: Vector, c: Vector) -> tuple[Vector, float]:
    """A triangle's normal, and the square of its score."""
    u, v, w = minus(b, a), minus(c, a), minus(c, b)
    normal, sides = cross(u, v), dot(u, u) + dot(v, v) + dot(w, w)
    return normal, 12 * dot(normal, normal) / (sides * sides + _TINY)


@inlined
def well_shaped(vertices: np.ndarray, star: Any, size: int, a: int, b: int, place: Vector) -> bool:
    """Whether no triangle turns far, and none is a sliver unless the star had a worse one."""
    origin, before, after = row(vertices, a), _SHAPE * _SHAPE, 1.0
    for i in range(size):
        end, p, q = triangle(vertices, star, i, origin)
        old, score = _shape(end, p, q)
        before = min(before, score)
        if not vanishes(star, i, a, b):
            new, score = _shape(place, p, q)
            turn, after = dot(old, new), min(after, score)
            if not (turn > 0 and turn * turn > _TURN * _TURN * dot(old, old) * dot(new, new)):
                return False
    return after >= before


@inlined
def best_color(
    vertices: np.ndarray, colors: np.ndarray, star: Any, size: int, a: int, place: Vector
) -> tuple[Vector, float]:
    """The mean of the colours that the star's triangles would have at a place, and their variance."""
    origin, total, squares, area = row(vertices, a), ZERO, 0.0, _TINY
    for i in range(size):
        end, p, q = triangle(vertices, star, i, origin)
        u, v, w = minus(p, end), minus(q, end), minus(place, end)
        normal, own = cross(u, v), row(colors, star[4 * i + 1])
        squared = dot(normal, normal) + _TINY
        color = along(
            along(ZERO, own, 1.0), offset(colors, star[4 * i + 2], own), dot(cross(w, v), normal) / squared
        )
        color = along(color, offset(colors, star[4 * i + 3], own), dot(cross(u, w), normal) / squared)
        length = np.sqrt(squared)
        total, squares, area = (
            along(total, color, length),
            squares + length * dot(color, color),
            area + length,
        )
    mean = along(ZERO, total, 1 / area)
    return mean, (squares / area - dot(mean, mean)) / 3


@inlined
def rim_drift(vertices: np.ndarray, star: Any, own: int, a: int, b: int) -> tuple[int, float]:
    """On a boundary: a's other neighbour along it, and a's distance from the edge that is left."""
    balance = 0
    for i in range(own):
        balance ^= star[4 * i + 2] ^ star[4 * i + 3]
    other = balance ^ b
    point, chord = offset(vertices, a, row(vertices, b)), offset(vertices, other, row(vertices, b))
    gap = along(point, chord, -min(max(dot(point, chord) / (dot(chord, chord) + _TINY), 0.0), 1.0))
    return other, np.sqrt(dot(gap, gap))
