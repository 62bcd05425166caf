"""Nearest neighbours, against SciPy."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from synthetic import sphere

from surfrec.geometry import PointTree, spatial_order
from surfrec.geometry.search import boxes, neighbours


@pytest.mark.parametrize("count", [1, 5, 16, 17, 33, 5000])
@pytest.mark.parametrize("k", [1, 16, 40])
def test_neighbours_match_scipy(count, k):
    rng = np.random.default_rng(count)
    points = (rng.normal(size=(count, 3)) ** 3).astype(np.float32)
    points = points[spatial_order(points)]
    queries = rng.normal(size=(301, 3)).astype(np.float32)
    indices, knn_radius = PointTree(points).nearest(queries, k)
    expected = cKDTree(points).query(queries, list(range(1, min(k, count) + 1)))[0]
    np.testing.assert_allclose(
        np.linalg.norm(points[indices] - queries[:, None], axis=2), expected, rtol=1e-5
    )
    np.testing.assert_allclose(knn_radius, expected[:, -1], rtol=1e-5)


def test_equal_points_are_distinct_neighbours():
    points = np.ones((100, 3), np.float32)
    indices, knn_radius = PointTree(points).nearest(points, 16)
    assert not knn_radius.any() and all(len(set(row)) == 16 for row in indices)


def uneven_sheet(seed, count=6000):
    """A wavy sheet that is far denser in its middle, with heaps of duplicates and some strays."""
    rng = np.random.default_rng(seed)
    plan = rng.normal(size=(count, 2)) * 0.3 * rng.random((count, 1)) ** 2
    points = np.c_[plan, 0.1 * np.sin(9 * plan[:, 0])]
    points[:200], points[200:220] = points[rng.integers(300, 303, 200)], rng.uniform(-1, 1, (20, 3))
    points = np.float32(points)
    return points[spatial_order(points)]


@pytest.mark.parametrize("k", [8, 16, 32])
@pytest.mark.parametrize("seed", range(2))
def test_guessed_radii_give_exact_neighbours_however_the_density_changes(k, seed):
    points = uneven_sheet(seed)
    for queries in (points, points[::7] + np.float32(0.02), np.random.default_rng(0).permutation(points)):
        indices, knn_radius = PointTree(points).nearest(queries, k)
        expected = cKDTree(points).query(queries, k)[0]
        np.testing.assert_allclose(
            np.linalg.norm(points[indices] - queries[:, None], axis=2), expected, rtol=1e-5
        )
        np.testing.assert_allclose(knn_radius, expected[:, -1], rtol=1e-5)
        assert np.diff(np.sort(indices, axis=1), axis=1).all()


def test_guessing_answers_nearly_all_queries_on_an_even_surface(monkeypatch):
    points, plain, asked = np.float32(sphere(20_000)), neighbours._answer, []
    points = points[spatial_order(points)]
    monkeypatch.setattr(neighbours, "_answer", lambda *arrays: asked.append(plain(*arrays)))
    PointTree(points).nearest(points, 16)
    assert asked and sum(asked) < 0.01 * len(points)


@pytest.mark.parametrize("close", [1e-4, 0.01, 10])
def test_the_nearest_point_is_exact_whatever_is_called_close(close):
    points = uneven_sheet(0)
    queries = points[::2] + np.random.default_rng(0).normal(0, 0.002, (3000, 3)).astype(np.float32)
    for tree in (PointTree(points), PointTree(points).among(np.arange(1000, len(points)))):
        indices, distances = tree.nearest(queries, 1, close=close)
        expected = cKDTree(tree.points).query(queries)[0]
        np.testing.assert_allclose(distances, expected, rtol=1e-5)
        np.testing.assert_allclose(
            np.linalg.norm(tree.points[indices[:, 0]] - queries, axis=1), expected, rtol=1e-5
        )


def test_neighbours_that_differ_in_their_last_bits_are_still_in_order():
    grid = np.indices((60, 60, 1)).reshape(3, -1).T / 64
    points = np.float32(grid + np.random.default_rng(0).normal(0, 2e-8, grid.shape))
    indices = PointTree(points := points[spatial_order(points)]).nearest(points, 16)[0]
    gaps = (np.float64(points[indices] - points[:, None]) ** 2).sum(axis=2)
    assert (np.diff(gaps, axis=1) > -3e-7 * gaps[:, 1:]).all()


@pytest.mark.parametrize("branch", [16, 300])
def test_a_tree_is_the_same_if_its_branches_are_split_apart(branch, monkeypatch):
    whole = boxes.box_tree(points := uneven_sheet(1))
    monkeypatch.setattr(boxes, "_BRANCH", branch)
    for ours, expected in zip(boxes.box_tree(points), whole, strict=True):
        np.testing.assert_array_equal(ours, expected, strict=True)
