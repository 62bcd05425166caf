"""A quick forecast of the deviation that a collapse would leave, from a few points.

It only guides the collapses. `deviation.py` proves the bound afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.halfedges import LinkedLists
from surfrec.geometry.single_triangles import span, squared_distance
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row
from surfrec.meshing.collapse.decimate.fan import Fan, fan_triangle
from surfrec.meshing.collapse.decimate.walk import IndexedMesh, near_face

AXES_COLUMNS = 9  # for each fan triangle, three axes that give a point's barycentric u and v and its height
_SPOKE_STEPS = 8  # the most pieces that a new edge is cut into


class Forecast(NamedTuple):
    """What collapses are measured against. The n vertices of the original mesh serve as *samples*.

    Attributes:
        original: the mesh before any collapse.
        samples: for each current face, some samples that are within the tolerance of it.
        moving: (n,) int32, the face that `within_tolerance` last chose for each sample.
    """

    original: IndexedMesh
    samples: LinkedLists
    moving: np.ndarray


@inlined
def _set_axes(points: np.ndarray, fan: Fan, axes: np.ndarray) -> None:
    for index in range(fan.kept):
        place, p, q = fan_triangle(points, fan, index)
        one, two = minus(p, place), minus(q, place)
        normal = cross(one, two)
        scale = 1 / dot(normal, normal)
        u, v, unit = cross(two, normal), cross(normal, one), math.sqrt(scale)
        for k in range(3):
            axes[index, k], axes[index, 3 + k] = u[k] * scale, v[k] * scale
            axes[index, 6 + k] = normal[k] * unit


@inlined
def _over(axes: np.ndarray, index: int, offset: Vector, tolerance: float) -> bool:
    """Whether a point is straight above or below a fan triangle, and within `tolerance` of it."""
    at = np.uint64(index)
    u = dot(offset, (axes[at, 0], axes[at, 1], axes[at, 2]))
    v = dot(offset, (axes[at, 3], axes[at, 4], axes[at, 5]))
    height = dot(offset, (axes[at, 6], axes[at, 7], axes[at, 8]))
    return (span(u, v, 1 - u - v)[0] >= 0) & (abs(height) <= tolerance)


@native
def within_tolerance(
    points: np.ndarray, fan: Fan, forecast: Forecast, start_face: np.ndarray, tolerance: float,
    axes: np.ndarray,
) -> bool:  # fmt: skip
    """Whether the star's samples are within `tolerance` of the fan, and the fan's new edges of the original.

    `points` and `start_face` are as in `Vertices`. `axes` is (STAR_SIZE, AXES_COLUMNS) float64 scratch space.
    """
    (original, (first, following), moving), (rows, kept, size, _, _, place) = forecast, fan
    limit, samples = tolerance * tolerance, original.tree.points
    _set_axes(points, fan, axes)
    for index in range(size - 1, -1, -1):  # the vanishing faces' samples are the likeliest to fail
        sample, found = first[rows[index, 0]], min(index, kept - 1)
        while sample >= 0:
            point = row(samples, sample)
            offset = minus(point, place)
            if not _over(axes, found, offset, tolerance):
                found = 0
                while found < kept and not _over(axes, found, offset, tolerance):
                    found += 1
            if found == kept:
                best = limit
                for other in range(kept):
                    squared = squared_distance(point, fan_triangle(points, fan, other))
                    if squared <= best:
                        best, found = squared, other
                if found == kept:
                    return False
            moving[np.uint64(sample)], sample = rows[found, 0], following[np.uint64(sample)]
    squared, start = near_face(original, place, np.int64(start_face[rows[0, 1]]), limit)
    if squared > limit:
        return False
    # Between vertices, the surfaces are farthest apart where a new edge passes an original one.
    for index in range(kept):
        spoke, under = minus(row(points, rows[index, 1]), place), start
        steps = int(min(math.sqrt(dot(spoke, spoke)) / tolerance + 1, _SPOKE_STEPS))
        for step in range(1, steps):
            squared, under = near_face(original, along(place, spoke, step / steps), under, limit)
            if squared > limit:
                return False
    return True


@inlined
def refile(forecast: Forecast, fan: Fan) -> None:
    """Move the star's samples to the faces that `within_tolerance` chose. This spoils the fan's rows."""
    (first, following), moving, rows = forecast.samples, forecast.moving, fan.rows
    for index in range(fan.size):
        rows[index, 1], first[rows[index, 0]] = first[rows[index, 0]], -1
    for index in range(fan.size):
        sample = rows[index, 1]
        while sample >= 0:
            after = following[sample]
            following[sample], first[moving[sample]] = first[moving[sample]], sample
            sample = after
