"""The cost of an edge collapse: Garland and Heckbert's quadric error metric (SIGGRAPH 1997).

A vertex v stands for a *region* of the original surface. Its quadric, `d.A.d + 2 b.d + c` with
`d = x - v`, is the area-weighted squared distance from x to that region's planes. Keeping it relative
to v avoids the cancellation that the usual global form suffers.

A row of `quadrics` holds A (xx, yy, zz, xy, yz, zx), b, c, the region's area-weighted normal, and its number
of original vertices.
"""

import math

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer
from surfrec.geometry.halfedges import LinkedLists, face_of
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row
from surfrec.meshing.collapse.decimate.vertices import MOVED, NEAR, Vertices

COLUMNS = 14
NORMAL = 10  # the first of the normal's three columns
# Edges are sorted by *bands* of cost, a quarter of an octave wide: a float64's exponent and two more bits.
_BAND_SHIFT = 50
NO_BAND = 0x7FF << 2  # the band of infinity
_BATCH = 64  # faces that are costed together
_BATCH_ROWS = 12 * _BATCH // WIDTH  # of a buffer with four numbers for each edge of a batch
_SAFE_VERTICES = 50  # added to a region's vertex count, to hold a small one's RMS error under ceiling / 7
_SAFE_FLATNESS = 0.9  # the least length of a flat region's mean normal; it is 0.7 on a right-angled crease
_BOUNDARY_WEIGHT = 10.0  # the weight, per squared length, of the plane that holds a boundary edge in place
_CENTRING = 1e-6  # a weak pull to the region's centre: keeps A invertible and flat regions evenly meshed


@inlined
def _add_plane(quadrics: np.ndarray, vertex: int, normal: Vector, weight: float) -> None:
    for k in range(3):
        quadrics[vertex, k] += weight * (normal[k] * normal[k] + _CENTRING * dot(normal, normal))
        quadrics[vertex, 3 + k] += weight * normal[k] * normal[(k + 1) % 3]


@native
def initialise(
    start: int, stop: int, vertices: Vertices, faces: np.ndarray, across: np.ndarray, outgoing: LinkedLists
) -> None:
    """Fill in the vertices' `quadrics` and `boundary`. `faces` and the faces `across` them are (m, 3)."""
    points, quadrics, boundary = vertices.points, vertices.quadrics, vertices.boundary
    first, following = outgoing
    for vertex in range(start, stop):
        corner, point = first[vertex], row(points, vertex)
        for k in range(COLUMNS):
            quadrics[vertex, k] = k == 13
        while corner >= 0:
            face, after, before = face_of(faces, corner)
            leaving, arriving = minus(row(points, after), point), minus(point, row(points, before))
            normal = cross(arriving, leaving)
            squared = dot(normal, normal)
            if squared > 0:
                _add_plane(quadrics, vertex, normal, 1 / math.sqrt(squared))
            for k in range(3):
                quadrics[vertex, NORMAL + k] += normal[k]
            if min(row(across, face)) < 0:
                for side, edge in ((corner % 3, leaving), ((corner + 2) % 3, arriving)):
                    if across[face, side] < 0:
                        boundary[vertex] = True
                        if squared > 0:
                            _add_plane(quadrics, vertex, cross(edge, normal), _BOUNDARY_WEIGHT / squared)
            corner = following[corner]


@inlined
def _times(q: np.ndarray, v: int, d: Vector) -> Vector:
    return (
        dot((q[v, 0], q[v, 3], q[v, 5]), d),
        dot((q[v, 3], q[v, 1], q[v, 4]), d),
        dot((q[v, 5], q[v, 4], q[v, 2]), d),
    )


@inlined
def _moved(points: np.ndarray, q: np.ndarray, v: int, place: Vector) -> tuple[Vector, float]:
    """The terms b and c of a vertex's quadric, taken about `place`."""
    d, b = minus(place, row(points, v)), (q[v, 6], q[v, 7], q[v, 8])
    slope = along(b, _times(q, v, d), 1.0)
    return slope, dot(slope, d) + dot(b, d) + q[v, 9]


@inlined
def cost_at(points: np.ndarray, quadrics: np.ndarray, a: int, b: int, place: Vector) -> float:
    return abs(_moved(points, quadrics, a, place)[1] + _moved(points, quadrics, b, place)[1])


@inlined
def best_place(points: np.ndarray, q: np.ndarray, boundary: np.ndarray, a: int, b: int) -> Vector:
    """Where the merged vertex costs least. A boundary vertex stays on a vertex of the original boundary."""
    start, end = row(points, a), row(points, b)
    if start == end:
        return start
    if boundary[a] or boundary[b]:
        if boundary[a] and boundary[b]:
            return start if cost_at(points, q, a, b, start) <= cost_at(points, q, a, b, end) else end
        return start if boundary[a] else end
    xy, yz, zx = q[a, 3] + q[b, 3], q[a, 4] + q[b, 4], q[a, 5] + q[b, 5]
    x, y, z = (q[a, 0] + q[b, 0], xy, zx), (xy, q[a, 1] + q[b, 1], yz), (zx, yz, q[a, 2] + q[b, 2])
    slope = along((q[a, 6], q[a, 7], q[a, 8]), _moved(points, q, b, start)[0], 1.0)
    # Gaussian elimination: A is positive definite, but too near singular for Cramer's rule.
    first = 1 / x[0]
    down, across = x[1] * first, x[2] * first
    y, z = along(y, x, -down), along(z, x, -across)
    middle = 1 / y[1]
    last = z[2] - y[2] * y[2] * middle
    if not last > 0:
        return start
    second = slope[1] - down * slope[0]
    dz = (slope[2] - across * slope[0] - y[2] * middle * second) / last
    dy = (second - y[2] * dz) * middle
    return minus(start, ((slope[0] - x[1] * dy - x[2] * dz) * first, dy, dz))


@inlined
def merge(points: np.ndarray, quadrics: np.ndarray, a: int, b: int, place: Vector) -> None:
    """Move `a` to `place`, standing for the regions of both vertices."""
    (slope_a, cost_a), (slope_b, cost_b) = (
        _moved(points, quadrics, a, place),
        _moved(points, quadrics, b, place),
    )
    for k in range(COLUMNS):
        quadrics[a, k] += quadrics[b, k]
    for k in range(3):
        quadrics[a, 6 + k], points[a, k] = slope_a[k] + slope_b[k], place[k]
    quadrics[a, 9] = cost_a + cost_b


@inlined
def _weight(q: np.ndarray, a: int, b: int) -> float:
    """Twice the area of two regions, and more on the boundary."""
    return q[a, 0] + q[a, 1] + q[a, 2] + q[b, 0] + q[b, 1] + q[b, 2]


@inlined
def _safe(q: np.ndarray, a: int, b: int, cost: float, ceiling: float) -> bool:
    """Whether a collapse is very unlikely to deviate by `ceiling`.

    The region must be nearly flat, because a tip can retreat a long way and stay near its planes. The squared
    errors of its vertices are summed, not averaged, so that one small bump in a large region is noticed.
    """
    weight, normal = _weight(q, a, b), (q[a, 10] + q[b, 10], q[a, 11] + q[b, 11], q[a, 12] + q[b, 12])
    flat = dot(normal, normal) >= (_SAFE_FLATNESS * weight) ** 2
    return flat & (cost * (q[a, 13] + q[b, 13] + _SAFE_VERTICES) <= ceiling * ceiling * weight)


@native
def cost_edges(
    start: int, stop: int, vertices: Vertices, faces: np.ndarray, ceiling: float, bands: np.ndarray,
    counts: np.ndarray,
) -> None:  # fmt: skip
    """Update the (m, 3) cost `bands` of some faces' half-edges, and add up the `counts` in each band.

    Only one of an edge's half-edges is costed, and only if its deviation is safely below `ceiling`. The
    others get `NO_BAND`. An edge that was refused keeps `NO_BAND` until one of its ends is `touched`.
    """
    points, quadrics, boundary, _, touched, names, _ = vertices
    # Stale edges are listed first, so that no mispredicted branch comes between their divisions.
    stale = buffer(_BATCH_ROWS, np.uint32)
    for first in range(start, stop, _BATCH):
        batch, filled = range(np.uint64(first), np.uint64(min(first + _BATCH, stop))), 0
        for face in batch:
            if faces[face, 0] < 0:
                bands[face, 0] = bands[face, 1] = bands[face, 2] = NO_BAND
                continue
            a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
            for corner in range(3):
                band, change = bands[face, corner], touched[a] | touched[b]
                costed = (names[a] < names[b]) | (boundary[a] & boundary[b])
                bands[face, corner] = band if costed else NO_BAND
                stale[filled], stale[filled + 1], stale[filled + 2], stale[filled + 3] = face, corner, a, b
                filled += 4 * (costed & ((change >= MOVED) | ((change == NEAR) & (band == NO_BAND))))
                a, b, c = b, c, a
        for at in range(0, filled, 4):
            a, b = stale[at + 2], stale[at + 3]
            cost = cost_at(points, quadrics, a, b, best_place(points, quadrics, boundary, a, b))
            usable = (cost < np.inf) & (ceiling == np.inf or _safe(quadrics, a, b, cost, ceiling))
            bands[stale[at], stale[at + 1]] = (
                np.float64(cost).view(np.int64) >> _BAND_SHIFT if usable else NO_BAND
            )
        for face in batch:
            for corner in range(3):
                counts[bands[face, corner]] += 1
