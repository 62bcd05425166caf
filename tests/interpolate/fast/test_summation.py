"""The fast sum, beside a direct one."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from surfrec.interpolate._fast.summation import FastSum
from surfrec.kernels import get_kernel


@pytest.mark.parametrize("dimension, count", [(1, 3000), (2, 4000), (3, 7000)])
@pytest.mark.parametrize("name", ["thin_plate_spline", "linear", "multiquadric"])
@pytest.mark.parametrize("power", [1, 5], ids=["even", "clustered"])
def test_the_fast_sum_is_the_direct_one(dimension, count, name, power):
    rng, kernel = np.random.default_rng(dimension), get_kernel(name)
    y, weights = rng.random((count, dimension)) ** power + 1000, rng.normal(size=count)
    x = np.vstack([y, rng.normal(1000, 2, (300, dimension)), np.full((1, dimension), -4000.0)])
    plan, rows = FastSum(x, y, kernel, 9), np.r_[:200, count : len(x)]
    matrix = kernel(cdist(x[rows], y))
    assert (abs(plan(weights)[rows] - matrix @ weights) < 1e-7 * abs(matrix) @ abs(weights)).all()
    assert plan._far
