"""The functions that an RBF combines, and their matrices."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from surfrec.interpolate._linear.monomials import monomials
from surfrec.interpolate._spacing import mean_neighbors, pairs_within
from surfrec.kernels import Kernel

Matrix = Any
"""A NumPy array or a SciPy CSR array."""

# With fewer centres or a fuller matrix than these, LAPACK beats conjugate gradients.
SPARSE_FROM = 500
SPARSE_FILL = 0.1


class Basis:
    """phi(epsilon |x - y|) at each centre y, its derivatives in y for Hermite data, and polynomials.

    A list of `axes` says what a matrix's blocks of rows hold: None for values, an integer for the
    derivative along that axis. Derivatives are taken in epsilon * x, so all blocks share one unit.
    """

    def __init__(self, centers: np.ndarray, kernel: Kernel, epsilon: float, degree: int, hermite: bool):
        self.centers, self.kernel, self.epsilon, self.degree = centers, kernel, epsilon, degree
        self.axes: list[int | None] = [None, *range(centers.shape[1] if hermite else 0)]
        self.size = len(centers) * len(self.axes)
        half = np.ptp(centers, axis=0) / 2
        self._middle, self._half = centers.min(axis=0) + half, np.where(half > 0, half, 1.0)
        self._tree = None
        self.row_entries = float(self.size)
        if kernel.compact and len(centers) > SPARSE_FROM:
            tree = cKDTree(centers)
            reached = mean_neighbors(tree, 1 / epsilon)
            if reached < SPARSE_FILL * len(centers):
                self._tree, self.row_entries = tree, reached * len(self.axes)
        self.sparse = self._tree is not None

    def tail(self, x: np.ndarray, axes: list[int | None]) -> np.ndarray:
        """(len(axes) * m, q) polynomials, in coordinates that span [-1, 1] over the centres."""
        unit = (x - self._middle) / self._half
        scales = [1 if axis is None else self.epsilon * self._half[axis] for axis in axes]
        return np.vstack([monomials(unit, self.degree, a) / s for a, s in zip(axes, scales, strict=True)])

    def radial(self, x: np.ndarray, axes: list[int | None]) -> Matrix:
        """(len(axes) * m, size) radial functions."""
        if self._tree is None:
            rows, columns = np.arange(len(x))[:, None], np.arange(len(self.centers))
            return np.block(self._blocks(x, rows, columns, cdist(x, self.centers), axes))
        rows, columns, distances = pairs_within(x, self._tree, 1 / self.epsilon)
        shape = len(x), len(self.centers)
        blocks = self._blocks(x, rows, columns, distances, axes)
        return sparse.block_array(
            [[sparse.coo_array((block, (rows, columns)), shape) for block in row] for row in blocks],
            format="csr",
        )

    def _blocks(
        self,
        x: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        distances: np.ndarray,
        axes: list[int | None],
    ) -> list[list[np.ndarray]]:
        """The blocks, [derivative in x][derivative in y], for the pairs x[rows], centers[columns]."""
        r = self.epsilon * distances
        if axes == self.axes == [None]:
            return [[self.kernel(r)]]
        apart = np.where(r > 0, distances, 1.0)
        direction = [(x[rows, a] - self.centers[columns, a]) / apart for a in range(x.shape[1])]
        slope = self.kernel.derivative(r)
        if len(self.axes) > 1:
            along = self.kernel.derivative(r, 2)
            across = np.where(r > 0, slope / (self.epsilon * apart), along)

        def block(in_x: int | None, in_y: int | None) -> np.ndarray:
            if in_x is None:
                return self.kernel(r) if in_y is None else -slope * direction[in_y]
            if in_y is None:
                return slope * direction[in_x]
            return (across - along) * direction[in_x] * direction[in_y] - (in_x == in_y) * across

        return [[block(in_x, in_y) for in_y in self.axes] for in_x in axes]
