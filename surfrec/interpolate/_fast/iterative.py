"""One global spline through many sites: conjugate gradients over a fast sum."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from surfrec.errors import SurfrecError
from surfrec.interpolate._base import in_chunks
from surfrec.interpolate._fast.cardinal import cardinal_factor
from surfrec.interpolate._fast.summation import FastSum
from surfrec.interpolate._linear.basis import Basis

BYTES_PER_SITE = {1: 1500, 2: 2000, 3: 5000}

# By dimension, the fast sum's orders. The next is tried if direct sums show that one is too coarse.
# For each, the FFT's length of 2 * order - 1 has only small factors.
_ORDERS = {1: (13, 17), 2: (11, 13, 17), 3: (8, 11)}
_NEIGHBOURS = {1: 12, 2: 30, 3: 56}  # by dimension, the entries in each row of the preconditioner's factor
_STEPS, _RESTARTS = 150, 4  # of conjugate gradients
# The preconditioner's ridge, as a share of the fast sum's error. Less lets close sites stall the solve.
_FLOOR = 1e-3
_MARGIN = 8  # the residual's norm is reduced this many times more than its largest entry needs to be
_CHECKED = 64  # sites at which the fast sum is compared with a direct one
_DIRECT = 100  # fewer targets than this are summed directly


class NotConvergedError(SurfrecError):
    """The iterations did not reach the tolerance."""


class GlobalFit:
    """The `coefficients` that meet (n, c) values within `tolerance` times each column's range.

    Attributes:
        iterations: how many products with the matrix that took.
    """

    def __init__(self, basis: Basis, values: np.ndarray, ridge: np.ndarray, tolerance: float):
        sites, dimension = basis.centers, basis.centers.shape[1]
        self._basis, self._ridge, self.iterations = basis, ridge, 0
        self._orders = list(_ORDERS[dimension])
        self._polynomials, upper = np.linalg.qr(basis.tail(sites, [None]))
        width = max(_NEIGHBOURS[dimension], 3 * len(upper))
        self._sum = FastSum(sites, sites, self._radial, self._orders[0])
        # What differs between very close sites is lost in the fast sum's error, and must not be magnified.
        trial = np.random.default_rng(0).standard_normal(len(sites))
        floor = _FLOOR * self._sum_error(trial, self._sum(trial))
        self._factor = cardinal_factor(sites, self._radial, basis.degree, ridge + floor, width)
        # The polynomials take any offset exactly. Without them, the range runs from zero.
        offset = values.min(axis=0) if len(upper) else 0.0
        bounds = tolerance / 2 * abs(values - offset).max(axis=0)
        weights, rests = zip(*map(self._solved, (values - offset).T, bounds), strict=True)
        tail = np.linalg.solve(upper, self._polynomials.T @ (np.transpose(rests) + offset))
        self.coefficients = np.vstack([np.transpose(weights), tail])
        del self._factor, self._sum, self._polynomials

    def _radial(self, r: np.ndarray) -> np.ndarray:
        return self._basis.kernel(self._basis.epsilon * r)

    def _slope(self, r: np.ndarray) -> np.ndarray:
        """phi' / r, and 0 where two points coincide."""
        slopes = self._basis.epsilon * self._basis.kernel.derivative(self._basis.epsilon * r)
        return slopes / np.where(r > 0, r, np.inf)

    def _without_polynomials(self, vector: np.ndarray) -> np.ndarray:
        """An (n,) vector less its projection on the polynomials at the sites."""
        return vector - self._polynomials @ (self._polynomials.T @ vector)

    def _product(self, weights: np.ndarray) -> np.ndarray:
        self.iterations += 1
        return self._sum(weights) + self._ridge * weights

    def _sum_error(self, weights: np.ndarray, sums: np.ndarray) -> float:
        """The largest error of the fast (n,) `sums` of (n,) `weights`, at a few of the sites."""
        sites = self._basis.centers
        rows = np.linspace(0, len(sites) - 1, _CHECKED).astype(int)
        direct = in_chunks(lambda x: self._basis.radial(x, [None]) @ weights, sites[rows], len(sites))
        return float(abs(direct - sums[rows]).max())

    def _solved(self, values: np.ndarray, bound: float) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) weights that meet (n,) values within twice `bound`, and the (n,) polynomial part."""
        sites, shape = self._basis.centers, (len(values),) * 2
        matrix = LinearOperator(shape, lambda v: self._without_polynomials(self._product(v)), dtype=float)
        inverse = LinearOperator(
            shape, lambda v: self._without_polynomials(self._factor.T @ (self._factor @ v)), dtype=float
        )
        weights, rest, worst = np.zeros(len(values)), values, np.inf
        for _ in range(_RESTARTS + len(self._orders)):
            before, worst = worst, float(abs(misses := self._without_polynomials(rest)).max())
            if worst <= bound:
                worst += self._sum_error(weights, values - rest - self._ridge * weights)
                if worst <= 2 * bound:
                    return weights, rest
                if len(self._orders) == 1:
                    break
                del self._orders[0], self._sum
                self._sum, worst = FastSum(sites, sites, self._radial, self._orders[0]), np.inf
            elif not worst < before / 2:
                break
            else:
                # cg stops on the residual's norm, but the tolerance is on its largest entry.
                share = bound / worst / _MARGIN
                weights = weights + cg(matrix, misses, rtol=share, maxiter=_STEPS, M=inverse)[0]
            rest = values - self._product(weights)
        raise NotConvergedError(
            f"the iterations did not converge: after {self.iterations} the fit misses a site by"
            f" {worst:.1e}, not {2 * bound:.1e};"
            " raise tolerance, add smoothing, or choose a less smooth kernel"
        )

    def sums(self, x: np.ndarray, weights: np.ndarray, gradient: bool) -> np.ndarray | None:
        """The radial part: (m, c) values or (m, c, d) gradients. None if summing directly is as fast."""
        if len(x) < _DIRECT:
            return None
        sites, order = self._basis.centers, self._orders[0]
        plans = (
            (FastSum(x, sites, self._slope, order + 1, axis) for axis in range(x.shape[1]))
            if gradient
            else [FastSum(x, sites, self._radial, order)]
        )
        found = np.array([[plan(column) for column in weights.T] for plan in plans]).T
        return found if gradient else found[..., 0]
