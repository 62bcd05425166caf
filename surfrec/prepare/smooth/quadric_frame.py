"""A quadric patch's frame: first the plane of its points, and then an ellipse along its bend."""

import math
from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import WIDTH, if_less, lanes, less, most, store
from surfrec.prepare.planes import LINE, least_axis
from surfrec.prepare.smooth.quadric import (
    HEIGHT,
    NORMAL,
    POSITION,
    RADIUS,
    ROBUST,
    TILT,
    VARIANCE,
    N,
    U,
    V,
    keep_sums,
    likeness,
    scalar,
    summed,
    turn,
    vector,
)

_TURN, _SLOPE = 1.0, 0.1  # squared angles from the centre's plane that halve a point's weight


@inlined
def sum_moments(
    own: np.ndarray, count: int, centre: Any, radius: float, depth: float, flags: Any, lane_numbers: Any,
    sums: Any, lane: int,
) -> None:  # fmt: skip
    """Keep the ten moments of a patch's points about its `centre`, in radii, as the `sums` of a lane.

    `centre` is that point's column of the table, and `flags` are `signed` and `oriented`.
    """
    (cx, cy, cz), (ax, ay, az), (tilt, own_variance, _) = centre
    (signed, oriented), unit, shrink = flags, np.float32(1) / radius, radius / (radius + depth)
    mass = mx = my = mz = xx = yy = zz = xy = xz = yz = lanes(0)
    for first in range(0, count, WIDTH):
        p = vector(own, POSITION, first)
        x, y, z = (p[0] - cx) * unit, (p[1] - cy) * unit, (p[2] - cz) * unit
        square = x * x + y * y + z * z
        w = if_less(lane_numbers, count - first, most(1 - square * (shrink * shrink), 0), 0)
        if oriented:
            n, height = vector(own, NORMAL, first), x * ax + y * ay + z * az
            variance = (scalar(own, VARIANCE, first) + own_variance) * (ROBUST * unit * unit)
            angle = turn(n[0] * ax + n[1] * ay + n[2] * az, signed)
            w *= likeness(angle, scalar(own, TILT, first) + (tilt + _TURN))
            w *= likeness(height * height, variance + square * (tilt + _SLOPE) + 1e-12)
        mass, mx, my, mz = mass + w, mx + w * x, my + w * y, mz + w * z
        xx, yy, zz = xx + w * x * x, yy + w * y * y, zz + w * z * z
        xy, xz, yz = xy + w * x * y, xz + w * x * z, yz + w * y * z
    keep_sums(sums, lane, 0, (mass, mx, my, mz, xx))
    keep_sums(sums, lane, 5, (yy, zz, xy, xz, yz))


@inlined
def find_planes(sums: Any, planes: Any) -> int:
    """From sixteen patches' moments, store four values in `planes`: the normal, and the level along it.

    Returns a bit for each patch whose points do not lie along a line.
    """
    inverse = 1 / summed(sums, 0)
    mx, my, mz = summed(sums, 1) * inverse, summed(sums, 2) * inverse, summed(sums, 3) * inverse
    nx, ny, nz, width = least_axis(
        summed(sums, 4) * inverse - mx * mx, summed(sums, 5) * inverse - my * my,
        summed(sums, 6) * inverse - mz * mz, summed(sums, 7) * inverse - mx * my,
        summed(sums, 8) * inverse - mx * mz, summed(sums, 9) * inverse - my * mz,
    )  # fmt: skip
    store(planes, 0, nx)
    store(planes, WIDTH, ny)
    store(planes, 2 * WIDTH, nz)
    store(planes, 3 * WIDTH, mx * nx + my * ny + mz * nz)
    return less(LINE, width)


@inlined
def set_axes(patch: np.ndarray, centre: Any, planes: Any, lane: int) -> None:
    """Put a patch on its lane's plane, facing as its centre's normal does."""
    (cx, cy, cz), (ax, ay, az), _ = centre
    x, y, z = planes[lane], planes[WIDTH + lane], planes[2 * WIDTH + lane]
    level = planes[3 * WIDTH + lane] * patch[RADIUS]
    patch[0], patch[1], patch[2] = cx + level * x, cy + level * y, cz + level * z
    side = np.float32(-1 if x * ax + y * ay + z * az < 0 else 1)
    x, y, z = side * x, side * y, side * z
    sign = np.float32(1 if z >= 0 else -1)
    a = np.float32(-1) / (sign + z)
    patch[U], patch[U + 1], patch[U + 2] = 1 + sign * x * x * a, sign * x * y * a, -sign * x
    patch[V], patch[V + 1], patch[V + 2] = x * y * a, sign + y * y * a, -y
    patch[N], patch[N + 1], patch[N + 2] = x, y, z


@inlined
def narrow(patch: np.ndarray, aspect: float) -> None:
    """Make a patch an ellipse that is `aspect` times narrower across the direction in which it bends most."""
    du, dv = patch[HEIGHT + 1], patch[HEIGHT + 2]
    uu, uv, vv = patch[HEIGHT + 3], patch[HEIGHT + 4], patch[HEIGHT + 5]
    half = (uu - vv) / 2
    spread = math.copysign(math.sqrt(half * half + uv * uv / 4), uu + vv)
    # The eigenvector of the greater curvature, from whichever row is better conditioned.
    x, y = (half + spread, uv / 2) if half * spread > 0 else (uv / 2, spread - half)
    length = math.sqrt(x * x + y * y)
    if length > 0:
        x, y = x / length, y / length
        for axis in range(3):
            u, v = patch[U + axis], patch[V + axis]
            patch[U + axis], patch[V + axis] = y * u - x * v, (x * u + y * v) * aspect
        patch[HEIGHT + 1], patch[HEIGHT + 2] = y * du - x * dv, (x * du + y * dv) / aspect
        patch[HEIGHT + 3], patch[HEIGHT + 4] = (uu + vv) / 2 - spread, 0
        patch[HEIGHT + 5] = ((uu + vv) / 2 + spread) / (aspect * aspect)
