import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from surfrec import SurfrecError
from surfrec.interpolate import fill_distance, separation_distance


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_grid(dimension):
    sites = np.indices([4] * dimension).reshape(dimension, -1).T
    assert separation_distance(sites) == 0.5
    assert fill_distance(sites) == pytest.approx(np.sqrt(dimension) / 2, rel=1e-4)


def test_random_sites_against_brute_force(rng):
    sites, grid = rng.random((40, 2)), np.mgrid[0:1:201j, 0:1:201j].reshape(2, -1).T
    sampled = cdist(grid, sites).min(axis=1).max()
    assert sampled / 1.0001 <= fill_distance(sites, [[0, 0], [1, 1]]) <= sampled + np.sqrt(2) / 400
    assert separation_distance(sites) == pytest.approx(pdist(sites).min() / 2)


def test_one_site():
    assert fill_distance([[1, 2]]) == 0
    with pytest.raises(SurfrecError, match="two points"):
        separation_distance([[1, 2]])
    with pytest.raises(SurfrecError, match="bounds"):
        fill_distance([[1, 2]], [[1, 1], [0, 0]])
