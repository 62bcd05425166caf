"""A quick forecast of the deviation that a collapse would leave, from a few points.

`deviation.py` has the proof. Stars and fans are as in `guards.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.search.moving_boxes import Tree
from surfrec.geometry.single_triangles import span, squared_distance
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row
from surfrec.meshing.collapse.decimate.adjacency import near_face
from surfrec.meshing.collapse.decimate.guards import fan_triangle

FAN_COLUMNS = 9  # of a fan triangle: the axes that give a point's two barycentric coordinates and its height
_SPOKE_STEPS = 8  # the most pieces that a new edge is cut into


class VertexLists(NamedTuple):
    """The original vertices, each filed under a current face that is within the tolerance of it.

    Attributes:
        first: each face's first sample, or -1.
        following: each sample's successor under the same face, or -1.
        moving: the face that `within_tolerance` would move each sample to.
        start_face: a face of the original tree near each vertex.
    """

    first: np.ndarray
    following: np.ndarray
    moving: np.ndarray
    start_face: np.ndarray


@inlined
def _set_axes(points: np.ndarray, star: np.ndarray, fan: int, place: Vector, axes: np.ndarray) -> None:
    for index in range(fan):
        one, two = minus(row(points, star[index, 1]), place), minus(row(points, star[index, 2]), place)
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
    points: np.ndarray, original: Tree, across: np.ndarray, samples: VertexLists, star: np.ndarray, fan: int,
    size: int, place: Vector, tolerance: float, axes: np.ndarray,
) -> bool:  # fmt: skip
    """Whether the star's samples stay within `tolerance` of the fan, and the fan's spokes of the original."""
    limit, originals, following = tolerance * tolerance, original.points, samples.following
    _set_axes(points, star, fan, place, axes)
    for index in range(size - 1, -1, -1):  # the vanishing faces' samples are the likeliest to fail
        sample, found = samples.first[star[index, 0]], min(index, fan - 1)
        while sample >= 0:
            point = row(originals, sample)
            offset = minus(point, place)
            if not _over(axes, found, offset, tolerance):
                found = 0
                while found < fan and not _over(axes, found, offset, tolerance):
                    found += 1
            if found == fan:
                best = limit
                for other in range(fan):
                    squared = squared_distance(point, fan_triangle(points, star, other, place))
                    if squared <= best:
                        best, found = squared, other
                if found == fan:
                    return False
            samples.moving[np.uint64(sample)], sample = star[found, 0], following[np.uint64(sample)]
    squared, start = near_face(original, across, place, np.int64(samples.start_face[star[0, 1]]), limit)
    if squared > limit:
        return False
    # Between vertices, the surfaces are farthest apart where a new edge passes an original one.
    for index in range(fan):
        spoke, under = minus(row(points, star[index, 1]), place), start
        steps = int(min(math.sqrt(dot(spoke, spoke)) / tolerance + 1, _SPOKE_STEPS))
        for step in range(1, steps):
            squared, under = near_face(original, across, along(place, spoke, step / steps), under, limit)
            if squared > limit:
                return False
    return True


@inlined
def refile(samples: VertexLists, star: np.ndarray, size: int) -> None:
    """Move the star's samples as `within_tolerance` chose. This overwrites a column of `star`."""
    first, following, moving, _ = samples
    for index in range(size):
        star[index, 1], first[star[index, 0]] = first[star[index, 0]], -1
    for index in range(size):
        sample = star[index, 1]
        while sample >= 0:
            after = following[sample]
            following[sample], first[moving[sample]] = first[moving[sample]], sample
            sample = after
