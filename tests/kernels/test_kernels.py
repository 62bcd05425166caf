import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, linalg, special
from scipy.spatial.distance import cdist

from surfrec import SurfrecError
from surfrec.kernels import get_kernel, kernel_names

NAMES = [*kernel_names(), "terbf:1", "terbf:3", "terbf_c2:5", "wendland_c0:1", "wendland:5", "polyharmonic:4"]
COMPACT = [name for name in NAMES if get_kernel(name, 1).compact]
R = np.linspace(0.02, 0.98, 25)


@pytest.mark.parametrize("name", NAMES)
def test_a_kernel_survives_its_name_and_pickling(name):
    kernel = get_kernel(name, 1)
    assert kernel.name == name
    assert get_kernel(kernel, 1) is kernel
    assert np.array_equal(pickle.loads(pickle.dumps(kernel))(R), kernel(R))


@pytest.mark.parametrize("name", NAMES)
def test_derivatives_match_differences(name):
    kernel, step = get_kernel(name, 1), 1e-6
    for order, function in ((1, kernel), (2, kernel.derivative)):
        difference = (function(R + step) - function(R - step)) / (2 * step)
        assert kernel.derivative(R, order) == pytest.approx(difference, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_only_kernels_of_smoothness_zero_have_a_cusp(name):
    kernel = get_kernel(name, 1)
    assert (kernel.derivative(0.0) == 0) == (kernel.smoothness > 0)


@pytest.mark.parametrize("name", COMPACT)
def test_compact_kernels_fall_to_zero_at_one(name):
    kernel, outside = get_kernel(name, 1), np.array([1, 1.5, np.inf])
    assert not np.any([kernel(outside), kernel.derivative(outside), kernel.derivative(outside, 2)])
    assert abs(kernel(1 - 1e-9)) < 2e-9
    assert (kernel(R) > 0).all()


@pytest.mark.parametrize("name", COMPACT)
def test_fourier_transform_is_not_negative_in_the_largest_dimension(name):
    kernel = get_kernel(name, 1)
    nodes, weights = np.polynomial.legendre.leggauss(100)
    r, half = (nodes + 1) / 2, kernel.max_dimension / 2
    transform = special.jv(half - 1, np.outer(np.linspace(0.1, 40, 200), r)) @ (weights * kernel(r) * r**half)
    assert transform.min() > -1e-12


@pytest.mark.parametrize("name", NAMES)
def test_matrices_are_positive_definite_beyond_the_polynomial_tail(name):
    kernel, x = get_kernel(name, 1), np.linspace(0, 3, 9)[:, None]
    free = linalg.null_space(np.vander(x[:, 0], kernel.min_degree + 1).T)
    assert np.linalg.eigvalsh(free.T @ kernel(cdist(x, x)) @ free).min() > 0


def test_published_formulas():
    assert get_kernel("terbf")(R) == pytest.approx((np.exp(1 - R) - 1) ** 2)
    assert get_kernel("wendland")(R) == pytest.approx((1 - R) ** 4 * (4 * R + 1))
    assert get_kernel("wendland_c6")(R) == pytest.approx((1 - R) ** 8 * (32 * R**3 + 25 * R**2 + 8 * R + 1))
    assert 8 * get_kernel("wu")(R) == pytest.approx(
        8 - 72 * R**2 + 105 * R**3 - 63 * R**5 + 27 * R**7 - 5 * R**9
    )
    bessel = R**2.5 * special.kv(2.5, R)
    assert get_kernel("matern_c4")(R) == pytest.approx(bessel / (2**1.5 * special.gamma(2.5)))


def test_cosine_transform_kernel_is_the_transform_it_is_named_for():
    transform = integrate.quad(lambda t: 2 * np.cos(0.7 * t * t) * np.exp(-t * t), 0, 8)[0]
    assert get_kernel("cosine_transform")(0.7) == pytest.approx(np.sqrt(2 / np.pi) * transform)


@pytest.mark.parametrize("family", ["terbf", "wendland"])
@pytest.mark.parametrize("smoothness", [2, 4, 6])
def test_each_smoother_kernel_is_one_step_of_the_dimension_walk(family, smoothness):
    before, after = (get_kernel(f"{family}_c{order}:5") for order in (smoothness - 2, smoothness))
    walked = np.array([integrate.quad(lambda t: t * before(t), r, 1)[0] for r in (0, 0.1, 0.5, 0.95)])
    assert after(np.array([0, 0.1, 0.5, 0.95])) == pytest.approx(walked / walked[0], rel=1e-11, abs=0)
    assert after.max_dimension == before.max_dimension - 2


@pytest.mark.parametrize("dimension", range(2, 9))
def test_terbf_needs_the_power_of_theorem_three(dimension):
    least = dimension // 2 + 1
    assert get_kernel(f"terbf:{least}", dimension).compact
    with pytest.raises(SurfrecError, match=f"terbf:{least}"):
        get_kernel(f"terbf:{least - 1}", dimension)


@pytest.mark.parametrize(
    ("name", "message"),
    [("wendlund", "choose from .*wendland"), ("wu_c6", "dimension 1"), ("terbf:0", "power"), (3, "a name")],
)
def test_bad_names_are_refused(name, message):
    with pytest.raises(SurfrecError, match=message):
        get_kernel(name)


@pytest.mark.parametrize("name", ["TERBF", "Wendland_C4:5", "Thin_Plate_Spline", "PolyHarmonic:7"])
def test_names_are_taken_in_any_letter_case(name):
    assert get_kernel(name).name == name.lower()


def test_import_needs_only_numpy():
    code = "import sys, surfrec.kernels; sys.exit('scipy' in sys.modules or 'numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
