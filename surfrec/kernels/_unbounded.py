"""Profiles of the kernels whose support is unbounded.

Signs are SciPy's: each kernel is positive definite, or conditionally so, never negative definite.
"""

import numpy as np

# Smoothness: the polynomial that multiplies exp(-r), highest power first.
MATERN = {0: (1,), 2: (1, 1), 4: (1, 3, 3), 6: (1, 6, 15, 15)}


def gaussian(r: np.ndarray, order: int) -> np.ndarray:
    """exp(-r^2)."""
    return np.exp(-r * r) * (np.polynomial.hermite.hermval(-r, [0] * order + [1]) if order else 1)


def quadric(exponent: float, r: np.ndarray, order: int) -> np.ndarray:
    """(1 + r^2)^exponent, negated for the multiquadric's exponent of 1/2."""
    base, factor = 1 + r * r, np.poly1d([1.0])
    value = -(base**exponent) if exponent > 0 else 1 / base**-exponent
    for step in range(order):
        factor = factor.deriv() * np.poly1d([1, 0, 1]) + factor * np.poly1d([2 * (exponent - step), 0])
    return value * factor(r) / base**order if order else value


def polyharmonic(power: int, r: np.ndarray, order: int) -> np.ndarray:
    """+-r^power, times log r when the power is even."""
    logarithmic, plain = (0, 1) if power % 2 else (1, 0)
    for step in range(order):
        logarithmic, plain = (power - step) * logarithmic, (power - step) * plain + logarithmic
    sign, left = (-1) ** (power // 2 + 1), max(power - order, 0)
    if not logarithmic:
        return sign * plain * r**left
    with np.errstate(divide="ignore"):  # the thin-plate spline's curvature is infinite at zero
        log = np.log(np.where(r > 0, r, 1.0) if left else r)
    return sign * r**left * (logarithmic * log + plain)


def matern(smoothness: int, r: np.ndarray, order: int) -> np.ndarray:
    """r^nu K_nu(r) for nu = (smoothness + 1) / 2, scaled to phi(0) = 1."""
    factor = np.array(MATERN[smoothness])
    for _ in range(order):
        factor = np.polysub(np.polyder(factor), factor)
    return np.exp(-r) * np.polyval(factor / MATERN[smoothness][-1], r)


def cosine_transform(r: np.ndarray, order: int) -> np.ndarray:
    """sqrt(q + 1) / q with q = sqrt(1 + r^2).

    Equation 14 of Mohammadi, Heidari and De Marchi, "On a new class of positive definite RBFs by
    using Fourier cosine transform", up to a constant factor. Their c is 1 / epsilon.
    """
    q = np.sqrt(1 + r * r)
    value = np.sqrt(q + 1) / q
    if order == 0:
        return value
    rate = 0.5 / (q + 1) - 1 / q
    if order == 1:
        return value * rate * r / q
    if order > 2:  # it is the real part of sqrt(2 / (1 - i r))
        return (np.sqrt(2) * np.prod((0.5 + np.arange(order)) * 1j) * (1 - 1j * r) ** (-0.5 - order)).real
    return value * ((rate**2 - 0.5 / (q + 1) ** 2 + 1 / q**2) * (r / q) ** 2 + rate / q**3)
