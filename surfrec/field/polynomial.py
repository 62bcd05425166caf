"""A compact kernel as one short polynomial, so that the compiled loops serve every kernel unchanged."""

from functools import cache
from typing import Any

import numpy as np

from surfrec._jit import inlined
from surfrec._simd import lanes, least, most, root
from surfrec.errors import SurfrecError
from surfrec.kernels import get_kernel

_NODES = np.cos(np.pi * (np.arange(64) + 0.5) / 64)
_TOLERANCE = 2e-7
_MOST_TERMS = 24


@cache
def kernel_polynomial(name: str) -> np.ndarray:
    """A flag, then float32 coefficients from the highest power down, for `phi(r) / phi(0)` on [0, 1].

    The variable is `2 r - 1`. With the flag set it is `2 sqrt(r) - 1`, for kernels with fractional
    powers or logarithms at the origin.
    """
    kernel = get_kernel(name, 3)
    if not kernel.compact:
        raise SurfrecError(f"kernel {name!r} has no compact support, which a surface fit needs")
    tries = []
    for flag in (0, 1):
        wanted = kernel(((_NODES + 1) / 2) ** (1 + flag)) / kernel(0.0)
        for terms in range(2, _MOST_TERMS):
            powers = np.vander(_NODES, terms)
            coefficients = np.linalg.lstsq(powers, wanted)[0].astype(np.float32)
            error = abs(powers @ coefficients - wanted).max()
            tries.append((error, np.array([flag, *coefficients], np.float32)))
            if error < _TOLERANCE:
                return tries[-1][1]
    return min(tries, key=lambda attempt: attempt[0])[1]


@inlined
def _variable(polynomial: np.ndarray, r: Any) -> Any:
    r = least(r, 1)
    return 2 * (root(r) if polynomial[0] else r) - 1


@inlined
def phi(polynomial: np.ndarray, a2: Any, b2: Any, c2: Any) -> tuple[Any, Any, Any]:
    """The kernel at three sets of squared distances; three at once keep the multipliers busy."""
    u, v, w = (
        _variable(polynomial, root(a2)),
        _variable(polynomial, root(b2)),
        _variable(polynomial, root(c2)),
    )
    a = b = c = lanes(polynomial[1])
    for term in range(2, len(polynomial)):
        coefficient = polynomial[np.uint32(term)]
        a, b, c = a * u + coefficient, b * v + coefficient, c * w + coefficient
    return a, b, c


@inlined
def phi_and_slope(polynomial: np.ndarray, r2: Any) -> tuple[Any, Any]:
    """`phi(r)` and `phi'(r) / r`."""
    r = root(most(r2, 1e-12))
    v = _variable(polynomial, r)
    value, slope = lanes(polynomial[1]), lanes(0)
    for term in range(2, len(polynomial)):
        value, slope = value * v + polynomial[np.uint32(term)], slope * v + value
    return value, 2 * slope / (r * (v + 1) if polynomial[0] else r)
