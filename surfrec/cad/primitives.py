"""Planes, spheres, cylinders, cones and tori: distances from them, and least-squares fits.

All five turn about an axis, so they share eight numbers: an origin, a unit axis and two sizes. With `h` the
height along the axis and `rho` the distance from it, the signed distances are

    plane     h
    sphere    hypot(rho, h) - radius
    cylinder  rho - radius
    cone      (rho - radius) cos(second) - h sin(second)      `second` is half the apex angle
    torus     hypot(rho - radius, h) - second                 `second` is the tube's radius
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer
from surfrec.geometry.vectors import along, cross, dot, minus, row

PLANE, SPHERE, CYLINDER, CONE, TORUS = range(5)
NAMES = ("plane", "sphere", "cylinder", "cone", "torus")
FREEDOMS = (3, 4, 5, 6, 7)

_STEPS = 30
_RUN = 112  # points whose terms are held at once
_TERMS, _LOSSES = 9 * _RUN // WIDTH, _RUN // WIDTH
_SETTLED = 0.02  # what a last step gains; or that share of a cost that is too high for any fit


class Primitive(NamedTuple):
    """`sense` is 1 if the signed distance grows out of the material, and -1 for a bore or a hollow."""

    kind: int
    numbers: np.ndarray
    sense: float = 1.0

    @classmethod
    def of(cls, kind: int, origin: Any, axis: Any, radius: float = 0.0, second: float = 0.0) -> "Primitive":
        return cls(kind, np.array([*origin, *axis, radius, second], np.float64))

    @property
    def origin(self) -> np.ndarray:
        return self.numbers[:3]

    @property
    def axis(self) -> np.ndarray:
        return self.numbers[3:6]

    @property
    def radius(self) -> float:
        return float(self.numbers[6])

    @property
    def second(self) -> float:
        return float(self.numbers[7])

    @property
    def tube(self) -> float:
        """The radius of the ball that sweeps the surface out; infinite for a plane or a cone."""
        return (
            self.second if self.kind == TORUS else self.radius if self.kind in (SPHERE, CYLINDER) else np.inf
        )

    def offsets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) distances of (n, 3) float64 points, positive outside, and the (n, 3) outward normals."""
        distances, normals = np.empty(len(points)), np.empty((len(points), 3))
        _offsets(self.kind, self.numbers, self.sense, points, distances, normals)
        return distances, normals

    def fitted(self, points: np.ndarray, noise: np.ndarray) -> tuple["Primitive", float]:
        """The best fit of this kind, by Levenberg and Marquardt's method, and its `misfit`."""
        numbers = self.numbers.copy()
        cost = _fit(self.kind, numbers, points, noise, np.empty((3, 9, 9)), np.empty(8))
        return self._replace(numbers=numbers), cost

    def misfit(self, points: np.ndarray, noise: np.ndarray) -> float:
        """The sum of squared distances in noise levels. Cauchy's loss keeps stray points from ruling it."""
        return float(_linearise(self.kind, self.numbers, points, noise, np.empty((9, 9))))

    def equations(self, points: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (8, 8) and (8,) normal equations for a shift, a turn about the first point, and the sizes."""
        system = np.empty((9, 9))
        _linearise(self.kind, self.numbers, points, noise, system)
        return system[:8, :8], system[8, :8]

    def centred(self, place: np.ndarray) -> "Primitive":
        """The same surface, with its origin as near to a place as it can be."""
        _centre(self.kind, numbers := self.numbers.copy(), place[None])
        return self._replace(numbers=numbers)

    def facing(self, points: np.ndarray, normals: np.ndarray) -> "Primitive":
        """The same surface, with the outside that the normals show. A plane's axis is its normal."""
        sense = self.sense if np.vdot(self.offsets(points)[1], normals) >= 0 else -self.sense
        if self.kind == PLANE:
            return Primitive.of(PLANE, self.origin, sense * self.axis)
        return self._replace(sense=sense)

    def placed(self, matrix: np.ndarray) -> "Primitive":
        """Under a (3, 4) matrix that turns, scales and shifts."""
        scale = float(np.linalg.norm(matrix[:, 0]))
        origin, axis = matrix[:, :3] @ self.origin + matrix[:, 3], matrix[:, :3] @ self.axis / scale
        second = self.second * (scale if self.kind == TORUS else 1)
        return Primitive.of(self.kind, origin, axis, scale * self.radius, second)._replace(sense=self.sense)


def table_of(primitives: Iterable[Primitive]) -> np.ndarray:
    """(n, 10), for `offset_in`: each one's numbers, its kind and its sense."""
    return np.array([[*one.numbers.tolist(), one.kind, one.sense] for one in primitives]).reshape(-1, 10)


def square_to(axis: np.ndarray) -> np.ndarray:
    """(2, 3): unit vectors that make a right-handed frame with a unit axis as the third."""
    x, y, z = axis.tolist()
    sign = 1.0 if z >= 0 else -1.0
    a = -1 / (sign + z)
    return np.array([[1 + sign * x * x * a, sign * x * y * a, -sign * x], [x * y * a, sign + y * y * a, -y]])


@inlined
def offset(kind: int, numbers: np.ndarray, point: Any) -> Any:
    """A point's signed distance, its gradient, and its derivatives by the two sizes."""
    return _offset(kind, _shape(kind, numbers), point)


@inlined
def offset_in(table: np.ndarray, number: int, point: Any) -> Any:
    """A point's distance from a primitive of a table, positive outside, and the outward normal."""
    distance, gradient, _, _ = offset(int(table[number, 8]), table[number], point)
    return table[number, 9] * distance, along((0.0, 0.0, 0.0), gradient, table[number, 9])


@inlined
def _shape(kind: int, numbers: np.ndarray) -> Any:
    """The origin, the axis, the two sizes, and a cone's gradient away from its axis and along it."""
    slope = (np.cos(numbers[7]), -np.sin(numbers[7])) if kind == CONE else (1.0, 0.0)
    origin, axis = (numbers[0], numbers[1], numbers[2]), (numbers[3], numbers[4], numbers[5])
    return origin, axis, numbers[6], numbers[7], slope


@inlined
def _offset(kind: int, shape: Any, point: Any) -> Any:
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
    gradient = along((up * axis[0], up * axis[1], up * axis[2]), out, across / rho)
    return distance, gradient, by_radius, by_second


@native
def _offsets(
    kind: int,
    numbers: np.ndarray,
    sense: float,
    points: np.ndarray,
    distances: np.ndarray,
    normals: np.ndarray,
) -> None:
    shape = _shape(kind, numbers)
    for i in range(len(points)):
        distance, gradient, _, _ = _offset(kind, shape, row(points, i))
        distances[i] = sense * distance
        for axis in range(3):
            normals[i, axis] = sense * gradient[axis]


@native
def _centre(kind: int, numbers: np.ndarray, points: np.ndarray) -> None:
    """Move the origin as near to the points' mean as it can be."""
    (origin, axis, _, _, (across, up)), mean = _shape(kind, numbers), (0.0, 0.0, 0.0)
    for i in range(len(points)):
        mean = along(mean, row(points, i), 1 / len(points))
    height = dot(minus(mean, origin), axis)
    if kind == PLANE:
        numbers[0], numbers[1], numbers[2] = along(mean, axis, -height)
    elif kind in (CYLINDER, CONE):
        numbers[0], numbers[1], numbers[2] = along(origin, axis, height)
        numbers[6] -= height * up / across


@native
def _linearise(
    kind: int, numbers: np.ndarray, points: np.ndarray, noise: np.ndarray, system: np.ndarray
) -> float:
    """Fill in the normal equations, whose right side is the last row. Returns the cost."""
    cost, product, terms = 0.0, 1.0, buffer(_TERMS, np.float64)
    losses = buffer(_LOSSES, np.float64)
    shape, pivot = _shape(kind, numbers), row(points, 0)
    for entry in range(81):
        system.flat[entry] = 0
    for first in range(0, len(points), _RUN):
        count = min(_RUN, len(points) - first)
        for at in range(count):
            i = np.uint64(3 * (first + at))  # a known stride lets the loop be vectorised
            point = points.flat[i], points.flat[i + np.uint64(1)], points.flat[i + np.uint64(2)]
            variance = noise[np.uint64(first + at)] ** 2
            distance, n, by_radius, by_second = _offset(kind, shape, point)
            widened = variance + distance * distance / 16
            weight, losses[at] = 1 / np.sqrt(widened), widened / variance
            _set_terms(terms, at, n, -weight)
            _set_terms(terms, 3 * _RUN + at, cross(n, minus(point, pivot)), weight)
            _set_terms(terms, 6 * _RUN + at, (by_radius, by_second, -distance), weight)
        for at in range(count):
            product *= losses[at]
            if product > 1e100:
                cost, product = cost + np.log(product), 1.0
        for top in range(0, 9, 3):
            for left in range(0, top + 1, 3):
                _add_products(terms, count, top, left, system)
    for a in range(9):
        for b in range(a):
            system[b, a] = system[a, b]
    return 16 * (cost + np.log(product))


@inlined
def _set_terms(terms: Any, at: int, three: Any, weight: float) -> None:
    terms[at], terms[at + _RUN], terms[at + 2 * _RUN] = along((0.0, 0.0, 0.0), three, weight)


@inlined
def _three_terms(terms: Any, at: int) -> Any:
    return terms[at], terms[at + _RUN], terms[at + 2 * _RUN]


@inlined
def _add_products(terms: Any, count: int, top: int, left: int, system: np.ndarray) -> None:
    """Add to three rows and three columns of the system, whose sums fit in registers."""
    x = y = z = 0.0, 0.0, 0.0
    for at in range(count):
        three, own = _three_terms(terms, left * _RUN + at), _three_terms(terms, top * _RUN + at)
        x, y, z = along(x, three, own[0]), along(y, three, own[1]), along(z, three, own[2])
    for k in range(3):
        system[top, left + k] += x[k]
        system[top + 1, left + k] += y[k]
        system[top + 2, left + k] += z[k]


@inlined
def _solve(system: np.ndarray, damping: float, factor: np.ndarray) -> None:
    """Leave the damped step in the last row of Cholesky's `factor`."""
    for a in range(9):
        group = a // 3 * 3  # a shift's or a turn's parts are damped alike, so the step has no preferred axes
        level = (
            system[group, group]
            + system[group + 1, group + 1]
            + (system[group + 2, group + 2] if a < 6 else 0)
        )
        for b in range(min(a + 1, 8)):
            value = system[a, b] + (damping * level + 1e-9 if a == b else 0.0)
            for k in range(b):
                value -= factor[a, k] * factor[b, k]
            factor[a, b] = np.sqrt(max(value, 1e-9)) if a == b else value / factor[b, b]
    for a in range(7, -1, -1):
        for b in range(a + 1, 8):
            factor[8, a] -= factor[b, a] * factor[8, b]
        factor[8, a] /= factor[a, a]


@inlined
def _rotated(vector: Any, half: Any) -> Any:
    """By Cayley's formula, through about twice the rotation vector `half`."""
    twist = cross(half, vector)
    return along(vector, along(twist, cross(half, twist), 1.0), 2 / (1 + dot(half, half)))


@native
def _fit(
    kind: int, numbers: np.ndarray, points: np.ndarray, noise: np.ndarray, work: np.ndarray, trial: np.ndarray
) -> float:
    current, damping = 0, 1e-8
    _centre(kind, numbers, points)
    cost = _linearise(kind, numbers, points, noise, work[0])
    for _ in range(_STEPS):
        _solve(work[current], damping, work[2])
        step = work[2, 8]
        turn = (step[3] / 2, step[4] / 2, step[5] / 2)
        axis = _rotated((numbers[3], numbers[4], numbers[5]), turn)
        arm = _rotated(minus((numbers[0], numbers[1], numbers[2]), row(points, 0)), turn)
        for k in range(3):
            trial[k], trial[3 + k] = points[0, k] + arm[k] + step[k], axis[k] / np.sqrt(dot(axis, axis))
        trial[6], trial[7] = numbers[6] + step[6], numbers[7] + step[7]
        gain = cost - _linearise(kind, trial, points, noise, work[1 - current])
        if gain >= 0:
            cost, current, damping = cost - gain, 1 - current, max(damping / 10, 1e-12)
            for k in range(8):
                numbers[k] = trial[k]
        else:
            damping *= 30
        if abs(gain) <= _SETTLED * max(1.0, cost - 3 * len(points)):
            break
    return cost
