import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from synthetic import sphere

from surfrec.geometry import PointTree, distance_to_mesh, spatial_order
from surfrec.geometry.rows import taken
from surfrec.geometry.search import neighbours, triangles
from surfrec.geometry.sort import sort_keys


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


def test_order_is_a_coherent_permutation_despite_a_far_point():
    points = np.random.default_rng(0).random((20_000, 3), np.float32)
    points[0] = 1e9
    order = spatial_order(points)
    assert np.array_equal(np.sort(order), np.arange(len(points)))
    assert np.median(np.linalg.norm(np.diff(points[order], axis=0), axis=1)) < 0.06


@pytest.mark.parametrize("shift", [0, 5e6])
def test_distance_matches_every_triangle_tried_in_turn(shift):
    rng = np.random.default_rng(1)
    vertices, points = rng.normal(size=(60, 3)), rng.normal(size=(200, 3)) * 2
    faces = np.array([rng.choice(60, 3, replace=False) for _ in range(70)])
    expected = np.array(
        [
            trimesh.triangles.closest_point(vertices[faces], np.tile(point, (70, 1))) - point
            for point in points
        ]
    )
    expected = np.linalg.norm(expected, axis=2)
    distance, face = distance_to_mesh(points + shift, vertices + shift, faces)
    np.testing.assert_allclose(distance, expected.min(axis=1), atol=1e-5)
    np.testing.assert_allclose(expected[np.arange(200), face], distance, atol=1e-5)


def test_distance_to_collapsed_triangles():
    vertices = np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0], [9, 9, 9]])
    distance, _ = distance_to_mesh(
        np.array([[1.0, 1, 0], [9, 9, 7]]), vertices, np.array([[0, 1, 2], [3, 3, 3]])
    )
    np.testing.assert_allclose(distance, [1, 2], rtol=1e-5)


@pytest.mark.parametrize("count", [0, 1, 24, 25, 1000, 300_000])
@pytest.mark.parametrize("bits", [3, 30, 63])
def test_radix_sort_matches_numpys_stable_sort(count, bits):
    keys = np.random.default_rng(bits).integers(0, 2**bits, count)
    expected = np.argsort(keys, kind="stable")
    in_place = keys.copy()
    assert np.array_equal(sort_keys(in_place), expected)
    assert np.array_equal(in_place, keys[expected])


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
    points, plain, asked = np.float32(sphere(20_000)), neighbours._nearest, []
    points = points[spatial_order(points)]
    monkeypatch.setattr(
        neighbours, "_nearest", lambda *arrays: asked.append(len(arrays[5])) or plain(*arrays)
    )
    PointTree(points).nearest(points, 16)
    assert 0 < sum(asked) < 0.02 * len(points)


@pytest.mark.parametrize("noise", [0, 0.003, 0.05])
def test_points_close_to_a_mesh_get_the_distances_of_the_general_search(monkeypatch, noise):
    ball, rng = trimesh.creation.icosphere(3), np.random.default_rng(2)
    points = trimesh.sample.sample_surface(ball, 5000, seed=0)[0] + rng.normal(0, noise, (5000, 3))
    points[:20], points[20:60] = 2 * points[:20], ball.vertices[:40]
    faces = np.r_[ball.faces, [[0, 0, 0], ball.faces[9, [0, 1, 1]]]]
    distance, face = distance_to_mesh(points, ball.vertices, faces)
    monkeypatch.setattr(triangles, "_CLOSE", 0)
    np.testing.assert_allclose(distance, distance_to_mesh(points, ball.vertices, faces)[0], atol=1e-6)
    whole = face < len(ball.faces)
    feet = trimesh.triangles.closest_point(ball.triangles[face[whole]], points[whole])
    np.testing.assert_allclose(np.linalg.norm(feet - points[whole], axis=1), distance[whole], atol=1e-6)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("columns, dtype", [((), np.float32), ((3,), np.float32), ((3,), np.uint8)])
@pytest.mark.parametrize("shape", [(0,), (150_000,), (70_000, 3)])
def test_rows_are_taken_as_numpy_takes_them(index_type, columns, dtype, shape):
    rng = np.random.default_rng(0)
    table, index = (
        rng.uniform(0, 255, (5000, *columns)).astype(dtype),
        rng.integers(0, 5000, shape, index_type),
    )
    np.testing.assert_array_equal(taken(table, index[::-1]), table[index[::-1]], strict=True)
