"""Least squares under equalities that are taken on one at a time, each only if the data agrees with it.

Taking one on is a Kalman update by a measurement without error. Its chi-squared says how much worse all the
fits would become, given the equalities that already hold.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

Equality = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Of two items' values: numbers that are zero when it holds."""

_CHANCE, _PER_EQUATION = 12.0, 3.0  # chi-squared that noise exceeds about once in ten thousand times
_SLOP = 3e-7  # given to each equation until the end, so that one that follows from others changes nothing
_RANK, _FARTHEST = 1e-5, 3.0  # the least singular value that counts; a step, in standard errors
_STEP, _EXACT, _ROUNDS = 1e-6, 1e-14, 6


class Adjustment:
    """(n, k) `values`. Each row errs by its (k, j) matrix of `roots` times j independent unit errors."""

    def __init__(self, values: np.ndarray, roots: list[np.ndarray]) -> None:
        self.values, self._roots = values.copy(), block_diag(*roots)
        self._covariance = self._roots @ self._roots.T
        self._held: list[tuple[int, int, Equality]] = []

    def offer(self, a: int, b: int, equality: Equality, slack: float) -> bool:
        """Make an equality hold between two rows, unless that costs more than chance and the `slack`."""
        columns, misses, slopes = self._linearised(a, b, equality)
        shared = slopes @ self._covariance[columns]
        weights = np.linalg.inv(shared[:, columns] @ slopes.T + _SLOP**2 * np.eye(len(misses)))
        if not misses @ weights @ misses < _CHANCE + _PER_EQUATION * len(misses) + slack:
            return False
        tied = np.flatnonzero(shared.any(axis=0))
        gain = shared[:, tied].T @ weights
        self.values.ravel()[tied] -= gain @ misses
        self._covariance[np.ix_(tied, tied)] -= gain @ shared[:, tied]
        self._held.append((a, b, equality))
        return True

    def exact(self) -> np.ndarray:
        """The values, once Newton's method has made the equalities hold to rounding."""
        factors = None
        for _ in range(_ROUNDS if self._held else 0):
            parts = [self._linearised(*held) for held in self._held]
            if abs(misses := np.concatenate([part[1] for part in parts])).max() < _EXACT:
                break
            rows = np.vstack([slopes @ self._roots[columns] for columns, _, slopes in parts])
            sizes = np.linalg.norm(rows, axis=1) + _SLOP / 100
            if factors is None:
                left, gains, right = np.linalg.svd(rows / sizes[:, None], full_matrices=False)
                factors = left.T / sizes, np.where(gains > _RANK * gains[0], gains, np.inf), right.T
            steps = factors[0] @ misses / factors[1]
            # Equalities that nearly follow from each other would turn a trace of a miss into a large move.
            steps[abs(steps) > _FARTHEST] = 0
            self.values -= (self._roots @ (factors[2] @ steps)).reshape(self.values.shape)
        return self.values

    def _linearised(self, a: int, b: int, equality: Equality) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        width, both = self.values.shape[1], self.values[[a, b]]
        misses = equality(*both)
        steps = _STEP * np.eye(2 * width).reshape(-1, 2, width)
        slopes = np.array([equality(*(both + step)) - misses for step in steps]).T / _STEP
        return (np.array([[a], [b]]) * width + np.arange(width)).ravel(), misses, slopes
