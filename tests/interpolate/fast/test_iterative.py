"""The iterative solver, beside dense solves."""

import numpy as np
import pytest

from surfrec import SurfrecError
from surfrec.interpolate import RBF
from surfrec.interpolate._fast import iterative as _iterative


def wave(points):
    return np.sin(6 * points[:, 0]) * np.cos(5 * points[:, -1])


@pytest.mark.parametrize(
    "dimension, options",
    [
        (1, {"kernel": "linear"}),
        (2, {}),
        (2, {"kernel": "cubic", "degree": 2}),
        (2, {"smoothing": 1e-3}),
        (2, {"kernel": "multiquadric", "epsilon": 40}),
        (2, {"kernel": "matern", "epsilon": 10, "degree": -1}),
        (3, {}),
        (3, {"kernel": "linear"}),
    ],
)
def test_it_is_the_dense_spline(dimension, options):
    sites, x = np.random.default_rng(1).random((2, 1500, dimension))
    values = np.c_[wave(sites), 100 * sites[:, 0] ** 2, np.ones(1500)]
    fast, dense = (RBF(sites, values, solver=solver, **options) for solver in ("iterative", "direct"))
    assert (abs(fast(x) - dense(x)).max(axis=0) < [2e-6, 1e-4, 1e-6 if fast.degree < 0 else 1e-10]).all()
    assert abs(fast.gradient(x) - dense.gradient(x))[:, 0].max() < 1e-3
    assert fast(x[:5]) == pytest.approx(fast(x)[:5], abs=1e-5)


@pytest.mark.parametrize("layout", ["grid", "lines", "clusters"])
def test_awkward_sites_are_met_within_the_tolerance_by_default(layout):
    sites = np.random.default_rng(2).random((6400, 2))
    sites = {
        "grid": np.indices((80, 80)).reshape(2, -1).T / 79,
        "lines": np.c_[sites[:, 0], np.round(sites[:, 1], 1)],
        "clusters": sites**4,
    }[layout]
    fitted = RBF(sites, wave(sites))
    assert abs(fitted(sites) - wave(sites)).max() < 2e-7 and fitted._fit.iterations < 60


def test_the_dense_system_s_questions_are_still_answered():
    sites = np.random.default_rng(3).random((300, 2))
    fast, dense = RBF(sites, wave(sites), solver="iterative"), RBF(sites, wave(sites))
    assert fast.condition_number() == dense.condition_number()
    assert (fast.power_function(sites / 2) == dense.power_function(sites / 2)).all()


def test_a_solve_that_does_not_converge_says_so_or_is_done_directly(monkeypatch):
    sites = np.random.default_rng(4).random((600, 2))
    with pytest.raises(SurfrecError, match=r"did not converge.*misses a site by"):
        RBF(sites, np.sign(wave(sites)), kernel="gaussian", epsilon=1, solver="iterative")
    monkeypatch.setattr(_iterative, "_RESTARTS", -2)
    monkeypatch.setattr("surfrec.interpolate._rbf._ITERATIVE_FROM", 500)
    assert abs(RBF(sites, wave(sites))(sites) - wave(sites)).max() < 1e-10


def test_what_it_cannot_do_is_refused_at_once(monkeypatch):
    sites = np.random.default_rng(5).random((6000, 4))
    with pytest.raises(SurfrecError, match="at most three dimensions"):
        RBF(sites, sites[:, 0], solver="iterative")
    monkeypatch.setitem(_iterative.BYTES_PER_SITE, 2, 1e12)
    with pytest.raises(SurfrecError, match="GB of memory"):
        RBF(sites[:, :2], sites[:, 0])
