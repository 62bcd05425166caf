"""Each compiled loop of the field beside the plain NumPy or SciPy formula that it stands for."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from synthetic import sphere, torus

import surfrec
from surfrec.field import base
from surfrec.field.base import Base
from surfrec.field.dipoles import Dipoles
from surfrec.field.field import off_surface_constraints
from surfrec.field.level import STEPS
from surfrec.field.solve import solve_level
from surfrec.geometry import PointTree, blend
from surfrec.interpolate import RBF
from surfrec.kernels import get_kernel, kernel_names

KERNELS = kernel_names(compact=True, dimension=3)


def patch_sites(level, patch):
    """(3, 16, 3) positions of a patch's constraints."""
    return (
        level.centres[patch] + np.moveaxis(level.sites[patch], 1, 2) * np.float64(level.radii[patch]) / STEPS
    )


def plain_level(level, points):
    kernel = get_kernel(level.kernel)
    total, weights = np.zeros((2, len(points)))
    for patch, radius in enumerate(level.radii.astype(float)):
        weight = blend.weight(((points - level.centres[patch]) ** 2).sum(axis=1) / radius**2)
        gaps = np.linalg.norm(points[:, None] - patch_sites(level, patch).reshape(-1, 3), axis=2)
        total += weight * (
            kernel(gaps / (level.support * radius)) / kernel(0.0) @ level.coefficients[patch].ravel()
        )
        weights += weight
    return total / blend.faded(weights)


def small_level(kernel, ridge=1e-2):
    rng = np.random.default_rng(3)
    normals = sphere(300).astype(np.float32)
    points = normals / 2
    neighbours, knn_radius = PointTree(points).nearest(points, 16)
    constraints, _ = off_surface_constraints(points, normals, neighbours, knn_radius, "terbf")
    residuals = rng.normal(size=(300, 3)).astype(np.float32)
    members = neighbours[::5].copy()
    members[1, 11:] = -1
    options = {"kernel": kernel, "support": 3.0, "ridge": ridge, "nugget": 0.0}
    level = solve_level(constraints, residuals, members, 1.12 * knn_radius[::5], **options)
    return level, members, residuals


@pytest.mark.parametrize("kernel", ["wendland", "terbf"])
def test_each_patch_solves_the_system_that_rbf_does(kernel):
    level, members, residuals = small_level(kernel)
    phi = get_kernel(kernel)
    for patch in (0, 1, 17, len(members) - 1):
        present = members[patch] >= 0
        sites = patch_sites(level, patch)[:, present].reshape(-1, 3)
        values, epsilon = residuals[members[patch, present]].T.ravel(), 1 / (3 * float(level.radii[patch]))
        plain = RBF(
            sites, values, kernel=kernel, epsilon=epsilon, degree=-1, smoothing=1e-2 * float(phi(0.0))
        )
        gaps = np.linalg.norm(sites[:, None] - patch_sites(level, patch).reshape(-1, 3), axis=2)
        ours = phi(epsilon * gaps) / phi(0.0) @ level.coefficients[patch].ravel()
        np.testing.assert_allclose(ours, plain(sites), atol=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_values_and_gradients_match_the_formula(kernel):
    level, *_ = small_level(kernel, ridge=1.0)
    points = (sphere(150, 5) * np.random.default_rng(0).uniform(0.2, 0.8, (150, 1))).astype(np.float32)
    values, jet = np.zeros((150, 1), np.float32), np.zeros((150, 4), np.float32)
    level.add_to(points, values)
    level.add_to(points, jet)
    exact = points.astype(float)
    expected = plain_level(level, exact)
    assert np.count_nonzero(expected) > 100
    np.testing.assert_allclose(values[:, 0], expected, atol=2e-4)
    np.testing.assert_allclose(jet[:, 0], expected, atol=2e-4)
    slopes = [
        (plain_level(level, exact + step) - plain_level(level, exact - step)) / 2e-6
        for step in 1e-6 * np.eye(3)
    ]
    np.testing.assert_allclose(jet[:, 1:], np.transpose(slopes), atol=2e-2, rtol=2e-3)


def test_base_is_a_quadratic_b_spline():
    rng = np.random.default_rng(0)
    base = Base(np.float32([-0.5, -0.4, -0.3]), 0.1, rng.normal(size=(9, 8, 7)).astype(np.float32), True)
    points = (base.origin + 0.1 * rng.uniform(1.01, 4.99, (500, 3))).astype(np.float32)
    jet = np.empty((500, 4), np.float32)
    base.write_to(points, jet)

    def plain(places):
        return map_coordinates(
            base.values.astype(float), ((places - base.origin) / 0.1).T, order=2, prefilter=False
        )

    exact = points.astype(float)
    np.testing.assert_allclose(jet[:, 0], plain(exact), atol=1e-5)
    slopes = [(plain(exact + step) - plain(exact - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(jet[:, 1:], np.transpose(slopes), atol=1e-3)


def test_grouped_winding_number_matches_the_direct_sum():
    normals = sphere(2000).astype(np.float32)
    areas = np.full(2000, np.pi / 2000, np.float32)
    places = np.random.default_rng(1).uniform(-0.8, 0.8, (300, 3)).astype(np.float32)
    chords = normals / 2 - places[:, None]
    direct = (areas * (chords * normals).sum(axis=2) / ((chords**2).sum(axis=2) + 0.2 * areas) ** 1.5).sum(
        axis=1
    )
    grouped = Dipoles(normals / 2, normals * areas[:, None], areas).winding(places)
    np.testing.assert_allclose(grouped, direct / (4 * np.pi), atol=0.03)


def test_offset_points_never_cross_a_thin_wall():
    grid = np.mgrid[:20, :20, :1].reshape(3, -1).T / 20
    points = np.float32(np.vstack([grid, grid - [0, 0, 0.004]]))
    normals = np.float32(np.repeat([[0, 0, 1], [0, 0, -1]], 400, axis=0))
    around = PointTree(points).nearest(points, 16)
    constraints, wanted = off_surface_constraints(points, normals, *around, "terbf")
    for kind in (1, 2):
        assert np.array_equal(cKDTree(points).query(constraints[:, kind])[1], np.arange(800))
    assert (wanted[:, 1] > -2 * wanted[:, 2]).all() and (wanted[:, 2] < 0).all()


def test_a_value_does_not_depend_on_the_other_queries():
    surface = surfrec.fit(*torus(8000))
    points = torus(3000, seed=1)[0] * 1.01
    together = surface(points)
    assert np.array_equal(surface(points[::-7]), together[::-7])
    assert surface(points[5]) == together[5]


@pytest.mark.parametrize("top", [2, 0.5])
def test_the_base_s_sides_are_those_of_evaluating_every_node(top):
    """On a ball, whole or with a wide hole, beside a plate that is thinner than a cell."""
    ball, plan = sphere(1000), np.random.default_rng(0).uniform(-0.5, 0.5, (300, 2)).repeat(2, axis=0)
    ball, faces = ball[ball[:, 2] < top], np.tile([[0, 0, 1], [0, 0, -1]], (300, 1))
    points = np.r_[ball, np.c_[plan, np.full(600, -1.5)] + 0.04 * faces]
    moments, asked = np.r_[ball * 4 * np.pi / 1000, faces / 300], []

    def side(places):
        asked.append(len(places))
        weights = cdist(places, points) ** -3 / (4 * np.pi)
        return 0.5 - weights @ (points * moments).sum(axis=1) + (weights @ moments * places).sum(axis=1)

    nodes, held = np.indices((34, 34, 34)).reshape(3, -1).T / 9 - 1.85, np.zeros((34, 34, 34), bool)
    held[tuple(np.rint((points + 1.85) * 9).astype(int).T)] = True
    quick = base._sides(side, nodes, np.arange(len(nodes)), held)
    assert sum(asked) < len(nodes) / 2
    plain = side(nodes).reshape(held.shape)
    assert np.array_equal(quick < 0, plain < 0)
    beside = (plain[1:] < 0) != (plain[:-1] < 0)
    np.testing.assert_allclose(quick[1:][beside], plain[1:][beside], rtol=1e-5)


@pytest.mark.parametrize("kernel", ["wendland", "terbf"])
def test_the_field_meets_its_constraints_on_both_sides(kernel):
    points, normals = torus(8000)
    surface = surfrec.fit(points, normals, kernel=kernel)
    details = surface._model.details()
    wanted = np.linalg.norm(details.constraints - details.cloud.points.repeat(2, axis=0), axis=1)
    ratios = surface(details.constraints) / np.where(details.outside, wanted, -wanted)
    assert np.quantile(abs(ratios - 1), 0.99) < 0.02
