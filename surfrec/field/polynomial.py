"""A compact kernel as one short polynomial, so that the compiled loops serve every kernel unchanged."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import lanes, most, root
from surfrec.kernels._names import usable_kernel
from surfrec.kernels._needs import COMPACT

EXTENT = 2 / 3
"""The polynomial holds up to this share of the kernel's support. No distance in a patch is longer."""

_PLAIN, _CENTRED, _ROOTED = range(3)
_NODES = EXTENT * (np.cos(np.pi * (np.arange(64) + 0.5) / 64) + 1) / 2
_TOLERANCE = 2e-7
_MOST_TERMS = 22


@cache
def kernel_polynomial(name: str) -> np.ndarray:
    """A form, then float32 coefficients from the highest power down, for `phi(r) / phi(0)`.

    The plain form, the fastest, has the powers 5, 4, 3, 2 and 0 of r. The others have every power of
    `3 r - 1` or, for kernels with fractional powers or logarithms at the origin, of `2.5 sqrt(r) - 1`.
    """
    kernel = usable_kernel(name, 3, COMPACT)
    wanted, tries = kernel(_NODES) / kernel(0.0), []
    for form, powers in _forms():
        coefficients = np.linalg.lstsq(powers, wanted)[0].astype(np.float32)
        tries.append((abs(powers @ coefficients - wanted).max(), np.array([form, *coefficients], np.float32)))
        if tries[-1][0] < _TOLERANCE:
            break
    return min(tries, key=lambda attempt: attempt[0])[1]


def _forms() -> Iterator[tuple[int, np.ndarray]]:
    yield _PLAIN, _NODES[:, None] ** np.array([5, 4, 3, 2, 0])
    for form, variable in ((_CENTRED, 3 * _NODES - 1), (_ROOTED, 2.5 * np.sqrt(_NODES) - 1)):
        for terms in range(2, _MOST_TERMS):
            yield form, np.vander(variable, terms)


@inlined
def _plain(polynomial: np.ndarray, r2: Any) -> Any:
    r = root(r2)
    odd, even = polynomial[1] * r2 + polynomial[3], polynomial[2] * r2 + polynomial[4]  # need not wait for r
    return (odd * r + even) * r2 + polynomial[5]


@inlined
def _variable(polynomial: np.ndarray, r2: Any) -> Any:
    return 2.5 * root(root(r2)) - 1 if polynomial[0] == _ROOTED else 3 * root(r2) - 1


@inlined
def phi(polynomial: np.ndarray, a2: Any, b2: Any, c2: Any) -> tuple[Any, Any, Any]:
    """The kernel at three sets of squared distances; three at once keep the multipliers busy."""
    if polynomial[0] == _PLAIN:
        return _plain(polynomial, a2), _plain(polynomial, b2), _plain(polynomial, c2)
    u, v, w = _variable(polynomial, a2), _variable(polynomial, b2), _variable(polynomial, c2)
    a = b = c = lanes(polynomial[1])
    for term in range(2, len(polynomial)):
        coefficient = polynomial[np.uint32(term)]
        a, b, c = a * u + coefficient, b * v + coefficient, c * w + coefficient
    return a, b, c


@inlined
def phi_and_slope(polynomial: np.ndarray, r2: Any) -> tuple[Any, Any]:
    """`phi(r)` and `phi'(r) / r`."""
    r = root(most(r2, 1e-12))
    if polynomial[0] == _PLAIN:
        slope = ((5 * polynomial[1] * r + 4 * polynomial[2]) * r + 3 * polynomial[3]) * r + 2 * polynomial[4]
        return _plain(polynomial, r2), slope
    v, value, slope = _variable(polynomial, r2), lanes(polynomial[1]), lanes(0)
    for term in range(2, len(polynomial)):
        value, slope = value * v + polynomial[np.uint32(term)], slope * v + value
    return value, slope * (1.25 / root(r) if polynomial[0] == _ROOTED else lanes(3)) / r
