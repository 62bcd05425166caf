"""Any kernel as a table that compiled loops read by the bits of a squared distance.

The leading bits of a float choose an interval, so the intervals shrink towards zero, where kernels have their
cusps. A quartic on each is right to about 1e-13 of the value.
"""

from collections.abc import Callable

import numpy as np

from surfrec._runtime.jit import inlined

_BITS, _TERMS = 7, 5  # mantissa bits that choose an interval, and coefficients of its polynomial
_LOWEST, _HIGHEST = -120, 24  # the table spans squared distances from 2**-120 to 2**24
_SHIFT, _FIRST = 52 - _BITS, (1023 + _LOWEST) << _BITS


def tabulated(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The (intervals, 5) polynomial coefficients of a function of the distance, for distances up to 4,096."""
    starts = (np.arange(_FIRST, (1023 + _HIGHEST << _BITS) + 1, dtype=np.int64) << _SHIFT).view(np.float64)
    nodes = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
    values = function(np.sqrt(starts[:-1, None] + np.diff(starts)[:, None] * nodes))
    table = np.linalg.solve(np.vander(nodes, increasing=True), (values - values[:, :1]).T).T.copy()
    table[:, 0] += values[:, 0]
    return table


@inlined
def looked_up(table: np.ndarray, bits: int) -> float:
    """The tabulated function at a distance whose square, as a float64, has these `bits`."""
    row = np.uint64(min(max((bits >> _SHIFT) - _FIRST, 0), len(table) - 1))
    t = (bits & (1 << _SHIFT) - 1) * 0.5**_SHIFT
    low, high = table[row, 0] + t * table[row, 1], table[row, 2] + t * (table[row, 3] + t * table[row, 4])
    return low + t * t * high
