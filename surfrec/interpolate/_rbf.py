"""One radial basis function fit over all the sites."""

import math
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from surfrec.errors import SurfrecError
from surfrec.interpolate._base import (
    Approximation,
    as_finite,
    as_integer,
    as_positive,
    as_sites,
    as_weights,
    in_chunks,
)
from surfrec.interpolate._fast.iterative import BYTES_PER_SITE, GlobalFit, NotConvergedError
from surfrec.interpolate._linear.basis import Basis
from surfrec.interpolate._linear.epsilon import choose_epsilon
from surfrec.interpolate._linear.monomials import monomials
from surfrec.interpolate._linear.systems import (
    DenseSystem,
    LeastSquaresSystem,
    SparseSystem,
    fits_in_memory,
    require_memory,
    warn_if_digits_lost,
)
from surfrec.interpolate._spacing import require_distinct
from surfrec.kernels import Kernel
from surfrec.kernels._names import usable_kernel
from surfrec.kernels._needs import smooth

_ITERATIVE_FROM = 5000  # sites, from which a polyharmonic fit is solved iteratively


class RBF(Approximation):
    """s(x) = sum_j c_j phi(epsilon |x - y_j|) + p(x), with c orthogonal to the polynomials p.

    The system is sparse, and solved by preconditioned conjugate gradients, when the kernel's support
    is compact and holds under a tenth of more than 500 centres. A global kernel's is solved iteratively over
    a fast sum, in up to three dimensions, from 5,000 sites for a polyharmonic kernel, and for another once a
    dense matrix would not fit. It is dense otherwise. A `scipy.linalg.LinAlgWarning` says when the condition
    number of a dense or sparse one passes 1e14.

    Args:
        sites: (n, d) points, distinct unless there is smoothing.
        values: (n, ...) values at the sites.
        kernel: see `surfrec.kernels.get_kernel`.
        epsilon: the shape parameter, in 1 / length; a compact kernel's support is 1 / epsilon.
            "auto" minimises the leave-one-out error, or for a scale-free kernel is 2 / the sites'
            extent.
        degree: of p, or -1 for none. By default the least that the kernel needs, and at least 0.
        smoothing: added to the matrix's diagonal: one number, or one for each site. 0 interpolates.
        centers: (k, d) points y_j, at most as many as sites, to fit by least squares. By default
            the sites. `smoothing` then weighs the squared native norm against the squared misfit.
        gradients: (n, ..., d) gradients to match too (symmetric Hermite interpolation), which adds
            the kernel's derivatives to the basis. The kernel must be C2.
        solver: "direct" or "iterative", to overrule that choice for a global kernel.
        tolerance: how far the iterative solver may miss a value, as a share of the values' range.

    Attributes:
        kernel, epsilon, degree: as used.
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        kernel: str | Kernel = "thin_plate_spline",
        epsilon: float | Literal["auto"] = "auto",
        degree: int | None = None,
        smoothing: ArrayLike = 0.0,
        centers: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        solver: Literal["auto", "direct", "iterative"] = "auto",
        tolerance: float = 1e-7,
    ):
        points, columns = self._accept(sites, values)
        needs = [] if gradients is None else [smooth(2, "fitting gradients")]
        self.kernel = usable_kernel(kernel, self._dimension, *needs)
        self._interpolates = centers is None
        nodes = points if centers is None else as_sites(centers, "centers", self._dimension)
        self.degree = _checked_degree(degree, self.kernel, nodes)
        ridge = as_weights(smoothing, "smoothing", len(points))
        data = self._with_gradients(columns, gradients)
        if centers is None:
            require_distinct(points[ridge == 0], "sites", "; remove them or add smoothing")
        else:
            require_distinct(nodes, "centers", "")
            if len(nodes) > len(points):
                raise SurfrecError(f"centers must not outnumber the {len(points)} sites")
            if np.ptp(ridge):
                raise SurfrecError("smoothing must be one number when centers are given")

        if not (isinstance(epsilon, str) and epsilon == "auto"):
            self.epsilon = as_positive(epsilon, "epsilon")
        elif self.kernel.scale_free:
            self.epsilon = 2 / (float(np.ptp(points, axis=0).max()) or 1.0)
        elif centers is None:
            self.epsilon = choose_epsilon(points, data, self.kernel, self.degree, ridge)
        else:
            raise SurfrecError("epsilon must be a number when centers are given")

        self._basis = Basis(nodes, self.kernel, self.epsilon, self.degree, hermite=gradients is not None)
        self._ridge, self._fit = np.tile(ridge, len(data)), None
        tolerance = as_positive(tolerance, "tolerance")
        if _iterates(solver, self._basis, self._interpolates):
            try:
                self._fit = _global_fit(self._basis, columns, ridge, tolerance)
                self._coefficients = self._fit.coefficients
                return
            except NotConvergedError:
                if solver != "auto" or not fits_in_memory(_needed(len(points), self._basis)):
                    raise
        require_memory(_needed(len(points) * len(data), self._basis))
        right = np.vstack([data[0], *data[1:] / self.epsilon])
        terms = math.comb(self.degree + self._dimension, self._dimension)
        if centers is None:
            right = np.pad(right, [(0, terms), (0, 0)])
        else:
            self._system, right = _least_squares(self._basis, points, right, float(ridge[0]))
        self._coefficients = self._system.solve(right)[: self._basis.size + terms]
        advice = "add smoothing" if self.kernel.scale_free else "raise epsilon or add smoothing"
        warn_if_digits_lost(self._system.rough_condition, advice)

    @cached_property
    def _system(self) -> DenseSystem | SparseSystem | LeastSquaresSystem:
        """The interpolation system. After an iterative fit, it is formed only if something asks for it."""
        basis = self._basis
        require_memory(_needed(basis.size, basis))
        matrix, tail = basis.radial(basis.centers, basis.axes), basis.tail(basis.centers, basis.axes)
        if basis.sparse:
            return SparseSystem(matrix + sparse.diags_array(self._ridge, format="csr"), tail)
        matrix[np.diag_indices_from(matrix)] += self._ridge
        return DenseSystem(matrix, tail)

    def condition_number(self) -> float:
        """The 2-norm condition number of the system that was solved, polynomial rows included."""
        return self._system.condition_number()

    def power_function(self, x: ArrayLike) -> np.ndarray:
        """P(x) = sqrt(phi(0) - b(x)' A^-1 b(x)) at (m, d) points, where b(x) is the basis at x.

        It bounds the error for any f in the kernel's native space: |f - s| <= P(x) |f| (Xu and Liu,
        Theorem 4). With smoothing it is the kriging standard deviation. Each point costs one solve.
        """
        if not self._interpolates:
            raise SurfrecError("the power function is not defined for a least-squares fit on centers")
        if self.degree < self.kernel.min_degree:
            raise SurfrecError(f"the power function needs a degree of at least {self.kernel.min_degree}")
        points = self._points(x)
        squares = np.full(len(points), self.kernel(0.0))
        step = max(1, 2**21 // self._basis.size)
        for start in range(0, len(points), step):
            part = points[start : start + step]
            radial = self._basis.radial(part, [None])
            b = np.hstack(
                [radial.toarray() if self._basis.sparse else radial, self._basis.tail(part, [None])]
            )
            squares[start : start + step] -= np.einsum("ij,ji->i", b, self._system.solve(b.T))
        return np.sqrt(np.maximum(squares, 0))

    def _with_gradients(self, columns: np.ndarray, gradients: ArrayLike | None) -> np.ndarray:
        """(1, n, c) values, or (1 + d, n, c) values and derivatives."""
        if gradients is None:
            return columns[None]
        slopes, shape = as_finite(gradients, "gradients"), (len(columns), *self._shape, self._dimension)
        if slopes.shape != shape:
            raise SurfrecError(f"gradients must have shape {shape}, not {slopes.shape}")
        return np.stack([columns, *np.moveaxis(slopes.reshape(*columns.shape, -1), -1, 0)])

    def _evaluate(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        basis = self._basis
        axes: list[int | None] = [*range(self._dimension)] if gradient else [None]
        radial, tail = np.split(self._coefficients, [basis.size])

        sums = self._fit.sums(x, radial, gradient) if self._fit else None

        def piece(points: np.ndarray) -> np.ndarray:
            rows = basis.tail(points, axes) @ tail
            if sums is None:
                rows += basis.radial(points, axes) @ radial
            return self.epsilon * np.stack(np.split(rows, len(axes)), axis=-1) if gradient else rows

        return in_chunks(piece, x, basis.row_entries * len(axes)) if sums is None else sums + piece(x)


def _iterates(solver: str, basis: Basis, interpolates: bool) -> bool:
    """Whether to use the iterative solver. Asking for it where it cannot work is refused."""
    if solver not in ("auto", "direct", "iterative"):
        raise SurfrecError(f"solver must be auto, direct or iterative, not {solver!r}")
    kernel, (count, dimension) = basis.kernel, basis.centers.shape
    able = interpolates and len(basis.axes) == 1 and dimension <= 3 and not kernel.compact
    able &= basis.degree >= kernel.min_degree
    if solver == "iterative" and not able:
        raise SurfrecError(
            "solver='iterative' needs a global kernel with its usual degree, at most three dimensions, and"
            " neither centers nor gradients"
        )
    large = count >= _ITERATIVE_FROM if kernel.scale_free else not fits_in_memory(_needed(count, basis))
    return able and (solver == "iterative" or (solver == "auto" and large))


def _global_fit(basis: Basis, values: np.ndarray, ridge: np.ndarray, tolerance: float) -> GlobalFit:
    require_memory(basis.size * BYTES_PER_SITE[basis.centers.shape[1]])
    return GlobalFit(basis, values, ridge, tolerance)


def _least_squares(
    basis: Basis, sites: np.ndarray, right: np.ndarray, smoothing: float
) -> tuple[LeastSquaresSystem | SparseSystem, np.ndarray]:
    """The system and right-hand side that fit `basis` to the values `right` at (n, d) sites."""
    matrix, tail = basis.radial(sites, basis.axes), basis.tail(sites, basis.axes)
    side = basis.tail(basis.centers, basis.axes)
    penalty = smoothing * basis.radial(basis.centers, basis.axes) if smoothing else None
    if not basis.sparse:
        return LeastSquaresSystem(matrix, tail, side, penalty), right
    # The normal equations, with Lagrange multipliers for the side conditions as the last unknowns.
    normal = matrix.T @ matrix if penalty is None else matrix.T @ matrix + penalty
    if not normal.diagonal().all():
        raise SurfrecError("centers: one has no site within its support; remove it, or add smoothing")
    count = tail.shape[1]
    system = SparseSystem(
        normal.tocsr(), np.hstack([matrix.T @ tail, side]), np.pad(tail.T @ tail, (0, count))
    )
    return system, np.vstack([matrix.T @ right, tail.T @ right, np.zeros((count, right.shape[1]))])


def _checked_degree(degree: int | None, kernel: Kernel, centers: np.ndarray) -> int:
    # A kernel that asks only for a constant has a regular matrix without it too (Micchelli).
    least = kernel.min_degree if kernel.min_degree > 0 else -1
    name = f"degree, for kernel {kernel.name!r},"
    degree = max(kernel.min_degree, 0) if degree is None else as_integer(degree, name, least)
    if degree > 0:
        terms = math.comb(degree + centers.shape[1], degree)
        if len(centers) < terms:
            raise SurfrecError(f"degree {degree} needs at least {terms} points, not {len(centers)}")
        half = np.ptp(centers, axis=0) / 2
        unit = (centers - centers.min(axis=0) - half) / np.where(half > 0, half, 1)
        if np.linalg.matrix_rank(monomials(unit, degree)) < terms:
            raise SurfrecError(
                f"degree {degree} is too high: the points lie on a line, a plane or another zero set"
                " of such a polynomial"
            )
    return degree


def _needed(rows: int, basis: Basis) -> float:
    """The peak bytes for a system of so many rows, with the copies that assembly and factorisation make."""
    return rows * basis.row_entries * (100 if basis.sparse else 40)
