"""The equations that make a fillet tangent to its neighbour.

A sphere, a cylinder or a torus is swept by a ball whose centre runs along a *spine*: a point, a line or a
circle. It is tangent to a neighbour if the spine keeps one radius away from that. Two fillets of one radius
run into each other if their spines do.
"""

import numpy as np

from surfrec.cad.constrain.adjustment import Equality
from surfrec.cad.surfaces.kinds import CYLINDER, SPHERE, TORUS
from surfrec.cad.surfaces.primitives import Primitive, square_to
from surfrec.geometry.rows import unit

SIZES = [0, 1, 2, 6, 7]
"""The numbers of a primitive other than its axis."""

_SAME_BALL = 0.85  # the ratio of two radii


def with_sizes(primitive: Primitive, sizes: np.ndarray) -> Primitive:
    numbers = primitive.numbers.copy()
    numbers[SIZES] = sizes
    return primitive._replace(numbers=numbers)


def tangency(fillet: Primitive, other: Primitive, border: np.ndarray) -> Equality | None:
    """Between the `SIZES` of two primitives that meet near some points. The first has the smaller ball."""
    if not np.isfinite(fillet.tube):
        return None
    first = border[np.linalg.norm(border - border[0], axis=1).argmax()]
    places = np.array([first, border[np.linalg.norm(border - first, axis=1).argmax()]])
    if fillet.sense == other.sense and fillet.tube > _SAME_BALL * other.tube:
        centres = _spine(fillet, places)
        if np.linalg.norm(centres - _spine(other, places), axis=1).max() < (1 - _SAME_BALL) * 2 * fillet.tube:
            return _continuing(fillet, other, centres.mean(axis=0))

    def clearance(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        ball = with_sizes(fillet, p)
        return with_sizes(other, q).offsets(_spine(ball, places))[0] + ball.sense * ball.tube

    return clearance


def _spine(primitive: Primitive, places: np.ndarray) -> np.ndarray:
    """The ball's centre where it touches each place."""
    relative = places - primitive.origin
    along = np.outer(relative @ primitive.axis, primitive.axis)
    if primitive.kind == TORUS:
        return primitive.origin + primitive.radius * unit(relative - along)
    return primitive.origin + along * (primitive.kind == CYLINDER)


def _continuing(first: Primitive, second: Primitive, centre: np.ndarray) -> Equality | None:
    simple, other = (first, second) if first.kind <= second.kind else (second, first)
    if other.kind != TORUS and simple.kind != SPHERE:
        return None

    def misses(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        a, b = (
            (with_sizes(simple, p), with_sizes(other, q))
            if simple is first
            else (with_sizes(simple, q), with_sizes(other, p))
        )
        apart = a.origin - b.origin
        if b.kind != TORUS:
            return np.r_[a.tube - b.tube, square_to(b.axis) @ apart]
        if a.kind == CYLINDER:
            apart -= (apart @ a.axis) * a.axis
        height = apart @ b.axis
        reach = b.radius
        if a.kind == TORUS:
            reach = abs(b.radius - np.sign((centre - a.origin) @ (centre - b.origin)) * a.radius)
        return np.array([a.tube - b.tube, height, np.linalg.norm(apart - height * b.axis) - reach])

    return misses
