import numpy as np
import pytest

from surfrec import SurfrecError
from surfrec.interpolate import RBF, MovingLeastSquares, Multistep, Shepard

INDICES = np.mgrid[:33, :33].reshape(2, -1).T
SITES = INDICES / 32
SUBSETS = [(INDICES % step == 0).all(axis=1) for step in (16, 8, 4, 2, 1)]
EPSILONS = 0.7 * 2.0 ** np.arange(5)


@pytest.mark.parametrize(
    ("method", "options"), [(RBF, {"degree": -1}), (Shepard, {}), (MovingLeastSquares, {})]
)
def test_levels_converge_and_beat_the_finest_alone(rng, wave, differences, method, options):
    x, options = rng.random((300, 2)), options | {"kernel": "wendland"}
    fitted = Multistep(SITES, wave(SITES), subsets=SUBSETS, epsilon=EPSILONS, method=method, **options)
    errors = [np.linalg.norm(fitted(x, level=level) - wave(x)) for level in range(1, 6)]
    alone = method(SITES, wave(SITES), epsilon=EPSILONS[-1], **options)
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < np.linalg.norm(alone(x) - wave(x)) / 2
    assert fitted.gradient(x) == pytest.approx(differences(fitted, x), abs=1e-5)


def test_each_level_interpolates_its_subset(rng):
    values = rng.random((len(SITES), 2))
    fitted = Multistep(SITES, values, subsets=SUBSETS, epsilon=EPSILONS, kernel="terbf")
    for level, subset in enumerate(SUBSETS, 1):
        assert fitted(SITES[subset], level=level) == pytest.approx(values[subset])


@pytest.mark.parametrize(
    ("subsets", "epsilon", "message"),
    [([], [], "empty"), ([[0]], [1, 2], "epsilon"), ([[9]], [1], "indices")],
)
def test_bad_levels_are_refused(subsets, epsilon, message):
    with pytest.raises(SurfrecError, match=message):
        Multistep([0, 1], [0, 1], subsets=subsets, epsilon=epsilon)
