"""The monomial basis of the polynomials of a total degree."""

from itertools import combinations_with_replacement

import numpy as np


def monomials(x: np.ndarray, degree: int, axis: int | None = None) -> np.ndarray:
    """(m, q) monomials at (m, d) points, or their derivatives along `axis`.

    The order is 1, then x_1 to x_d, then rising degree. Degree -1 has none.
    """
    axes = range(x.shape[1])
    terms = [list(term) for total in range(degree + 1) for term in combinations_with_replacement(axes, total)]
    result = np.empty((len(x), len(terms)))
    for column, term in enumerate(terms):
        factor = 1 if axis is None else term.count(axis)
        if axis in term:
            term.remove(axis)
        result[:, column] = factor * x[:, term].prod(axis=1)
    return result


def exponents(dimension: int, degree: int) -> np.ndarray:
    """The (q, d) power of each coordinate in each monomial, in the order of `monomials`."""
    terms = (
        term for total in range(degree + 1) for term in combinations_with_replacement(range(dimension), total)
    )
    return np.array([[term.count(axis) for axis in range(dimension)] for term in terms], np.int64).reshape(
        -1, dimension
    )
