"""Poisson's equation by collocation (Fasshauer, "Meshfree Methods", section 9.1)."""

import warnings
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from surfrec.errors import SurfrecError
from surfrec.interpolate._base import Approximation, as_finite, as_integer, as_positive, as_sites, in_chunks
from surfrec.interpolate._linear.functionals import LAPLACIAN, SLOPE, VALUE, Functionals, applied
from surfrec.interpolate._linear.systems import require_memory
from surfrec.interpolate._spacing import mean_neighbors, neighbor_radius, require_distinct
from surfrec.kernels import Kernel
from surfrec.kernels._names import usable_kernel
from surfrec.kernels._needs import smooth

_COARSEST_SUPPORT = 3.0  # the default support of a compact kernel, in half diagonals of the nodes' box
_DENSE_FILL = 0.2  # LAPACK is faster than SuperLU once this share of the matrix is not zero
_MISSED = 1e-4  # warn if the residual exceeds this share of the largest right-hand side


class _Level(NamedTuple):
    """One level's solution: (n_i, c) weights for each group of basis functionals, and a (q, c) polynomial
    tail.
    """

    basis: list[Functionals]
    epsilon: float
    weights: list[np.ndarray]
    tail: np.ndarray


class Collocation(Approximation):
    """The u whose Laplacian is given at interior nodes, and whose value is given at boundary nodes.

    Args:
        interior: (n, d) nodes inside the domain.
        laplacian: one number, or (n, ...) values of the Laplacian there.
        boundary: (k, d) nodes on the boundary.
        values: one number, or (k, ...) values there.
        method: "kansa" puts one kernel at each node. "hermite" applies each node's condition to its kernel,
            which gives a symmetric matrix that is never singular. It needs a C4 kernel and a smooth solution:
            where the boundary is rough or has inward corners, "kansa" is far more accurate.
        neumann: (nodes, normals, derivatives) for boundary nodes at which the derivative along the normal is
            given instead of the value.
        kernel: see `surfrec.kernels.get_kernel`. A compact one gives a sparse matrix.
        epsilon: the shape parameter, in 1 / length; with `levels`, the coarsest level's. A polyharmonic
            kernel needs none, and a compact one by default covers the domain.
        degree: of the polynomials that are added. By default one more than the kernel needs, or none.
        levels: fit so many subsets of the nodes, each twice as fine as the last, each to what the others
            leave. This needs "hermite" and a compact kernel, whose support then shrinks from level to level.

    Attributes:
        kernel, degree: as used.
        fill: the share of the last matrix's entries that are not zero.
    """

    def __init__(
        self,
        interior: ArrayLike,
        laplacian: ArrayLike,
        boundary: ArrayLike,
        values: ArrayLike,
        *,
        method: Literal["kansa", "hermite"] = "kansa",
        neumann: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
        kernel: str | Kernel = "polyharmonic:7",
        epsilon: float | None = None,
        degree: int | None = None,
        levels: int = 1,
    ):
        conditions, data = self._conditions(interior, laplacian, boundary, values, neumann)
        levels = as_integer(levels, "levels", 1, 12)
        if method not in ("kansa", "hermite"):
            raise SurfrecError(f"method must be kansa or hermite, not {method!r}")
        self.kernel = usable_kernel(kernel, self._dimension, smooth(4 if method == "hermite" else 2, method))
        if levels > 1 and not (method == "hermite" and self.kernel.compact):
            raise SurfrecError("levels need method='hermite' and a compact kernel, such as 'wendland_c6'")
        least = self.kernel.min_degree
        self.degree = least + (least >= 0) if degree is None else as_integer(degree, "degree", least)
        if epsilon is not None:
            shape = as_positive(epsilon, "epsilon") * self._size
        elif self.kernel.scale_free or self.kernel.compact:
            shape = 1 / _COARSEST_SUPPORT if self.kernel.compact else 1.0
        else:
            raise SurfrecError(f"kernel {self.kernel.name!r} needs an epsilon")
        # A support that kept step with the spacing would not converge, so it shrinks as h^(1 - 2 / sigma),
        # for the kernel's Sobolev order sigma.
        shrinking = 2 ** (1 - 4 / (self.kernel.smoothness + self._dimension + 1))
        self._levels: list[_Level] = []
        for level in range(levels):
            rows = [
                _thinned(one.points, conditions[0].points, 2 ** (levels - 1 - level)) for one in conditions
            ]
            own = [one.take(chosen) for one, chosen in zip(conditions, rows, strict=True)]
            right = [
                given[chosen] - self._apply(one) for one, given, chosen in zip(own, data, rows, strict=True)
            ]
            basis = (
                own if method == "hermite" else [Functionals(VALUE, np.vstack([one.points for one in own]))]
            )
            self._levels.append(self._solved(own, np.vstack(right), basis, shape * shrinking**level))

    def _conditions(
        self, interior: ArrayLike, laplacian: ArrayLike, boundary: ArrayLike, values: ArrayLike,
        neumann: tuple[ArrayLike, ArrayLike, ArrayLike] | None,
    ) -> tuple[list[Functionals], list[np.ndarray]]:  # fmt: skip
        """The functionals of each kind of condition, and their (n_i, c) right-hand sides.

        Both are in coordinates in which the nodes' box has a half diagonal of 1.
        """
        inside = as_sites(interior, "interior")
        self._dimension = inside.shape[1]
        conditions = [
            Functionals(LAPLACIAN, inside),
            Functionals(VALUE, as_sites(boundary, "boundary", self._dimension)),
        ]
        given = {"laplacian": as_finite(laplacian, "laplacian"), "values": as_finite(values, "values")}
        if neumann is not None:
            if not isinstance(neumann, tuple | list) or len(neumann) != 3:
                raise SurfrecError("neumann must be (nodes, normals, derivatives)")
            nodes, normals = (as_sites(part, "neumann", self._dimension) for part in neumann[:2])
            if normals.shape != nodes.shape or not (lengths := np.linalg.norm(normals, axis=1)).all():
                raise SurfrecError("neumann needs a normal that is not zero for each of its nodes")
            conditions.append(Functionals(SLOPE, nodes, normals / lengths[:, None]))
            given["neumann's derivatives"] = as_finite(neumann[2], "neumann")
        every = np.vstack([one.points for one in conditions])
        require_distinct(every, "the nodes", "")
        self._middle, self._size = (
            (every.min(axis=0) + every.max(axis=0)) / 2,
            float(np.linalg.norm(np.ptp(every, axis=0))) / 2,
        )
        self._shape, data = max((array.shape[1:] for array in given.values()), key=len), []
        for one, (name, array) in zip(conditions, given.items(), strict=True):
            if array.ndim and array.shape != (shape := (len(one.points), *self._shape)):
                raise SurfrecError(f"{name} must be one number, or have shape {shape}, not {array.shape}")
            columns = np.broadcast_to(array, (len(one.points), *self._shape)).reshape(len(one.points), -1)
            data.append(columns * self._size**one.kind)
        return [one._replace(points=(one.points - self._middle) / self._size) for one in conditions], data

    def _solved(
        self, conditions: list[Functionals], right: np.ndarray, basis: list[Functionals], epsilon: float
    ) -> _Level:
        """The level in the span of `basis` that meets the `conditions` with (n, c) values `right`."""
        count, reach = len(right), 1 / epsilon if self.kernel.compact else np.inf
        self.fill = mean_neighbors(cKDTree(np.vstack([one.points for one in basis])), reach) / count
        require_memory(
            count**2 * min(150 * self.fill, 80), "use fewer nodes, or a compact kernel with levels"
        )
        blocks = [[applied(one, other, self.kernel, epsilon) for other in basis] for one in conditions]
        tail, side = (
            np.vstack([one.of_polynomials(self.degree) for one in group]) for group in (conditions, basis)
        )
        if np.linalg.matrix_rank(tail) < tail.shape[1] if tail.size else False:
            raise SurfrecError(
                f"the nodes are too few or too regular to fix polynomials of degree {self.degree}"
            )
        right = np.pad(right, [(0, tail.shape[1]), (0, 0)])
        if self.kernel.compact:
            matrix = sparse.block_array(blocks, format="csc")
            matrix = (
                sparse.block_array([[matrix, tail], [side.T, None]], format="csc") if tail.size else matrix
            )
        else:
            matrix = np.block([[np.block(blocks), tail], [side.T, np.zeros((tail.shape[1],) * 2)]])
        try:
            if self.fill < _DENSE_FILL:
                options = {"SymmetricMode": True}
                solution = splu(
                    matrix,
                    "MMD_AT_PLUS_A",
                    0.0 if basis is conditions and not tail.size else 0.1,
                    options=options,
                ).solve(right)
            else:
                with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
                    solution = linalg.solve(
                        matrix.toarray() if self.kernel.compact else matrix, right, assume_a="gen"
                    )
        except (RuntimeError, linalg.LinAlgError):
            raise SurfrecError(
                "the nodes give a singular system; remove those that nearly coincide"
            ) from None
        if not (missed := abs(matrix @ solution - right).max()) <= _MISSED * abs(right).max():
            message = (
                f"rounding leaves the conditions missed by {missed:.0e}; raise epsilon, or use fewer nodes"
            )
            warnings.warn(message, linalg.LinAlgWarning, stacklevel=3)
        *weights, polynomial = np.split(solution, np.cumsum([len(one.points) for one in basis]))
        return _Level(basis, epsilon, weights, polynomial)

    def _apply(self, functionals: Functionals) -> np.ndarray | float:
        """The (n, c) values of n functionals on the sum of the levels so far; 0 before the first level."""

        def piece(rows: np.ndarray) -> np.ndarray:
            own = functionals.take(rows)
            total = own.of_polynomials(self.degree) @ sum(level.tail for level in self._levels)
            for basis, epsilon, weights, _ in self._levels:
                total += sum(
                    applied(own, one, self.kernel, epsilon) @ part
                    for one, part in zip(basis, weights, strict=True)
                )
            return total

        if not self._levels:
            return 0.0
        return in_chunks(
            piece, np.arange(len(functionals.points)), self.fill * sum(map(len, self._levels[-1].weights))
        )

    def laplacian(self, x: ArrayLike) -> np.ndarray:
        """The (m, ...) Laplacian at (m, d) points. Between the nodes, it shows the equation's residual."""
        points = (self._points(x) - self._middle) / self._size
        return self._shaped(np.asarray(self._apply(Functionals(LAPLACIAN, points))) / self._size**2)

    def _evaluate(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        points = (x - self._middle) / self._size
        if not gradient:
            return np.asarray(self._apply(Functionals(VALUE, points)))
        ways = (np.broadcast_to(way, points.shape) for way in np.eye(self._dimension))
        return np.stack([self._apply(Functionals(SLOPE, points, way)) for way in ways], axis=-1) / self._size


def _thinned(points: np.ndarray, interior: np.ndarray, factor: int) -> np.ndarray:
    """The indices of a subset of (n, d) points, about `factor` times as far apart as the interior nodes."""
    if factor == 1:
        return np.arange(len(points))
    tree, kept, covered = cKDTree(points), [], np.zeros(len(points), bool)
    radius = 0.6 * factor * neighbor_radius(cKDTree(interior), 2 * points.shape[1])
    for row in range(len(points)):
        if not covered[row]:
            kept.append(row)
            covered[tree.query_ball_point(points[row], radius)] = True
    return np.array(kept)
