"""The preconditioner, beside the dense inverse."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from surfrec.interpolate._fast.cardinal import cardinal_factor
from surfrec.kernels import get_kernel


@pytest.mark.parametrize(
    "dimension, name, degree", [(2, "thin_plate_spline", 1), (3, "linear", 0), (2, "matern", -1)]
)
def test_with_every_neighbour_the_preconditioner_is_the_inverse(dimension, name, degree):
    sites, kernel = np.random.default_rng(0).random((30, dimension)), get_kernel(name)
    factor = cardinal_factor(sites, kernel, degree, np.full(30, 0.01), 30).toarray()
    tail = np.c_[np.ones(30), sites][:, : [0, 1, 1 + dimension][degree + 1]]
    whole = np.block([[kernel(cdist(sites, sites)) + 0.01 * np.eye(30), tail], [tail.T, 0 * tail.T @ tail]])
    assert factor.T @ factor == pytest.approx(np.linalg.inv(whole)[:30, :30], abs=1e-7)
