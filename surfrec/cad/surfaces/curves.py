"""The curves of edges: lines, circles and cubic B-splines."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

LINE, ARC, CIRCLE, SPLINE = "line", "arc", "circle", "spline"


class Curve(NamedTuple):
    """`points` are a line's ends; an arc's start, a point on it and its end; three points in order round a
    whole circle; or a spline's control points, over clamped uniform knots."""

    kind: str
    points: np.ndarray

    def samples(self, count: int) -> np.ndarray:
        """(count, 3) points from start to end, in equal steps of the parameter."""
        if self.kind == SPLINE:
            return _sampler(count, len(self.points) - 3) @ self.points
        return self.at(np.linspace(0, 1, count))

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The points at (n,) shares of the parameter's range."""
        steps = shares[:, None]
        if self.kind == SPLINE:
            return basis(shares, len(self.points) - 3) @ self.points
        if self.kind == LINE:
            return self.points[0] + steps * (self.points[1] - self.points[0])
        centre, axis, sweep = self.circle()
        first = self.points[0] - centre
        return centre + np.cos(sweep * steps) * first + np.sin(sweep * steps) * _cross(axis, first)

    def circle(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The centre, the axis that it turns left about, and the angle that it sweeps."""
        a, b = self.points[1:] - self.points[0]
        normal = _cross(a, b)
        size = normal @ normal + 1e-300
        offset = _cross((a @ a) * b - (b @ b) * a, normal) / (2 * size)
        axis = normal / np.sqrt(size)
        sweep = np.arctan2(_cross(-offset, b - offset) @ axis, -offset @ (b - offset)) % (2 * np.pi)
        return self.points[0] + offset, axis, 2 * np.pi if self.kind == CIRCLE else float(sweep)

    def placed(self, matrix: np.ndarray) -> "Curve":
        return Curve(self.kind, self.points @ matrix[:, :3].T + matrix[:, 3])


def knots(spans: int) -> np.ndarray:
    """Of a clamped cubic spline over [0, 1]."""
    return np.arange(-3, spans + 4).clip(0, spans) / spans


def basis(places: np.ndarray, spans: int, *, clamped: bool = True) -> np.ndarray:
    """The (n, spans + 3) values of the cubic B-splines at places in [0, 1]."""
    return BSpline.design_matrix(
        places, knots(spans) if clamped else np.arange(-3, spans + 4) / spans, 3
    ).toarray()


def spline_through(samples: np.ndarray, spans: int) -> Curve:
    """The least-squares spline of samples at equal steps of its parameter. It keeps their ends."""
    return Curve(SPLINE, _fitter(len(samples), spans) @ samples)


def resampled(path: np.ndarray, count: int) -> np.ndarray:
    """`count` points at equal distances along a polyline."""
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    places = np.linspace(0, along[-1], count)
    return np.column_stack([np.interp(places, along, column) for column in path.T])


def length_of(path: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


@lru_cache(96)
def _sampler(count: int, spans: int) -> np.ndarray:
    return basis(np.linspace(0, 1, count), spans)


@lru_cache(96)
def _fitter(count: int, spans: int) -> np.ndarray:
    matrix, fitter = _sampler(count, spans), np.zeros((spans + 3, count))
    inner = matrix[:, 1:-1]
    fitter[1:-1] = np.linalg.solve(inner.T @ inner, inner.T)
    fitter[1:-1, [0, -1]] -= fitter[1:-1] @ matrix[:, [0, -1]]
    fitter[0, 0] = fitter[-1, -1] = 1
    return fitter


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two single vectors, without `np.cross`'s overhead."""
    (a, b, c), (x, y, z) = first.tolist(), second.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])
