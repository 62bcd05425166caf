"""Profiles of the compactly supported kernels, on 0 <= r <= 1.

Wendland's, Wu's and Buhmann's functions are as given in chapter 4 of Fasshauer, "Meshfree Methods".
The truncated exponential (TERBF) is from Xu and Liu, Mathematics 2019, 7, 1101.
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from surfrec.kernels._kernel import Profile

# Smoothness: (power of 1 - r, coefficients of the factor in r, largest dimension).
WU = {
    0: (4, (16, 29, 20, 5), 7),
    2: (5, (8, 40, 48, 25, 5), 5),
    4: (6, (6, 36, 82, 72, 30, 5), 3),
    6: (7, (5, 35, 101, 147, 101, 35, 5), 1),
}


def wendland(power: int, steps: int) -> Profile:
    """`steps` of the dimension walk from (1 - r)^power, scaled to phi(0) = 1."""
    p = power
    factor = [
        (1,),
        (1, p + 1),
        (3, 3 * p + 6, p**2 + 4 * p + 3),
        (15, 15 * p + 45, 6 * p**2 + 36 * p + 45, p**3 + 9 * p**2 + 23 * p + 15),
    ][steps]
    return partial(_factored, power + steps, factor)


def wu(smoothness: int) -> Profile:
    """Wu's function of the family l = 3, scaled to phi(0) = 1."""
    return partial(_factored, *WU[smoothness][:2])


def _factored(power: int, factor: Sequence[int], r: np.ndarray, order: int) -> np.ndarray:
    """A derivative of (1 - r)^power * factor(r), kept in that form so that nothing cancels."""
    scale = factor[0]
    for _ in range(order):
        following = [*factor[1:], 0]
        factor = [(k + 1) * following[k] - (power + k) * factor[k] for k in range(len(factor))]
        power -= 1
    return (1 - r) ** max(power, 0) * _horner([term / scale for term in factor], r)


def buhmann(r: np.ndarray, order: int) -> np.ndarray:
    """12 r^4 log r - 21 r^4 + 32 r^3 - 12 r^2 + 1."""
    log = np.log(np.where(r > 0, r, 1.0))
    if order == 0:
        return 1 + r * r * (-12 + r * (32 + r * (12 * log - 21)))
    if order == 1:
        return r * (-24 + r * (96 + r * (48 * log - 72)))
    return -24 + r * (192 + r * (144 * log - 168))


def terbf(power: int, steps: int) -> Profile:
    """(exp(1 - r) - 1)^power as published, or `steps` of the dimension walk from it with phi(0) = 1."""
    return partial(_walked, power, steps) if steps else partial(_exponential, power)


def _exponential(power: int, r: np.ndarray, order: int) -> np.ndarray:
    base = np.expm1(1 - r)
    if order == 0:
        return base**power
    if order == 1:
        return -power * (base + 1) * base ** (power - 1)
    return power * (base + 1) * (base ** (power - 1) + (power - 1) * (base + 1) * base ** max(power - 2, 0))


def _walked(power: int, steps: int, r: np.ndarray, order: int) -> np.ndarray:
    """A step of the walk is (I phi)(r) = integral of t phi(t) from r to 1, so (I phi)' = -r phi."""
    series = _walk_series(power, steps)
    scale = series.sum()
    if order == 0:
        return _horner(series / scale, 1 - r)
    before = _walk_series(power, steps - 1) / scale
    # Leibniz's rule, where each derivative of a series in 1 - r changes its sign.
    derivative = np.polynomial.polynomial.polyder
    slopes = [(-1) ** k * _horner(derivative(before, k), 1 - r) for k in range(max(order - 2, 0), order)]
    return -r * slopes[-1] - (order - 1) * slopes[0]


@cache
def _walk_series(power: int, steps: int) -> np.ndarray:
    """The Taylor series in s = 1 - r, to rounding.

    The closed form is a sum of polynomials times exponentials that cancel almost entirely.
    """
    if steps:
        integrand = np.convolve(_walk_series(power, steps - 1), [1.0, -1.0])
        return np.r_[0.0, integrand / np.arange(1, len(integrand) + 1)]
    terms = 20 + 5 * power
    base = np.r_[0.0, np.cumprod(1 / np.arange(1, terms))]
    series = base
    for _ in range(power - 1):
        series = np.convolve(series, base)[:terms]
    return series[: np.flatnonzero(series > 1e-19 * series.max())[-1] + 1]


def _horner(coefficients: Sequence[float] | np.ndarray, x: np.ndarray) -> np.ndarray:
    total = np.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= x
        total += coefficient
    return total
