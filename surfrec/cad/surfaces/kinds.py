"""The five kinds of primitive, and distances from them in compiled loops.

All five turn about an axis, so they share eight numbers: an origin, a unit axis and two sizes. With `h` the
height along the axis and `rho` the distance from it, the signed distances are

    plane     h
    sphere    hypot(rho, h) - radius
    cylinder  rho - radius
    cone      (rho - radius) cos(second) - h sin(second)      `second` is half the apex angle
    torus     hypot(rho - radius, h) - second                 `second` is the tube's radius
"""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.vectors import along, dot, minus, row, scaled

PLANE, SPHERE, CYLINDER, CONE, TORUS = range(5)
NAMES = ("plane", "sphere", "cylinder", "cone", "torus")
FREEDOMS = (3, 4, 5, 6, 7)


@inlined
def offset(kind: int, numbers: np.ndarray, point: Any) -> Any:
    """A point's signed distance, its gradient, and its derivatives by the two sizes."""
    return offset_from(kind, shape_of(kind, numbers), point)


@inlined
def offset_in(table: np.ndarray, number: int, point: Any) -> Any:
    """A point's distance from a primitive of a table, positive outside, and the outward normal."""
    distance, gradient, _, _ = offset(int(table[number, 8]), table[number], point)
    return table[number, 9] * distance, scaled(gradient, table[number, 9])


@inlined
def shape_of(kind: int, numbers: np.ndarray) -> Any:
    """The origin, the axis, the two sizes, and a cone's gradient away from its axis and along it."""
    slope = (np.cos(numbers[7]), -np.sin(numbers[7])) if kind == CONE else (1.0, 0.0)
    origin, axis = (numbers[0], numbers[1], numbers[2]), (numbers[3], numbers[4], numbers[5])
    return origin, axis, numbers[6], numbers[7], slope


@inlined
def offset_from(kind: int, shape: Any, point: Any) -> Any:
    """As `offset`, for loops that take `shape_of` once."""
    origin, axis, radius, second, (across, up) = shape
    relative = minus(point, origin)
    h = dot(relative, axis)
    if kind == PLANE:
        return h, axis, 0.0, 0.0
    out = along(relative, axis, -h)
    rho = np.sqrt(dot(out, out)) + 1e-300
    if kind == CYLINDER:
        distance, by_radius, by_second = rho - radius, -1.0, 0.0
    elif kind == CONE:
        distance = (rho - radius) * across + h * up
        by_radius, by_second = -across, (rho - radius) * up - h * across
    else:
        wide = rho if kind == SPHERE else rho - radius
        length = np.sqrt(wide * wide + h * h) + 1e-300
        across, up = wide / length, h / length
        distance = length - (radius if kind == SPHERE else second)
        by_radius, by_second = (-1.0, 0.0) if kind == SPHERE else (-across, -1.0)
    gradient = along(scaled(axis, up), out, across / rho)
    return distance, gradient, by_radius, by_second


@native
def fill_offsets(
    kind: int,
    numbers: np.ndarray,
    sense: float,
    points: np.ndarray,
    distances: np.ndarray,
    normals: np.ndarray,
) -> None:
    shape = shape_of(kind, numbers)
    for i in range(len(points)):
        distance, gradient, _, _ = offset_from(kind, shape, row(points, i))
        distances[i] = sense * distance
        for axis in range(3):
            normals[i, axis] = sense * gradient[axis]
