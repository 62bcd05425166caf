"""The profile of a surface of extrusion or revolution: a cubic B-spline in a plane, with uniform knots."""

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.rows import unit

_HEAD = 4  # numbers before the control points, in a packed profile
_PROBES = 3  # places in each span, between which the search for the nearest point looks
_NEWTON_STEPS, _SETTLED = 12, 1e-9


class Profile(NamedTuple):
    """A curve whose parameter counts spans. Distances from it are positive on its right.

    Attributes:
        controls: (spans + 3, 2) control points. A closed profile repeats its first three at the end.
        first, last: the range of the parameter. The end spans of an open profile go on past 0 and `spans`.
    """

    controls: np.ndarray
    closed: bool
    first: float
    last: float

    @property
    def spans(self) -> int:
        return len(self.controls) - 3

    def at(self, parameters: Any, derivative: int = 0) -> np.ndarray:
        """The (n, 2) points at (n,) parameters, or a derivative there."""
        beyond = "periodic" if self.closed else True
        return BSpline(np.arange(-3.0, self.spans + 4), self.controls, 3, beyond)(parameters, derivative)

    def normals(self, parameters: np.ndarray) -> np.ndarray:
        """(n, 2) of unit length, to the right."""
        return unit(self.at(parameters, 1))[:, ::-1] * (1, -1)

    def parameters(self, per_span: int) -> np.ndarray:
        """Equal steps from `first` to `last`."""
        return np.linspace(self.first, self.last, per_span * self.spans + 1)

    def reversed(self) -> "Profile":
        return Profile(self.controls[::-1], self.closed, self.spans - self.last, self.spans - self.first)

    def clamped(self) -> tuple[np.ndarray, np.ndarray]:
        """The (k + 4,) knots and (k, 2) control points of the same curve, as CAD programs hold it."""
        inner = [knot for knot in range(1, self.spans) if self.first < knot < self.last]
        knots = np.array([*[self.first] * 4, *inner, *[self.last] * 4], np.float64)
        sites = np.convolve(knots[1:-1], np.ones(3) / 3, "valid").clip(self.first, self.last)
        return knots, make_interp_spline(sites, self.at(sites), 3, knots).c

    def packed(self) -> np.ndarray:
        """As one row of numbers, for compiled loops."""
        return np.concatenate([[self.spans, self.closed, self.first, self.last], self.controls.ravel()])


@inlined
def span_of(packed: np.ndarray, parameter: float) -> Any:
    """The span of a packed profile that a parameter is in, and how far along it."""
    spans = packed[0]
    if packed[1]:
        parameter -= spans * np.floor(parameter / spans)
    span = int(min(parameter, spans - 1)) if parameter > 0 else 0
    return span, parameter - span


@inlined
def _cubic(packed: np.ndarray, at: int, t: float) -> Any:
    """One coordinate of a span, whose first control point is `at`, and its first two derivatives."""
    a, b, c, d = packed[at], packed[at + 2], packed[at + 4], packed[at + 6]
    slope, bend, jerk = (c - a) / 2, a - 2 * b + c, d - a + 3 * (b - c)
    value = b + bend / 6 + t * (slope + t * (bend / 2 + t * jerk / 6))
    return value, slope + t * (bend + t * jerk / 2), bend + t * jerk


@native
def seen_from(packed: np.ndarray, parameter: float, x: float, y: float) -> Any:
    """The step from the curve at a parameter to (x, y); then the curve's velocity and acceleration."""
    span, t = span_of(packed, parameter)
    own_x, slope_x, bend_x = _cubic(packed, _HEAD + 2 * span, t)
    own_y, slope_y, bend_y = _cubic(packed, _HEAD + 2 * span + 1, t)
    return x - own_x, y - own_y, slope_x, slope_y, bend_x, bend_y


@native
def foot_between(packed: np.ndarray, low: float, high: float, x: float, y: float) -> float:
    """The parameter of the point nearest to (x, y), by Newton's method from the middle of a range."""
    parameter = (low + high) / 2
    for _ in range(_NEWTON_STEPS):
        dx, dy, slope_x, slope_y, bend_x, bend_y = seen_from(packed, parameter, x, y)
        square = slope_x * slope_x + slope_y * slope_y + 1e-300
        step = (dx * slope_x + dy * slope_y) / max(square - dx * bend_x - dy * bend_y, square / 4)
        before, parameter = parameter, min(max(parameter + step, low), high)
        if abs(parameter - before) < _SETTLED:
            break
    return parameter


@native
def offset_in_plane(packed: np.ndarray, x: float, y: float) -> Any:
    """The signed distance of (x, y), and the unit normal. Beyond an end, it is the distance from that."""
    first, last, count = packed[2], packed[3], _PROBES * int(packed[0])
    width, least, foot, approaching = (last - first) / count, np.inf, first, True
    for probe in range(count + 2):
        high = min(first + probe * width, last)
        dx, dy, slope_x, slope_y, _, _ = seen_from(packed, high, x, y)
        receding = probe > count or dx * slope_x + dy * slope_y <= 0
        if approaching and receding:
            parameter = foot_between(packed, max(first + (probe - 1) * width, first), high, x, y)
            dx, dy, _, _, _, _ = seen_from(packed, parameter, x, y)
            if dx * dx + dy * dy < least:
                least, foot = dx * dx + dy * dy, parameter
        approaching = not receding
    dx, dy, slope_x, slope_y, _, _ = seen_from(packed, foot, x, y)
    speed = np.sqrt(slope_x * slope_x + slope_y * slope_y) + 1e-300
    distance = np.sqrt(dx * dx + dy * dy)
    return distance if dx * slope_y > dy * slope_x else -distance, slope_y / speed, -slope_x / speed
