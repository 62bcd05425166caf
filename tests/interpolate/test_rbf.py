import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline, RBFInterpolator
from scipy.linalg import LinAlgWarning
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from surfrec import SurfrecError
from surfrec.interpolate import RBF
from surfrec.interpolate._linear import basis as _basis
from surfrec.kernels import get_kernel, kernel_names

pytestmark = pytest.mark.filterwarnings("error")
IN_SCIPY = [
    "linear",
    "thin_plate_spline",
    "cubic",
    "quintic",
    "gaussian",
    "multiquadric",
    "inverse_quadratic",
]


def halton(count, dimension=2):
    return qmc.Halton(dimension, scramble=False).random(count + 1)[1:]


@pytest.mark.parametrize("kernel", IN_SCIPY)
@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_agrees_with_scipy(rng, kernel, smoothing):
    sites, values, x = halton(40, 3), rng.random((40, 2, 3)), rng.random((9, 3))
    options = {"kernel": kernel, "epsilon": 3.0, "smoothing": smoothing}
    assert RBF(sites, values, **options)(x) == pytest.approx(RBFInterpolator(sites, values, **options)(x))


@pytest.mark.parametrize("kernel", kernel_names(dimension=2))
def test_every_kernel_interpolates_and_has_its_gradient(rng, wave, differences, kernel):
    sites, x = halton(30), rng.random((9, 2))
    fitted = RBF(sites, wave(sites), kernel=kernel, epsilon=3.0)
    assert fitted(sites) == pytest.approx(wave(sites), abs=1e-9)
    assert fitted.gradient(x) == pytest.approx(differences(fitted, x), abs=1e-5)


@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_tail_reproduces_polynomials_in_survey_coordinates(rng, dimension):
    sites, x = 100 * halton(60, dimension), 300 * rng.random((9, dimension))
    fitted = RBF(sites + 5e6, sites.sum(axis=1) ** 2, kernel="terbf:3", epsilon=0.02, degree=2)
    assert fitted(x + 5e6) == pytest.approx(x.sum(axis=1) ** 2, rel=1e-8)


def test_cubic_hermite_data_on_a_line_gives_the_hermite_spline(rng):
    sites, values, slopes, x = np.arange(6.0), rng.random(6), rng.random(6), 5 * rng.random(20)
    fitted = RBF(sites, values, kernel="cubic", gradients=slopes[:, None])
    assert fitted(x) == pytest.approx(CubicHermiteSpline(sites, values, slopes)(x))


@pytest.mark.parametrize("kernel", ["wendland", "terbf_c4", "gaussian", "quintic"])
def test_hermite_data_is_matched(rng, differences, kernel):
    sites, values, slopes = halton(20, 3), rng.random((20, 2)), rng.random((20, 2, 3))
    fitted = RBF(sites, values, kernel=kernel, epsilon=2.0, degree=2, gradients=slopes)
    assert fitted(sites) == pytest.approx(values)
    assert fitted.gradient(sites) == pytest.approx(slopes)
    assert differences(fitted, sites + 0.01) == pytest.approx(fitted.gradient(sites + 0.01), abs=1e-5)


def test_least_squares_on_fewer_centres(rng):
    sites, values, centers = halton(80), rng.random(80), halton(12)
    design = get_kernel("gaussian")(3 * cdist(sites, centers))
    fitted = RBF(sites, values, kernel="gaussian", epsilon=3, degree=-1, centers=centers)
    assert fitted(sites) == pytest.approx(design @ np.linalg.lstsq(design, values)[0])
    assert fitted.condition_number() == pytest.approx(np.linalg.cond(design))


@pytest.mark.parametrize("smoothing", [0, 0.01])
def test_least_squares_on_all_the_sites_is_the_usual_fit(rng, smoothing):
    sites, values, x = halton(30), rng.random(30), rng.random((9, 2))
    fitted = RBF(sites, values, smoothing=smoothing, centers=sites)
    assert fitted(x) == pytest.approx(RBF(sites, values, smoothing=smoothing)(x))


@pytest.mark.parametrize("case", ["plain", "tail", "smoothing", "gradients", "centers", "smoothed centers"])
def test_sparse_agrees_with_dense(rng, monkeypatch, case):
    sites, values, x = halton(700), rng.random(700), rng.random((9, 2))
    options = {"kernel": "wendland", "epsilon": 8.0} | {
        "plain": {"degree": -1},
        "tail": {"degree": 2},
        "smoothing": {"smoothing": rng.random(700)},
        "gradients": {"gradients": rng.random((700, 2))},
        "centers": {"centers": halton(520), "degree": 1},
        "smoothed centers": {"centers": halton(520), "smoothing": 0.1},
    }[case]
    fast = RBF(sites, values, **options)
    monkeypatch.setattr(_basis, "SPARSE_FILL", 0)
    plain = RBF(sites, values, **options)
    assert fast._basis.sparse and not plain._basis.sparse
    assert fast(x) == pytest.approx(plain(x), abs=1e-7)
    assert fast.gradient(x) == pytest.approx(plain.gradient(x), abs=1e-5)
    if case in ("plain", "tail"):
        assert fast.condition_number() == pytest.approx(plain.condition_number(), rel=1e-3)
        assert fast.power_function(x) == pytest.approx(plain.power_function(x))


@pytest.mark.parametrize("count", [100, 1600])
def test_condition_number(count):
    sites = halton(count)
    spectrum = np.linalg.eigvalsh(get_kernel("terbf")(cdist(sites, sites)))
    fitted = RBF(sites, np.ones(count), kernel="terbf", epsilon=1, degree=-1)
    assert fitted.condition_number() == pytest.approx(spectrum[-1] / spectrum[0])


def test_lost_digits_warn_at_the_caller():
    with pytest.warns(LinAlgWarning, match="condition number") as caught:
        RBF(halton(100), np.ones(100), kernel="gaussian", epsilon=1)
    assert caught[0].filename == __file__


def test_power_function_bounds_the_error_and_vanishes_at_the_sites(rng):
    kernel, sites, x = get_kernel("terbf"), halton(40), rng.random((200, 2))
    poles, weights = rng.random((5, 2)), rng.standard_normal(5)
    norm = np.sqrt(weights @ kernel(cdist(poles, poles)) @ weights)
    fitted = RBF(sites, kernel(cdist(sites, poles)) @ weights, kernel=kernel, epsilon=1, degree=-1)
    assert (abs(fitted(x) - kernel(cdist(x, poles)) @ weights) <= norm * fitted.power_function(x)).all()
    assert fitted.power_function(sites).max() < 1e-6
    assert fitted.power_function([[9, 9]]) == pytest.approx(np.e - 1)


def test_automatic_epsilon_minimises_the_error_of_refitting_without_each_site():
    sites = halton(30)
    values = 1 / (1 + 20 * np.square(sites - 0.5).sum(axis=1))

    def left_out(epsilon):
        fits = [
            RBF(np.delete(sites, i, 0), np.delete(values, i), kernel="gaussian", epsilon=epsilon)
            for i in range(30)
        ]
        return np.linalg.norm([fit(sites[[i]]) - values[i] for i, fit in enumerate(fits)])

    chosen = RBF(sites, values, kernel="gaussian").epsilon
    assert left_out(chosen) < min(left_out(chosen * factor) for factor in (0.5, 0.8, 1.25, 2))


@pytest.mark.parametrize("kernel", ["gaussian", "multiquadric", "wendland"])
def test_automatic_epsilon_on_many_sites_follows_the_scale(rng, wave, kernel):
    sites, x = halton(600), 0.1 + 0.8 * rng.random((50, 2))
    assert RBF(1e3 * sites, wave(sites), kernel=kernel)(1e3 * x) == pytest.approx(wave(x), abs=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sites": np.zeros((0, 2))}, "sites is empty"),
        ({"sites": [[0, 0], [0, 0], [1, 0], [0, 1]]}, "distinct"),
        ({"sites": [[0, 0], [1, 1], [2, 2], [3, 3]]}, "line"),
        ({"sites": "abc"}, "sites must be an array"),
        ({"values": [1, 2, 3]}, "values must have a row"),
        ({"values": [1, 2, 3, np.nan]}, "values must be finite"),
        ({"values": [1, 2, 3, 1j]}, "real"),
        ({"epsilon": 0}, "epsilon"),
        ({"epsilon": "best"}, "epsilon"),
        ({"degree": 0}, "at least 1"),
        ({"degree": 2}, "6 points"),
        ({"smoothing": -1}, "smoothing"),
        ({"kernel": "terbf:1"}, "dimension"),
        ({"kernel": "terbf", "gradients": np.ones((4, 2))}, "C2"),
        ({"kernel": "cubic", "gradients": np.ones(4)}, "gradients must have shape"),
        ({"centers": halton(5)}, "outnumber"),
        ({"centers": halton(3), "kernel": "gaussian"}, "epsilon must be a number"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(SurfrecError, match=message):
        RBF(**{"sites": halton(4), "values": np.ones(4)} | change)


def test_a_system_too_large_for_memory_is_refused():
    with pytest.raises(SurfrecError, match="PartitionOfUnity"):
        RBF(np.arange(500_000), np.ones(500_000), solver="direct")


def test_shapes_of_queries():
    fitted = RBF(halton(9), np.ones((9, 4)))
    assert fitted(np.empty((0, 2))).shape == (0, 4)
    assert fitted.gradient(halton(3)).shape == (3, 4, 2)
    with pytest.raises(SurfrecError, match=r"x must have shape \(n, 2\)"):
        fitted(np.ones((3, 3)))
