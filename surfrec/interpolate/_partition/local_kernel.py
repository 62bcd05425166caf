"""A kernel as polynomials over one patch, so that compiled loops need none of its formulas."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from surfrec.errors import SurfrecError
from surfrec.kernels import Kernel

_DEGREE = 48


class LocalKernel(NamedTuple):
    """phi(epsilon q) / phi(0) for the distance q in patch radii, to rounding.

    Attributes:
        value: coefficients of 1, t, t^2, ... for t = 2 q / extent - 1.
        slope: those of the derivative with respect to q.
        extent: the largest q that matters: a patch's diameter, or the support if that is less.
        rooted: whether t = 2 sqrt(q / extent) - 1 instead, which tames a logarithm at zero.
    """

    value: np.ndarray
    slope: np.ndarray
    extent: float
    rooted: bool


@lru_cache(32)
def local_kernel(kernel: Kernel, epsilon: float) -> LocalKernel:
    """The polynomials for a positive definite kernel."""
    extent = min(2.0, 1 / epsilon) if kernel.compact else 2.0
    t = chebyshev.chebpts1(4 * _DEGREE)
    for rooted in (False, True):
        r = epsilon * extent * ((t + 1) / 2) ** (1 + rooted)
        value, slope = kernel(r) / kernel(0.0), epsilon * kernel.derivative(r) / kernel(0.0)
        local = LocalKernel(_series(t, value, 2e-15), _series(t, slope, 1e-12), extent, rooted)
        if abs(np.polyval(local.value[::-1], t) - value).max() < 1e-13:
            return local
    raise SurfrecError(f"epsilon {epsilon} makes kernel {kernel.name!r} too peaked for a patch; lower it")


def _series(t: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
    """The coefficients of 1, t, t^2, ... that fit `values` at `t`, without terms below a relative
    `tolerance`.
    """
    terms = chebyshev.chebfit(t, values, _DEGREE)
    return chebyshev.cheb2poly(chebyshev.chebtrim(terms, tolerance * abs(values).max()))
