"""Values, Laplacians and directional derivatives, applied to a kernel on either side and to polynomials."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from surfrec.interpolate._linear.basis import Matrix
from surfrec.interpolate._linear.monomials import exponents
from surfrec.interpolate._spacing import pairs_within
from surfrec.kernels import Kernel

VALUE, SLOPE, LAPLACIAN = range(3)  # each is also the order of its derivative
_COINCIDENT = 1e-7  # below this epsilon * distance, a quotient by the distance is replaced by its limit


class Functionals(NamedTuple):
    """Functionals of one kind at (n, d) points. A `SLOPE` is along (n, d) unit `directions`."""

    kind: int
    points: np.ndarray
    directions: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Functionals":
        return Functionals(
            self.kind, self.points[rows], None if self.directions is None else self.directions[rows]
        )

    def of_polynomials(self, degree: int) -> np.ndarray:
        """The (n, q) values of the functionals on the q monomials of up to `degree`."""
        powers = exponents(self.points.shape[1], degree)
        if self.kind == VALUE:
            return (self.points[:, None] ** powers).prod(axis=2)
        total = np.zeros((len(self.points), len(powers)))
        for axis, step in enumerate(self.kind * np.eye(self.points.shape[1], dtype=int)):
            factor = powers[:, axis] * (powers[:, axis] - 1 if self.kind == LAPLACIAN else 1)
            along = 1 if self.directions is None else self.directions[:, axis, None]
            total += along * factor * (self.points[:, None] ** np.maximum(powers - step, 0)).prod(axis=2)
        return total


def applied(left: Functionals, right: Functionals, kernel: Kernel, epsilon: float) -> Matrix:
    """The (m, n) matrix of m `left` functionals in x and n `right` ones in y, on phi(epsilon |x - y|).

    It is sparse for a compact kernel.
    """
    x, y = left.points, right.points
    if kernel.compact:
        rows, columns, distances = pairs_within(x, cKDTree(y), 1 / epsilon)
    else:
        rows, columns, distances = np.arange(len(x))[:, None], np.arange(len(y)), cdist(x, y)
    r, dimension = epsilon * distances, x.shape[1]
    apart = r > _COINCIDENT
    inverse = 1 / np.where(apart, r, np.inf)

    def phi(order: int) -> np.ndarray:
        return kernel.derivative(r, order)

    def cosine(side: Functionals, index: np.ndarray) -> np.ndarray:
        """The cosine of the angle between each functional's direction and x - y."""
        assert side.directions is not None
        along = sum((x[rows, a] - y[columns, a]) * side.directions[index, a] for a in range(dimension))
        return epsilon * inverse * along

    kinds = sorted((left.kind, right.kind))
    if kinds == [VALUE, VALUE]:
        entries = kernel(r)
    elif kinds == [VALUE, SLOPE]:
        entries = phi(1)
    else:
        second = phi(2)
        across = np.where(apart, phi(1) * inverse, second)
        if kinds == [VALUE, LAPLACIAN]:
            entries = second + (dimension - 1) * across
        elif kinds == [SLOPE, SLOPE]:
            assert left.directions is not None and right.directions is not None
            between = sum(left.directions[rows, a] * right.directions[columns, a] for a in range(dimension))
            entries = (across - second) * cosine(left, rows) * cosine(right, columns) - across * between
        elif kinds == [SLOPE, LAPLACIAN]:
            entries = phi(3) + (dimension - 1) * (second - across) * inverse
        else:
            lower = (dimension - 1) * (2 * phi(3) + (dimension - 3) * (second - across) * inverse) * inverse
            entries = phi(4) * np.where(r > 1e-4, 1, dimension * (dimension + 2) / 3) + lower * (r > 1e-4)
    if kinds.count(SLOPE) == 1:
        entries = entries * (cosine(left, rows) if left.kind == SLOPE else -cosine(right, columns))
    entries = entries * epsilon ** sum(kinds)
    return sparse.csr_array((entries, (rows, columns)), (len(x), len(y))) if kernel.compact else entries
