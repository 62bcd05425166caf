"""What fitting quadric patches and projecting onto them share.

Both work on a table with one row for each quantity and one column for each point, in tree order, and on an
array with one row for each patch.
"""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import WIDTH, load, most, root, store, totals

POSITION, NORMAL, TILT, VARIANCE, NOISE, ROWS = 0, 3, 6, 7, 8, 9
"""The table's rows. TILT is the variance of the normal's direction, and VARIANCE that of the position along
it. NOISE is the variance as measured, which averaging divides."""

UNKNOWN_TILT = 100.0

U, V, N, HEIGHT, RADIUS, BIAS, FIT_VARIANCE, COLUMNS = 3, 6, 9, 12, 18, 19, 20, 21
"""A patch's columns, after its centre: three axes, of which V is as long as the patch's aspect; six
coefficients; its radius; its squared bias; and the variance that noise leaves in it."""

TURN = 0.45
"""The squared angle, about 38 degrees, between the normals of a point and a patch that halves its weight."""

ROBUST = 6.0
"""The squared residual, in variances, that halves a point's weight in a fit."""


@inlined
def vector(table: np.ndarray, row: int, first: int) -> tuple[Any, Any, Any]:
    at, stride = row * table.shape[1] + first, table.shape[1]
    return load(table, at), load(table, at + stride), load(table, at + 2 * stride)


@inlined
def scalar(table: np.ndarray, row: int, first: int) -> Any:
    return load(table, row * table.shape[1] + first)


@inlined
def keep_sums(sums: Any, lane: int, first: int, values: Any) -> None:
    """Keep the partial sums of the patch in one lane, as its quantities from `first` on."""
    for k in range(len(values)):
        store(sums, ((first + k) * WIDTH + lane) * WIDTH, values[k])


@inlined
def summed(sums: Any, quantity: int) -> Any:
    """One quantity that `keep_sums` kept, for sixteen patches."""
    return totals(sums, quantity * WIDTH * WIDTH)


@inlined
def _along(vector: Any, patch: np.ndarray, axis: int) -> Any:
    return vector[0] * patch[axis] + vector[1] * patch[axis + 1] + vector[2] * patch[axis + 2]


@inlined
def local(patch: np.ndarray, point: Any) -> tuple[Any, Any, Any, Any]:
    """u and v in radii, the height above the quadric, and the window."""
    offset, unit = (
        (point[0] - patch[0], point[1] - patch[1], point[2] - patch[2]),
        np.float32(1) / patch[RADIUS],
    )
    u, v, c = _along(offset, patch, U) * unit, _along(offset, patch, V) * unit, HEIGHT
    height = (
        patch[c]
        + u * (patch[c + 1] + u * patch[c + 3] + v * patch[c + 4])
        + v * (patch[c + 2] + v * patch[c + 5])
    )
    return u, v, _along(offset, patch, N) - height, most(1 - u * u - v * v, 0)


@inlined
def normal(patch: np.ndarray, u: Any, v: Any) -> tuple[Any, Any, Any, Any]:
    """The quadric's unit normal, and its cosine with the patch's axis."""
    unit, c = np.float32(1) / patch[RADIUS], HEIGHT
    du = (patch[c + 1] + 2 * u * patch[c + 3] + v * patch[c + 4]) * unit
    dv = (patch[c + 2] + u * patch[c + 4] + 2 * v * patch[c + 5]) * unit
    aspect = patch[V] * patch[V] + patch[V + 1] * patch[V + 1] + patch[V + 2] * patch[V + 2]  # squared
    cosine = 1 / root(1 + du * du + dv * dv * aspect)
    return (
        (patch[N] - du * patch[U] - dv * patch[V]) * cosine,
        (patch[N + 1] - du * patch[U + 1] - dv * patch[V + 1]) * cosine,
        (patch[N + 2] - du * patch[U + 2] - dv * patch[V + 2]) * cosine,
        cosine,
    )


@inlined
def likeness(square: Any, scale: Any) -> Any:
    """Near 1 while `square` is under `scale`, then falling with its square."""
    scale = scale * scale
    return scale / (scale + square * square) + 1e-12


@inlined
def turn(cosine: Any, signed: bool) -> Any:
    """About the squared angle between two normals."""
    return 2 - 2 * (cosine if signed else abs(cosine))
