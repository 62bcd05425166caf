"""3D vectors for compiled loops. They are tuples, which live in registers, and keep their precision."""

import numpy as np

from surfrec._runtime.jit import inlined, native

Vector = tuple[float, float, float]


@inlined
def row(array: np.ndarray, index: int) -> tuple:
    at = np.uint64(index)  # unsigned, to spare the test for a negative index
    return array[at, 0], array[at, 1], array[at, 2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def along(a: Vector, step: Vector, amount: float) -> Vector:
    return a[0] + amount * step[0], a[1] + amount * step[1], a[2] + amount * step[2]


@inlined
def scaled(a: Vector, amount: float) -> Vector:
    return amount * a[0], amount * a[1], amount * a[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@native
def mean_of(rows: np.ndarray) -> Vector:
    sums = 0.0, 0.0, 0.0
    for i in range(len(rows)):
        sums = along(sums, row(rows, i), 1.0)
    return scaled(sums, 1 / len(rows))
