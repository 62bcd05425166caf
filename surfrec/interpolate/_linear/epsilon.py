"""Choosing the shape parameter by leave-one-out cross-validation."""

import numpy as np
from scipy.spatial import cKDTree

from surfrec.errors import SurfrecError
from surfrec.interpolate._linear.basis import SPARSE_FROM, Basis
from surfrec.interpolate._linear.systems import CONDITION_LIMIT, DenseSystem
from surfrec.interpolate._spacing import neighbor_radius
from surfrec.kernels import Kernel

# Beyond this many sites a compact kernel is kept narrow enough for a sparse matrix.
_DENSE_SITES = 4000
_WIDEST_SUPPORT = 200  # sites within that narrow support


def leave_one_out(system: DenseSystem, right: np.ndarray) -> np.ndarray:
    """The error at each row of the fit made without that row: c_i / (A^-1)_ii (Rippa's formula)."""
    inverse = system.solve(np.eye(len(right)))
    return inverse @ right / np.diag(inverse)[:, None]


def choose_epsilon(
    sites: np.ndarray, data: np.ndarray, kernel: Kernel, degree: int, smoothing: np.ndarray
) -> float:
    """The epsilon with the least leave-one-out error among those whose system keeps some digits.

    `data` is (1, n, c) values, or (1 + d, n, c) values and derivatives. Large sets are judged on a
    few clusters of neighbouring sites, which keep the spacing that epsilon has to suit.
    """
    tree = cKDTree(sites)
    clusters = [np.arange(len(sites))]
    if data[..., 0].size > SPARSE_FROM:
        seeds = sites[tree.indices[len(sites) // 8 :: len(sites) // 4 + 1]]
        clusters = list(tree.query(seeds, np.arange(max(2, 300 // len(data))) + 1)[1])

    def cost(epsilon: float) -> float:
        total = 0.0
        for rows in clusters:
            basis = Basis(sites[rows], kernel, epsilon, degree, hermite=len(data) > 1)
            matrix = basis.radial(sites[rows], basis.axes) + np.diag(np.tile(smoothing[rows], len(data)))
            tail = basis.tail(sites[rows], basis.axes)
            system = DenseSystem(matrix, tail)
            # The whole set is worse conditioned than a cluster of it.
            if system.rough_condition > CONDITION_LIMIT / 10 * (len(rows) / len(sites)) ** 2:
                return np.inf
            right = np.vstack([data[0, rows], *data[1:, rows] / epsilon])
            with np.errstate(divide="ignore", invalid="ignore"):  # the polynomials may need every site
                errors = leave_one_out(system, np.pad(right, [(0, tail.shape[1]), (0, 0)]))
            total += float(np.square(np.nan_to_num(errors[: len(rows)], posinf=0, neginf=0)).sum())
        return total

    sharpest = 2 / neighbor_radius(tree, 2)
    flattest = 0.05 / (float(np.linalg.norm(tree.maxes - tree.mins)) or 1.0)
    if kernel.compact and len(sites) > _DENSE_SITES:
        flattest = 1 / neighbor_radius(tree, _WIDEST_SUPPORT)
    coarse = np.geomspace(sharpest, flattest, 12)
    costs = [cost(epsilon) for epsilon in coarse]
    best = int(np.argmin(costs))
    if costs[best] == np.inf:
        raise SurfrecError("epsilon='auto' found no stable system; give epsilon, or add smoothing")
    fine = np.geomspace(coarse[max(best - 1, 0)], coarse[min(best + 1, len(coarse) - 1)], 9)
    return float(min(fine, key=cost))
