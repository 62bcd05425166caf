"""The space H_n of radial polynomials, which flat smooth kernels approach without a shape parameter."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.spatial.distance import cdist

from surfrec.errors import SurfrecError
from surfrec.interpolate._base import Approximation, as_integer, as_weights, in_chunks
from surfrec.interpolate._linear.systems import warn_if_digits_lost

_BASES = ("monomial", "semicardinal", "regularized_monomial", "regularized_semicardinal")


class RadialPolynomial(Approximation):
    """The least-squares fit from H_n = span{|x - y|^2n}, which interpolates dim H_n sites.

    H_n holds every polynomial of degree n and has dimension dim P_n + dim P_(n-1): (n + 1)^2 in 2D.
    The centres y_i are Halton points in the sites' box, and r_i is the distance from y_i over its
    largest value in that box. The bases span the same space, but differ in rounding:

    - "monomial": r_i^2n.
    - "semicardinal": the product of r_i^2 - t^2 over the positive roots t of Chebyshev's T_(2n+1).
    - "regularized_monomial", "regularized_semicardinal": the same, but the first dim H_j functions
      span H_j for each j, so that low degrees appear in the basis.

    Args:
        sites: (m, d) points.
        values: (m, ...) values at the sites.
        order: n. By default the largest for which dim H_n <= m.
        basis: one of the four above.
        weights: (m,) weights of the squared misfits.

    Attributes:
        order: as used.
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        order: int | None = None,
        basis: str = "regularized_semicardinal",
        weights: ArrayLike = 1.0,
    ):
        from scipy.stats import qmc  # slow to import, and needed only here

        points, columns = self._accept(sites, values)
        if basis not in _BASES:
            raise SurfrecError(f"basis {basis!r} is unknown; choose from {', '.join(_BASES)}")
        sizes = [1]
        while (size := _space_dimension(len(sizes), self._dimension)) <= len(points):
            sizes.append(size)
        most = len(sizes) - 1
        self.order = most if order is None else as_integer(order, f"order, for {len(points)} sites,", 0, most)
        sizes = sizes[: self.order + 1]

        low, extent = points.min(axis=0), np.ptp(points, axis=0)
        unit = qmc.Halton(self._dimension, scramble=False).random(sizes[-1] + 1)[1:]
        self._centers = low + extent * unit
        self._scales = np.square(extent * np.maximum(unit, 1 - unit)).sum(axis=1) if extent.any() else 1.0
        self._orders = np.full(sizes[-1], self.order)
        if basis.startswith("regularized"):
            self._orders = np.searchsorted(sizes, np.arange(sizes[-1]), side="right")
        self._semicardinal = basis.endswith("semicardinal")

        root = np.sqrt(as_weights(weights, "weights", len(points)))[:, None]
        matrix = root * self._functions(points)[0]
        norms = np.linalg.norm(matrix, axis=0)
        norms[norms == 0] = 1
        solution, _, _, singular = linalg.lstsq(matrix / norms, root * columns)
        self._coefficients = solution / norms[:, None]
        self._condition = float(singular[0] / singular[-1]) if singular[-1] else np.inf
        warn_if_digits_lost(self._condition, "lower the order")

    def condition_number(self) -> float:
        """The 2-norm condition number of the basis at the sites, each function scaled to unit norm."""
        return self._condition

    def _functions(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (m, dim H_n) basis, and its derivative with respect to r^2."""
        squares = cdist(x, self._centers, "sqeuclidean") / self._scales
        value, slope = np.ones_like(squares), np.zeros_like(squares)
        for k in range(1, self.order + 1):
            active = slice(np.searchsorted(self._orders, k), None)
            roots = np.cos((2 * k - 1) * np.pi / (4 * self._orders[active] + 2)) if self._semicardinal else 0
            factor = squares[:, active] - roots**2
            slope[:, active] = slope[:, active] * factor + value[:, active]
            value[:, active] *= factor
        return value, slope

    def _evaluate(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        def piece(points: np.ndarray) -> np.ndarray:
            value, slope = self._functions(points)
            if not gradient:
                return value @ self._coefficients
            offsets = points[:, None] - self._centers
            return np.einsum("mj,mjd,jc->mcd", 2 * slope / self._scales, offsets, self._coefficients)

        return in_chunks(piece, x, self._centers.size)


def _space_dimension(order: int, dimension: int) -> int:
    """dim H_n, for n = `order`."""
    return math.comb(order + dimension, dimension) + math.comb(order - 1 + dimension, dimension)
