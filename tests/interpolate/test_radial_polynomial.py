import numpy as np
import pytest

from surfrec import SurfrecError
from surfrec.interpolate import RadialPolynomial

BASES = ["monomial", "semicardinal", "regularized_monomial", "regularized_semicardinal"]


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize(("dimension", "size"), [(1, 7), (2, 16), (3, 30)])
def test_every_basis_spans_the_shifted_radial_powers(rng, basis, dimension, size):
    def function(points):
        return np.square(points - 0.3).sum(axis=1) ** 3 + points[:, 0] ** 3 - 1

    sites, x = rng.random((size, dimension)), rng.random((20, dimension))
    fitted = RadialPolynomial(sites, function(sites), basis=basis)
    assert fitted.order == 3
    assert fitted(x) == pytest.approx(function(x), abs=1e-6)
    assert RadialPolynomial(sites[1:], function(sites[1:]), basis=basis).order == 2


def test_the_space_lacks_some_polynomials_of_the_next_degree(rng):
    sites = rng.random((100, 2))
    assert abs(RadialPolynomial(sites, sites[:, 0] ** 3, order=2)(sites) - sites[:, 0] ** 3).max() > 0.01


@pytest.mark.parametrize("basis", BASES)
def test_gradient(rng, wave, differences, basis):
    sites = rng.random((50, 2))
    fitted = RadialPolynomial(sites, wave(sites), order=3, basis=basis)
    assert fitted.gradient(sites) == pytest.approx(differences(fitted, sites), abs=1e-5)


def test_a_weight_of_two_is_a_repeated_site(rng):
    sites, values, rows = rng.random((30, 2)), rng.random(30), np.r_[:30, :10]
    weighted = RadialPolynomial(sites, values, order=2, weights=np.bincount(rows))
    assert weighted(sites) == pytest.approx(RadialPolynomial(sites[rows], values[rows], order=2)(sites))


def test_semicardinal_basis_is_better_conditioned():
    sites = np.linspace(0, 1, 15)
    plain, better = (RadialPolynomial(sites, sites, basis=basis).condition_number() for basis in BASES[:2])
    assert better < plain / 100


@pytest.mark.parametrize("options", [{"order": 2}, {"basis": "fourier"}, {"weights": [1, 2]}])
def test_bad_options_are_refused(options):
    with pytest.raises(SurfrecError, match=next(iter(options))):
        RadialPolynomial([0, 1, 2], [0, 1, 2], **options)
