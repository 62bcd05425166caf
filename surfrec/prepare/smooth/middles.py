"""One point for each group of smoothed points, with less noise than any of them."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.field.samples import COVER_RANGE
from surfrec.geometry.vectors import along, dot, minus, row

_SAME_SHEET = 0.9  # the cosine between normals, of either sign, of points that may be averaged


def middles(points: np.ndarray, normals: np.ndarray, chosen: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The mean of each `group` of float32 points, lifted back onto the surface whose bend its normals show.

    The groups are those of `cover`. Members that do not face along the group's `chosen` point, as beyond a
    crease, are left out.
    """
    sums, found = np.zeros((len(chosen), 8), np.float32), np.empty((len(chosen), 3), np.float32)
    in_ranges(_average, len(points), points, normals, chosen, group, sums, found, step=COVER_RANGE)
    return found


@native
def _average(
    start: int, stop: int, points: np.ndarray, normals: np.ndarray, chosen: np.ndarray, group: np.ndarray,
    sums: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    # The lift is half the covariance of places and normals. Both are summed relative to the chosen point's.
    for i in range(start, stop):
        to = np.uint32(group[i])
        normal, own = row(normals, chosen[to]), row(normals, i)
        agreement = dot(normal, own)
        if abs(agreement) > _SAME_SHEET or i == chosen[to]:
            chord = minus(row(points, i), row(points, chosen[to]))
            turn = along((-normal[0], -normal[1], -normal[2]), own, np.float32(1 if agreement >= 0 else -1))
            for axis in range(3):
                sums[to, axis] += chord[axis]
                sums[to, 3 + axis] += turn[axis]
            sums[to, 6] += dot(chord, turn)
            sums[to, 7] += 1
    for at in range(group[start], group[stop] if stop < len(group) else len(chosen)):
        share, shift = 1 / sums[at, 7], row(sums, at)
        lift = (sums[at, 6] - share * dot(shift, (sums[at, 3], sums[at, 4], sums[at, 5]))) / 2
        middle = along(row(points, chosen[at]), along(shift, row(normals, chosen[at]), lift), share)
        found[at, 0], found[at, 1], found[at, 2] = middle
