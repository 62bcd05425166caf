"""The planes round a vertex, against the faces of a cube's corner that the samples were drawn from."""

import numpy as np
import pytest

from surfrec.geometry import PointTree
from surfrec.meshing.features.wedges import EDGE, FACE, NEIGHBOURS, UNSURE, fit_wedges


def wedges_at(vertices, points, normals):
    vertices, points, normals = map(np.float32, (vertices, points, normals))
    around = PointTree(points).nearest(vertices, NEIGHBOURS)[0]
    return fit_wedges(vertices, points, normals, around, np.full(len(vertices), 0.3, np.float32), 0.0)


@pytest.mark.parametrize("count", [12, 27, 150])
def test_vertices_land_on_the_faces_and_edges_and_find_the_corner(count):
    normals = np.eye(3)[np.arange(count) % 3]
    points = -np.random.default_rng(count).uniform(0.05, 1, (count, 3)) * (1 - normals)
    found = wedges_at([[-0.3, -0.3, 0.02], [-0.02, -0.03, -0.25]], points, normals)
    assert found.kinds.tolist() == [FACE, EDGE]
    np.testing.assert_allclose([found.places[0, 2], *found.places[1, :2]], 0, atol=1e-5)
    np.testing.assert_allclose(found.normals[0], [0, 0, 1], atol=1e-6)
    np.testing.assert_allclose(found.corners[1], 0, atol=1e-5)


def test_samples_that_face_every_way_explain_nothing():
    normals = np.random.default_rng(0).normal(size=(100, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    assert wedges_at([[0.0, 0, 0]], normals / 2, normals).kinds.tolist() == [UNSURE]
