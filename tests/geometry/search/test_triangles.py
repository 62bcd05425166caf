"""Distances to a mesh, against trimesh."""

import numpy as np
import pytest
import trimesh

from surfrec.geometry import distance_to_mesh
from surfrec.geometry.search import triangles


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
