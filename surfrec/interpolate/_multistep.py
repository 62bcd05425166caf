"""Multilevel residual fitting on levels that the caller chooses, by any method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surfrec.errors import SurfrecError
from surfrec.interpolate._base import Approximation, as_finite, as_integer
from surfrec.interpolate._rbf import RBF


class Multistep(Approximation):
    """s = s_1 + ... + s_L, where s_k fits what s_1 to s_(k-1) leave on the k-th subset of the sites.

    With a support that shrinks as the subsets grow, each system stays sparse and the sum still
    converges (Fasshauer, "Meshfree Methods", section 8.2). `Multilevel` chooses the subsets and
    supports itself, and is faster.

    Args:
        sites: (n, d) points.
        values: (n, ...) values at the sites.
        subsets: for each level, coarsest first, the indices or the mask of its sites.
        epsilon: the shape parameter of each level.
        method: `RBF`, `Shepard` or `MovingLeastSquares`.
        options: passed to `method` at every level.

    Attributes:
        levels: how many there are.
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        subsets: Sequence[ArrayLike],
        epsilon: ArrayLike,
        method: Callable[..., Approximation] = RBF,
        **options: Any,
    ):
        points, columns = self._accept(sites, values)
        self.levels, epsilons = len(subsets), as_finite(epsilon, "epsilon")
        if not self.levels:
            raise SurfrecError("subsets is empty")
        if epsilons.shape != (self.levels,):
            raise SurfrecError(f"epsilon must have one number for each of the {self.levels} subsets")
        if "gradients" in options:
            raise SurfrecError("gradients cannot be fitted level by level; use RBF")
        self._steps: list[Approximation] = []
        for subset, shape in zip(subsets, epsilons, strict=True):
            try:
                rows = np.arange(len(points))[np.asarray(subset)]
            except IndexError as error:
                raise SurfrecError(
                    f"subsets must hold indices or masks of the {len(points)} sites"
                ) from error
            residual = columns[rows] - sum(step(points[rows]) for step in self._steps)
            self._steps.append(method(points[rows], residual, epsilon=shape, **options))

    def __call__(self, x: ArrayLike, *, level: int | None = None) -> np.ndarray:
        """The (m, ...) values at (m, d) points of the first `level` levels, by default all."""
        return self._shaped(self._evaluate(self._points(x), False, level))

    def gradient(self, x: ArrayLike, *, level: int | None = None) -> np.ndarray:
        """The (m, ..., d) gradient at (m, d) points of the first `level` levels, by default all."""
        return self._shaped(self._evaluate(self._points(x), True, level))

    def _evaluate(self, x: np.ndarray, gradient: bool, level: int | None = None) -> np.ndarray:
        count = self.levels if level is None else as_integer(level, "level", 1, self.levels)
        return np.sum([step._evaluate(x, gradient) for step in self._steps[:count]], axis=0)
