"""Moving least squares, and Shepard's method as its simplest case."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import cKDTree

from surfrec.interpolate._base import Approximation, as_integer, as_positive, in_chunks
from surfrec.interpolate._linear.monomials import monomials
from surfrec.interpolate._spacing import mean_neighbors, neighbor_radius, pairs_within
from surfrec.kernels import Kernel
from surfrec.kernels._names import usable_kernel
from surfrec.kernels._needs import Need

# Regularises every term but the constant, so that too few sites lower the degree instead of failing.
_RIDGE = 1e-13


class MovingLeastSquares(Approximation):
    """s(x) = p(x), for the polynomial p that minimises sum_j phi(epsilon |x - x_j|) (p(x_j) - f_j)^2.

    It reproduces polynomials of its degree, and smooths rather than interpolates (Fasshauer,
    "Meshfree Methods"). Where no site has any weight, the value is the nearest site's.

    Args:
        sites: (n, d) points; they may repeat.
        values: (n, ...) values at the sites.
        degree: of the local polynomial.
        kernel: the weight, any kernel that decays. A compact one is much faster.
        epsilon: 1 / the weight's width. By default a typical support holds eight sites for each
            coefficient of p.

    Attributes:
        kernel, epsilon, degree: as used.
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        degree: int = 1,
        kernel: str | Kernel = "wendland",
        epsilon: float | None = None,
    ):
        points, self._values = self._accept(sites, values)
        self.degree = as_integer(degree, "degree", 0)
        decays = Need(lambda kernel: kernel.min_degree < 0, "grows with distance, so it cannot be a weight")
        self.kernel = usable_kernel(kernel, 1, decays)  # a weight need not be positive definite
        self._tree, self._terms = cKDTree(points), math.comb(self.degree + self._dimension, self.degree)
        if epsilon is None:
            epsilon = (1 if self.kernel.compact else 3) / neighbor_radius(self._tree, 8 * self._terms)
        self.epsilon = as_positive(epsilon, "epsilon")
        self._reach = 1 / self.epsilon if self.kernel.compact else np.inf
        self._width = mean_neighbors(self._tree, self._reach) * self._terms

    def _evaluate(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        return in_chunks(lambda points: self._solve(points, gradient), x, self._width)

    def _solve(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        """(m, c) values or (m, c, d) gradients, from one weighted fit at each of (m, d) points."""
        rows, columns, distances = pairs_within(x, self._tree, self._reach)
        r = self.epsilon * distances
        weights, values = np.maximum(self.kernel(r), 0), self._values[columns]
        offsets = self.epsilon * (self._tree.data[columns] - x[rows])
        basis = monomials(offsets, self.degree)
        total = np.bincount(rows, weights, len(x))
        reached = total > 1e-300
        shares = 1 / np.where(reached, total, np.inf)[rows]
        average = sparse.csr_array((shares, (rows, np.arange(len(rows)))), (len(x), len(rows)))

        def moments(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.stack([average @ (left * column[:, None]) for column in right.T], axis=-1)

        gram = moments(basis * weights[:, None], basis)
        higher = np.arange(1, self._terms)
        gram[:, higher, higher] += _RIDGE * (1 + gram[:, higher, higher])
        gram[~reached, 0, 0] = 1
        fitted = np.linalg.solve(gram, moments(basis * weights[:, None], values))
        if not gradient:
            fitted[~reached, 0] = self._values[self._tree.query(x[~reached])[1]]
            return fitted[:, 0]
        # The polynomial's own slope, plus how it changes as the weights move with x.
        first = np.linalg.solve(gram, np.eye(self._terms)[0])
        pull = -self.kernel.derivative(r) / np.where(r > 0, r, 1) * (basis * first[rows]).sum(axis=1)
        misfit = values - np.einsum("pq,pqc->pc", basis, fitted[rows])
        slopes = moments(misfit * pull[:, None], offsets)
        if self.degree:
            slopes += fitted[:, 1 : 1 + self._dimension].transpose(0, 2, 1)
        return self.epsilon * slopes


class Shepard(MovingLeastSquares):
    """The weighted mean sum_j w_j(x) f_j / sum_j w_j(x), which never leaves the range of the values.

    This is `MovingLeastSquares` of degree 0, and takes the same other arguments.
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        kernel: str | Kernel = "wendland",
        epsilon: float | None = None,
    ):
        super().__init__(sites, values, degree=0, kernel=kernel, epsilon=epsilon)
