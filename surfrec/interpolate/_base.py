"""What every approximation shares: checked input, and the shapes of values and gradients."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from surfrec._runtime.threads import in_ranges
from surfrec.errors import SurfrecError


class Approximation(ABC):
    """A function fitted to values at scattered sites.

    Subclasses work on (n, d) sites and (n, c) columns of values, and implement `_evaluate`.
    """

    _dimension: int
    _shape: tuple[int, ...]

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """The (m, ...) values at the (m, d) points `x`."""
        return self._shaped(self._evaluate(self._points(x), False))

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """The (m, ..., d) gradient at the (m, d) points `x`. A kernel's cusp counts as flat."""
        return self._shaped(self._evaluate(self._points(x), True))

    @abstractmethod
    def _evaluate(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        """(m, c) values, or (m, c, d) gradients."""

    def _accept(self, sites: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Check the data, remember its shape, and return (n, d) sites and (n, c) values."""
        points, data = as_sites(sites, "sites"), as_finite(values, "values")
        if data.shape[:1] != points.shape[:1] or not data.size:
            raise SurfrecError(
                f"values must have a row for each of the {len(points)} sites, not {data.shape}"
            )
        self._dimension, self._shape = points.shape[1], data.shape[1:]
        return points, data.reshape(len(points), -1)

    def _points(self, x: ArrayLike) -> np.ndarray:
        return as_points(x, "x", self._dimension)

    def _shaped(self, result: np.ndarray) -> np.ndarray:
        return result.reshape(len(result), *self._shape, *result.shape[2:])


def as_finite(array: ArrayLike, name: str) -> np.ndarray:
    """A float64 copy of `array`, which must be real and finite."""
    try:
        result = np.asarray(array).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError) as error:
        raise SurfrecError(f"{name} must be an array of real numbers") from error
    if not np.isfinite(result).all():
        raise SurfrecError(f"{name} must be finite, but holds NaN or infinity")
    return result


def as_points(array: ArrayLike, name: str, dimension: int | None = None) -> np.ndarray:
    """(n, d) finite points. A flat array is n points on a line."""
    points = as_finite(array, name)
    if points.ndim == 1 and dimension in (None, 1):
        points = points[:, None]
    if points.ndim != 2 or not points.shape[1] or dimension not in (None, points.shape[1]):
        raise SurfrecError(f"{name} must have shape (n, {dimension or 'd'}), not {points.shape}")
    return points


def as_sites(array: ArrayLike, name: str, dimension: int | None = None) -> np.ndarray:
    """(n, d) finite points, of which there must be at least one."""
    points = as_points(array, name, dimension)
    if not len(points):
        raise SurfrecError(f"{name} is empty")
    return points


def as_positive(number: object, name: str, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    if not isinstance(number, Real) or not (0 < float(number) < np.inf or (or_zero and number == 0)):
        raise SurfrecError(f"{name} must be {'zero or ' * or_zero}a positive number, not {number!r}")
    return float(number)


def as_weights(array: ArrayLike, name: str, count: int) -> np.ndarray:
    """(count,) numbers that are not negative, from one for all the sites or one for each."""
    weights = as_finite(array, name)
    if weights.shape not in ((), (count,)) or (weights < 0).any():
        raise SurfrecError(f"{name} must be one number, or one for each site, and not negative")
    return np.broadcast_to(weights, count)


def as_integer(number: object, name: str, least: int, most: float = np.inf) -> int:
    """A whole number from `least` to `most`."""
    if not isinstance(number, Integral) or not least <= int(number) <= most:
        bounds = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise SurfrecError(f"{name} must be a whole number {bounds}, not {number!r}")
    return int(number)


def in_chunks(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, width: float) -> np.ndarray:
    """`function(x)`, computed on threads in chunks of rows. Each row needs `width` numbers of memory."""
    if not len(x):
        return function(x)
    step = max(1, int(2**18 // max(width, 1)))
    return np.concatenate(in_ranges(lambda start, stop: function(x[start:stop]), len(x), step=step))
