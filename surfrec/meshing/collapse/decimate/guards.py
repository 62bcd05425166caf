"""The tests of topology and shape that an edge collapse must pass.

The *star* of an edge is the triangles around its two ends. Those that hold both ends vanish; the rest
become a fan about the merged vertex. A row of `star` is a face and, in a fan triangle, the two vertices
that follow the merged one and the corner that it takes. The fan comes first.
"""

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec.geometry.single_triangles import Triangle, normal_of, triangle_at
from surfrec.geometry.vectors import Vector, along, dot, minus, row
from surfrec.meshing.collapse.decimate.adjacency import wedge

STAR = 64  # the most triangles in a star; an edge with more waits until its neighbours have thinned it
_VALENCE = 20  # a collapse may not raise the number of triangles at a vertex beyond this
_TURN = 0.3  # the least cosine between a triangle's normal before and after
_SHAPE = 0.05  # the thinnest triangle to make, where an equilateral one scores 1
_FLAT = 1e-9  # the score below which a triangle counts as collapsed


@inlined
def gather_star(
    faces: np.ndarray, first: np.ndarray, following: np.ndarray, border: np.ndarray, a: int, b: int,
    star: np.ndarray, ring: np.ndarray,
) -> tuple[int, int, int]:  # fmt: skip
    """Fill in `star`, and `ring` with each end's other neighbours. Returns the sizes of fan, star and ring.

    The fan is empty if the collapse would change the topology: by the link condition, the ends may
    have no common neighbours but the tips of the vanishing triangles.
    """
    fan = vanishing = count = known = valence = total = 0
    for end, other in ((a, b), (b, a)):
        known, own, corner = count, 0, first[end]
        while corner >= 0:
            face, after, before = wedge(faces, corner)
            if faces[np.uint64(face), 0] >= 0:
                own += 1
                if total + own > STAR:
                    return 0, 0, 0
                ring[np.uint64(count)] = after
                count += after != other
                if (after != other) & (before != other):
                    at = np.uint64(fan)
                    star[at, 0], star[at, 1], star[at, 2], star[at, 3] = face, after, before, corner
                    fan += 1
                elif end == a:
                    star[STAR - 1 - vanishing, 0] = face
                    vanishing += 1
            corner = following[np.uint64(corner)]
        # On the border, one neighbour comes after the vertex in none of its faces.
        corner = first[end] if border[end] else -1
        while corner >= 0:
            face, _, before = wedge(faces, corner)
            new = faces[face, 0] >= 0 and before != other
            for index in range(known, count):
                new &= ring[index] != before
            ring[count] = before
            count, corner = count + new, following[corner]
        valence, total = max(valence, own), total + own
    common = 0
    for index in range(np.uint64(known)):
        for second in range(np.uint64(known), np.uint64(count)):
            common += ring[index] == ring[second]
    pinches = vanishing == 2 and (count - common < 3 or (border[a] and border[b]))
    if common != vanishing or pinches or fan > max(_VALENCE, valence):
        return 0, 0, 0
    for index in range(vanishing):
        star[fan + index, 0] = star[STAR - 1 - index, 0]
    return fan, fan + vanishing, count


@inlined
def fan_triangle(points: np.ndarray, star: np.ndarray, index: int, place: Vector) -> Triangle:
    return place, row(points, star[index, 1]), row(points, star[index, 2])


@inlined
def _squared_shape(triangle: Triangle) -> float:
    a, b, c = (
        minus(triangle[1], triangle[0]),
        minus(triangle[2], triangle[1]),
        minus(triangle[0], triangle[2]),
    )
    normal, lengths = normal_of(triangle), dot(a, a) + dot(b, b) + dot(c, c)
    return 12 * dot(normal, normal) / (lengths * lengths)


@inlined
def well_shaped(
    points: np.ndarray, faces: np.ndarray, quadrics: np.ndarray, star: np.ndarray, fan: int, size: int,
    place: Vector,
) -> bool:  # fmt: skip
    """Whether no triangle turns over, at once or little by little, and no new sliver appears."""
    thinnest = _SHAPE**2
    for index in range(fan):
        corners = row(faces, star[index, 0])
        old, new = triangle_at(points, corners), fan_triangle(points, star, index, place)
        before, after, original = normal_of(old), normal_of(new), (0.0, 0.0, 0.0)
        for vertex in corners:
            at = np.uint64(vertex)
            original = along(original, (quadrics[at, 10], quadrics[at, 11], quadrics[at, 12]), 1.0)
        shape = _squared_shape(new)
        if not shape >= _FLAT**2 or (dot(after, original) <= 0 and dot(before, original) > 0):
            return False
        thinnest, cosine = shape if shape < thinnest else thinnest, dot(before, after)
        turned = cosine * abs(cosine) < _TURN**2 * dot(before, before) * dot(after, after)
        # A sliver's own normal is noise, and collapsing it is the way to be rid of it.
        if turned and (_squared_shape(old) >= (_SHAPE / 2) ** 2 or dot(after, original) <= 0):
            return False
    if thinnest == _SHAPE**2:
        return True
    for index in range(size):
        if _squared_shape(triangle_at(points, row(faces, star[index, 0]))) <= thinnest:
            return True
    return False
