"""Wendland's Galerkin method for a Helmholtz problem (Fasshauer, "Meshfree Methods", section 9.2)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from surfrec.errors import SurfrecError
from surfrec.interpolate._base import Approximation, as_finite, as_integer, as_sites, as_weights, in_chunks
from surfrec.interpolate._linear.basis import Basis
from surfrec.interpolate._linear.systems import require_memory
from surfrec.interpolate._spacing import require_distinct
from surfrec.kernels import Kernel
from surfrec.kernels._names import usable_kernel
from surfrec.kernels._needs import positive_definite, smooth


class Galerkin(Approximation):
    """The u with -laplace(u) + u = f in a domain, and no derivative across its boundary.

    It is the sum of kernels that is nearest to the solution in the H1 norm. The domain is given by a
    quadrature rule, with several nodes for each centre. The boundary condition is natural, so it needs none.

    Args:
        nodes, weights: the rule's (n, d) points, and its weights: one number, or one for each point.
        source: (n, ...) values of f at the nodes.
        centers: (k, d) points. With several `epsilon`, a set of points for each level, coarsest first.
        epsilon: the shape parameter in 1 / length, or one for each level.
        kernel: a positive definite one that is at least C2.
        sweeps: how many times to fit the levels in turn, each to what the others leave. One sweep does not
            converge as the levels get finer; repeating it does.

    Attributes:
        kernel: as used.
    """

    def __init__(
        self,
        nodes: ArrayLike,
        weights: ArrayLike,
        source: ArrayLike,
        *,
        centers: ArrayLike | Sequence[ArrayLike],
        epsilon: ArrayLike,
        kernel: str | Kernel = "wendland",
        sweeps: int = 10,
    ):
        points, columns = self._accept(nodes, source)
        needs = positive_definite("Galerkin's method"), smooth(2, "Galerkin's method")
        self.kernel, shapes = usable_kernel(kernel, self._dimension, *needs), as_finite(epsilon, "epsilon")
        sets: Sequence[Any] = (
            [centers] if not shapes.ndim else centers if isinstance(centers, Sequence) else []
        )
        if shapes.ndim > 1 or len(sets) != shapes.size or not (shapes > 0).all():
            raise SurfrecError(
                "epsilon must be a positive number, or one for each of a list of sets of centers"
            )
        sweeps = as_integer(sweeps, "sweeps", 1) if len(sets) > 1 else 1
        roots = np.sqrt(np.tile(as_weights(weights, "weights", len(points)), 1 + self._dimension))
        # With values and derivatives at the nodes as rows, the weak form is a least-squares fit to (f, 0).
        rest = roots[:, None] * np.pad(columns, [(0, len(roots) - len(points)), (0, 0)])
        self._bases, levels = [], []
        for one, shape in zip(sets, shapes.ravel().tolist(), strict=True):
            require_distinct(own := as_sites(one, "centers", self._dimension), "centers", "")
            self._bases.append(basis := Basis(own, self.kernel, shape, -1, hermite=False))
            require_memory(50 * len(roots) * basis.row_entries, "use fewer nodes, or a compact kernel")
            scales = roots * np.where(np.arange(len(roots)) < len(points), 1, shape)
            rows = sparse.diags_array(scales) @ basis.radial(points, [None, *range(self._dimension)])
            try:
                stiffness = rows.T @ rows
                solve = (
                    splu(stiffness.tocsc()).solve
                    if basis.sparse
                    else partial(linalg.cho_solve, linalg.cho_factor(stiffness))
                )
            except (RuntimeError, linalg.LinAlgError):
                raise SurfrecError(
                    "the centers give a singular system; use more nodes, or raise epsilon"
                ) from None
            levels.append((rows, solve))
        self._weights = [np.zeros((basis.size, columns.shape[1])) for basis in self._bases]
        for _ in range(sweeps):
            for (rows, solve), total in zip(levels, self._weights, strict=True):
                total += (step := solve(rows.T @ rest))
                rest -= rows @ step

    def _evaluate(self, x: np.ndarray, gradient: bool) -> np.ndarray:
        axes: list[int | None] = [*range(self._dimension)] if gradient else [None]

        def piece(points: np.ndarray) -> np.ndarray:
            pairs = zip(self._bases, self._weights, strict=True)
            rows = np.sum(
                [basis.epsilon**gradient * (basis.radial(points, axes) @ own) for basis, own in pairs], axis=0
            )
            return np.stack(np.split(rows, len(axes)), axis=-1) if gradient else rows

        return in_chunks(piece, x, len(axes) * max(basis.row_entries for basis in self._bases))
