import numpy as np
import pytest
from scipy.spatial.distance import cdist

from surfrec import SurfrecError
from surfrec.interpolate import MovingLeastSquares, Shepard
from surfrec.kernels import get_kernel

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("kernel", ["wendland", "gaussian"])
def test_agrees_with_a_weighted_fit_at_each_point(rng, kernel):
    sites, values, x = rng.random((200, 2)), rng.random(200), rng.random((9, 2))
    weights = get_kernel(kernel)(3 * cdist(x, sites))
    assert Shepard(sites, values, kernel=kernel, epsilon=3)(x) == pytest.approx(
        weights @ values / weights.sum(1)
    )
    expected = [
        np.linalg.lstsq(root[:, None] * np.c_[np.ones(200), sites - point], root * values)[0][0]
        for point, root in zip(x, np.sqrt(weights), strict=True)
    ]
    assert MovingLeastSquares(sites, values, kernel=kernel, epsilon=3)(x) == pytest.approx(expected)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_reproduces_polynomials_and_has_its_gradient(rng, wave, differences, dimension, degree):
    sites, x = rng.random((400, dimension)), 0.2 + 0.6 * rng.random((20, dimension))
    fitted = MovingLeastSquares(sites, np.c_[sites.sum(axis=1) ** degree, wave(sites)], degree=degree)
    assert fitted(x)[:, 0] == pytest.approx(x.sum(axis=1) ** degree)
    assert fitted.gradient(x) == pytest.approx(differences(fitted, x, 1e-7), abs=1e-6)


def test_with_too_few_sites_in_reach_the_degree_drops():
    fitted = MovingLeastSquares([[0, 0], [5, 0]], [3, 7], epsilon=1)
    assert fitted([[0.2, 0.1], [9, 9]]) == pytest.approx([3, 7], rel=1e-3)
    assert fitted([[-9, 9]]) == 3
    assert not fitted.gradient([[9, 9]]).any()
    assert fitted(np.empty((0, 2))).shape == (0,)


def test_a_growing_kernel_is_no_weight():
    with pytest.raises(SurfrecError, match="weight"):
        Shepard([0, 1], [0, 1], kernel="multiquadric")
