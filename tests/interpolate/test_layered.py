import io

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from surfrec import SurfrecError, read_cloud
from surfrec._runtime.threads import using_threads
from surfrec.interpolate import Multilevel, PartitionOfUnity

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("method", [PartitionOfUnity, Multilevel])


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@both
@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_interpolates_in_any_dimension(rng, wave, method, dimension):
    sites = rng.random((500, dimension))
    fitted = method(sites, wave(sites), kernel="terbf:3")
    assert fitted(sites) == pytest.approx(wave(sites), abs=1e-9)


@both
@pytest.mark.parametrize("kernel", ["wendland", "terbf", "buhmann"])
@pytest.mark.parametrize("epsilon", [0.1, 1])
def test_gradient_among_and_beyond_the_sites(rng, wave, differences, method, kernel, epsilon):
    sites, x = 3 * rng.random((800, 2)), 7 * rng.random((400, 2)) - 2
    fitted = method(sites, np.c_[wave(sites / 3), sites.prod(axis=1)], kernel=kernel, epsilon=epsilon)
    assert fitted.gradient(x) == pytest.approx(differences(fitted, x, 1e-5), abs=1e-4)


@both
def test_a_plane_is_reproduced_everywhere_in_survey_coordinates(rng, method):
    sites, x = rng.random((500, 2)) * 100, rng.random((100, 2)) * 1000 - 500
    assert method(sites + 4e6, sites @ [2, -3])(x + 4e6) == pytest.approx(x @ [2, -3], abs=1e-5)


@both
def test_more_accurate_than_scipy_on_its_fifty_neighbours(rng, wave, method):
    sites, x = rng.random((5000, 2)), rng.random((1000, 2))
    theirs = RBFInterpolator(sites, wave(sites), neighbors=50)(x)
    assert rms(method(sites, wave(sites))(x) - wave(x)) < rms(theirs - wave(x))


@both
def test_repeated_sites_give_their_mean(rng, method):
    sites, values = rng.random((200, 2)), rng.random((3, 200))
    fitted = method(np.tile(sites, (3, 1)), values.ravel(), kernel="wendland")
    assert fitted(sites) == pytest.approx(values.mean(axis=0), abs=1e-6)


@both
@pytest.mark.parametrize("smoothing", [0, "auto"])
@pytest.mark.parametrize(
    "sites", [[[1, 2]], [[1, 2]] * 50, [[0, 0], [1, 1]], [[t, 2 * t] for t in range(99)]]
)
def test_degenerate_sites_give_a_finite_function(method, sites, smoothing):
    values = np.sum(sites, axis=1)
    fitted = method(sites, values, smoothing=smoothing)
    assert fitted(sites) == pytest.approx(values, abs=1e-9)
    assert np.isfinite(fitted.gradient([[0.3, 9], [1e9, -1e9]])).all()


@both
def test_holes_and_clusters(rng, wave, method):
    sites, x = rng.random((3000, 2)), rng.random((1000, 2))
    sites = np.vstack([sites[np.linalg.norm(sites - 0.5, axis=1) > 0.15], 0.2 + 1e-3 * sites])
    assert method(sites, wave(sites))(x) == pytest.approx(wave(x), abs=0.05)


def test_multilevel_bridges_noisy_scan_lines(rng, wave):
    sites = np.c_[rng.random(8000), rng.integers(0, 16, 8000) / 15 + rng.normal(0, 3e-4, 8000)]
    x = rng.random((1000, 2))
    fitted = Multilevel(sites, wave(sites) + rng.normal(0, 0.01, 8000), smoothing="auto")
    assert rms(fitted(x) - wave(x)) < 0.01 / 3


@both
@pytest.mark.parametrize("smoothing", ["auto", 100])
def test_smoothing_removes_most_noise(rng, wave, method, smoothing):
    sites = rng.random((4000, 2))
    fitted = method(sites, wave(sites) + rng.normal(0, 0.05, 4000), smoothing=smoothing)
    assert rms(fitted(sites) - wave(sites)) < 0.05 / 2


@both
@pytest.mark.parametrize("gap", [1e-12, 1e-6, 1e-4, 1e-3])
def test_close_sites_that_disagree_raise_no_spike_with_automatic_smoothing(rng, method, gap):
    sites = np.vstack([rng.random((2000, 2)), [[0.5, 0.5], [0.5 + gap, 0.5]]])
    fitted = method(sites, np.arange(2002) == 2001, smoothing="auto")
    assert abs(fitted(0.4 + 0.2 * rng.random((2000, 2)))).max() < 2


def test_each_level_lowers_the_error(rng, wave, differences):
    sites, x = rng.random((4000, 2)), rng.random((500, 2))
    fitted = Multilevel(sites, wave(sites))
    errors = [rms(fitted(x, level=level + 1) - wave(x)) for level in range(fitted.levels)]
    assert fitted.levels >= 4 and errors == sorted(errors, reverse=True)
    assert errors[-1] == rms(fitted(x) - wave(x))
    assert fitted.gradient(x, level=2) == pytest.approx(
        differences(lambda y: fitted(y, level=2), x), abs=1e-5
    )
    with pytest.raises(SurfrecError, match="level must be"):
        fitted(x, level=fitted.levels + 1)


@both
def test_results_depend_on_neither_threads_nor_the_other_queries(rng, wave, method):
    sites, x, results = rng.random((10_000, 2)), rng.random((20_000, 2)), []
    for count in (1, 3):
        with using_threads(count):
            fitted = method(sites, wave(sites), smoothing="auto")
            results.append(fitted(x))
    assert np.array_equal(*results)
    assert np.array_equal(fitted(x[:7]), results[0][:7])
    assert fitted(x[:0]).shape == (0,)


@both
def test_state_survives_a_file_without_pickle(rng, method):
    sites, file = rng.random((300, 2)), io.BytesIO()
    fitted = method(sites, rng.random((300, 2)), kernel="terbf", epsilon=0.3)
    np.savez(file, **fitted.state(), other=1)
    file.seek(0)
    restored = method.from_state(np.load(file, allow_pickle=False))
    assert np.array_equal(restored(2 * sites), fitted(2 * sites))


def test_damaged_state_is_refused(rng):
    state = Multilevel(rng.random((100, 2)), rng.random(100)).state()
    damaged = [{key: value for key, value in state.items() if key != lost} for lost in state]
    damaged += [state | {key: np.ones((2, 5))} for key in state]
    damaged += [state | {"members_0": state["members_0"] + 1000}, state | {"format": np.array(2)}]
    for each in damaged:
        with pytest.raises(SurfrecError, match="state"):
            Multilevel.from_state(each)
    with pytest.raises(SurfrecError, match="Multilevel"):
        PartitionOfUnity.from_state(state)


@pytest.mark.parametrize(
    "options",
    [{"kernel": "cubic"}, {"epsilon": 0}, {"neighbors": 2}, {"smoothing": -1}, {"smoothing": "x"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(SurfrecError, match=next(iter(options))):
        PartitionOfUnity(np.eye(2), [1, 2], **options)


def test_lidar_ground_is_predicted_better_than_by_triangles(rng, public_data):
    from scipy.interpolate import LinearNDInterpolator

    scan = read_cloud(public_data / "scans/lidar/Topography.laz", classes=[2])
    held, kept = np.split(rng.permutation(scan.points), [800])
    linear = LinearNDInterpolator(kept[:, :2], kept[:, 2])(held[:, :2]) - held[:, 2]
    ours = Multilevel(kept[:, :2], kept[:, 2], smoothing="auto")(held[:, :2]) - held[:, 2]
    assert rms(ours[np.isfinite(linear)]) < rms(linear[np.isfinite(linear)])
