"""The linear systems behind an RBF: dense, sparse, and dense least squares."""

import warnings
from collections.abc import Callable

import numpy as np
import psutil
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh

from surfrec.errors import SurfrecError
from surfrec.interpolate._linear.basis import Matrix

CONDITION_LIMIT = 1e14
_ALL_EIGENVALUES = 1500  # rows, up to which the condition number comes from all the eigenvalues
_PRECONDITIONER_ENTRIES = 16  # in each row of the preconditioner's factor
_SINGULAR = "sites give a singular system; raise epsilon or smoothing, or remove sites that nearly coincide"


def warn_if_digits_lost(condition: float, advice: str) -> None:
    """Warn of a large condition number. The warning points at the line that called the constructor."""
    if condition > CONDITION_LIMIT:
        warnings.warn(
            f"the condition number is about {condition:.0e}, so the coefficients have lost nearly all"
            f" their digits; {advice}",
            linalg.LinAlgWarning,
            stacklevel=3,
        )


def fits_in_memory(size: float) -> bool:
    return bool(size <= psutil.virtual_memory().total)


def require_memory(
    size: float, advice: str = "use a compact kernel with a larger epsilon, or PartitionOfUnity"
) -> None:
    if not fits_in_memory(size):
        raise SurfrecError(f"sites: this system needs about {size / 1e9:,.0f} GB of memory; {advice}")


class DenseSystem:
    """The symmetric system [[A, B], [B', 0]], by LU factorisation.

    Attributes:
        rough_condition: LAPACK's estimate of the condition number, in the 1-norm.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray):
        self._matrix = np.block([[a, b], [b.T, np.zeros((b.shape[1],) * 2)]])
        self._lu, self._pivots, zero_pivot = linalg.lapack.dgetrf(self._matrix)
        reciprocal = 0 if zero_pivot else linalg.lapack.dgecon(self._lu, linalg.norm(self._matrix, 1))[0]
        self.rough_condition = 1 / reciprocal if reciprocal > 0 else np.inf

    def solve(self, right: np.ndarray) -> np.ndarray:
        if self.rough_condition == np.inf:
            raise SurfrecError(_SINGULAR)
        return linalg.lu_solve((self._lu, self._pivots), right, check_finite=False)

    def condition_number(self) -> float:
        if len(self._matrix) > _ALL_EIGENVALUES:
            return _lanczos_condition(self._matrix, self.solve, 1e-7)
        return _spread(abs(linalg.eigvalsh(self._matrix)))


class SparseSystem:
    """The symmetric system [[A, B], [B', C]] with A sparse and positive definite, and B narrow.

    A is solved by preconditioned conjugate gradients, and the rest through its Schur complement.

    Attributes:
        rough_condition: an estimate of A's condition number from the preconditioner, usually low.
    """

    def __init__(self, a: sparse.csr_array, b: np.ndarray, c: np.ndarray | None = None):
        self._a, self._b = a, b
        self._c = np.zeros((b.shape[1],) * 2) if c is None else c
        factor = inverse_factor(a)
        self._preconditioner = LinearOperator(a.shape, lambda v: factor.T @ (factor @ v), dtype=float)
        self.rough_condition = float(abs(a).sum(axis=1).max() * factor.diagonal().max() ** 2)
        self._solved_b = self._solve_a(b)
        self._schur = self._c - b.T @ self._solved_b

    def solve(self, right: np.ndarray) -> np.ndarray:
        top = self._solve_a(right[: len(self._b)])
        bottom = np.linalg.solve(self._schur, right[len(self._b) :] - self._b.T @ top)
        return np.vstack([top - self._solved_b @ bottom, bottom])

    def _solve_a(self, right: np.ndarray) -> np.ndarray:
        result = np.empty(right.shape)
        for index, column in enumerate(right.T):
            result[:, index], failed = cg(self._a, column, rtol=1e-12, maxiter=5000, M=self._preconditioner)
            if failed:
                raise SurfrecError("conjugate gradients did not converge; raise epsilon or smoothing")
        return result

    def condition_number(self) -> float:
        whole = sparse.block_array([[self._a, self._b], [self._b.T, self._c]], format="csr")
        return _lanczos_condition(whole, self.solve, 1e-4)


def _lanczos_condition(matrix: Matrix, solve: Callable[[np.ndarray], np.ndarray], tolerance: float) -> float:
    """The norm of a symmetric matrix times that of its inverse."""
    inverse = LinearOperator(matrix.shape, lambda v: solve(v.reshape(-1, 1)), dtype=float)
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    norms = [eigsh(m, 1, v0=start, tol=tolerance, return_eigenvectors=False) for m in (matrix, inverse)]
    return float(abs(np.prod(norms)))


def inverse_factor(a: sparse.csr_array) -> sparse.csr_array:
    """A sparse G with G'G close to the inverse of the positive definite A (a factorised inverse).

    Each row solves a small system on the unknowns most strongly tied to its own among those that
    come earlier. The order is random, so early rows link distant sites and carry the smooth modes.
    """
    size, width = a.shape[0], _PRECONDITIONER_ENTRIES
    if not (a.diagonal() > 0).all():
        raise SurfrecError(_SINGULAR)
    rank, scale, entries = np.random.default_rng(0).permutation(size), np.sqrt(a.diagonal()), a.tocoo()
    earlier = rank[entries.col] < rank[entries.row]
    rows, columns = entries.row[earlier], entries.col[earlier]
    strength = abs(entries.data[earlier]) / (scale[rows] * scale[columns])
    columns = columns[np.argsort(rows - strength / 2, kind="stable")]
    place = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    pattern = np.repeat(np.arange(size)[:, None], width, axis=1)
    pattern[rows[place < width], place[place < width]] = columns[place < width]
    used = np.c_[np.ones(size, bool), pattern[:, 1:] != pattern[:, :1]]

    factor, (i, j) = np.empty(pattern.shape), np.triu_indices(width, 1)
    a.sum_duplicates()  # sorted rows make the look-ups below binary searches
    for part in np.array_split(np.arange(size), min(8, 1 + size // 4096)):
        found = a[pattern[part][:, i].ravel(), pattern[part][:, j].ravel()].reshape(len(part), -1)
        weights = used[part] / scale[pattern[part]]
        local = np.tile((1 + 1e-14) * np.eye(width), (len(part), 1, 1))
        local[:, i, j] = local[:, j, i] = found * weights[:, i] * weights[:, j]
        solved = np.linalg.solve(local, np.eye(width)[0])
        factor[part] = weights * solved / np.sqrt(abs(solved[:, :1]))
    return sparse.csr_array((factor[used], (np.nonzero(used)[0], pattern[used])), a.shape)


class LeastSquaresSystem:
    """Minimise |A c + B d - f|^2 + c' R c subject to S' c = 0, through the singular values.

    Attributes:
        rough_condition: the condition number itself, which the factorisation gives for nothing.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray, side: np.ndarray, penalty: np.ndarray | None):
        self._free = linalg.qr(side)[0][:, side.shape[1] :] if side.size else np.eye(len(side))
        design = np.hstack([a @ self._free, b])
        if penalty is not None:
            squares, vectors = np.linalg.eigh(self._free.T @ penalty @ self._free)
            root = (vectors * np.sqrt(np.maximum(squares, 0))).T
            design = np.vstack([design, np.pad(root, [(0, 0), (0, b.shape[1])])])
        self._left, self._singular, self._right = linalg.svd(design, full_matrices=False)
        self.rough_condition = _spread(self._singular)

    def solve(self, right: np.ndarray) -> np.ndarray:
        kept = self._singular > np.finfo(float).eps * self._singular[0]
        result = self._right[kept].T @ (self._left[: len(right), kept].T @ right / self._singular[kept, None])
        count = self._free.shape[1]
        return np.vstack([self._free @ result[:count], result[count:]])

    def condition_number(self) -> float:
        return self.rough_condition


def _spread(magnitudes: np.ndarray) -> float:
    """The ratio of the largest magnitude to the smallest."""
    return float(magnitudes.max() / magnitudes.min()) if magnitudes.min() > 0 else np.inf
