"""A kernel as polynomials over one patch, so that compiled loops need none of its formulas."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from surfrec.errors import SurfrecError
from surfrec.kernels import Kernel

_DEGREE = 48


class LocalKernel(NamedTuple):
    """phi(epsilon q) / phi(0) for the distance 0 <= q <= 2 in patch radii, to rounding.

    Attributes:
        value: coefficients of 1, t, t^2, ... for t = q - 1.
        slope: those of the derivative with respect to q.
        rooted: whether t = sqrt(2 q) - 1 instead, which tames a logarithm at zero.
    """

    value: np.ndarray
    slope: np.ndarray
    rooted: bool


@lru_cache(32)
def local_kernel(kernel: Kernel, epsilon: float) -> LocalKernel:
    """The polynomials for a positive definite kernel."""
    if kernel.min_degree >= 0:
        raise SurfrecError(f"kernel {kernel.name!r} is only conditionally positive definite; use it with RBF")
    if kernel.compact and epsilon > 0.5:
        raise SurfrecError(f"epsilon must be at most 0.5, so that the support spans a patch, not {epsilon}")

    def value(q: np.ndarray) -> np.ndarray:
        return kernel(epsilon * q) / kernel(0.0)

    def slope(q: np.ndarray) -> np.ndarray:
        return epsilon * kernel.derivative(epsilon * q) / kernel(0.0)

    t = np.linspace(-1, 1, 501)
    for rooted in (False, True):
        local = LocalKernel(_series(value, rooted), _series(slope, rooted), rooted)
        if abs(np.polyval(local.value[::-1], t) - value(_distance(t, rooted))).max() < 1e-13:
            return local
    raise SurfrecError(f"epsilon {epsilon} makes kernel {kernel.name!r} too peaked for a patch; lower it")


def _distance(t: np.ndarray, rooted: bool) -> np.ndarray:
    return (t + 1) ** 2 / 2 if rooted else t + 1


def _series(function: Callable[[np.ndarray], np.ndarray], rooted: bool) -> np.ndarray:
    t = chebyshev.chebpts1(4 * _DEGREE)
    terms = chebyshev.chebfit(t, function(_distance(t, rooted)), _DEGREE)
    return chebyshev.cheb2poly(chebyshev.chebtrim(terms, 2e-15))
