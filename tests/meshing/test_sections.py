"""Cutting meshes with planes, against trimesh and known answers."""

import numpy as np
import pytest
from shapes import area, blobs, cube, length


@pytest.mark.parametrize("seed", range(3))
def test_random_shapes_agree_with_trimesh(seed):
    mesh, axis = blobs(seed), "xyz"[seed]
    lines = mesh.section(axis, 0.41).planes[0.41]
    theirs = mesh.to_trimesh().section(plane_normal=np.eye(3)[seed], plane_origin=[0.41] * 3)
    assert length(lines) == pytest.approx(theirs.length) and len(lines) == len(theirs.discrete)
    assert all(np.array_equal(line[0], line[-1]) for line in lines)


@pytest.mark.parametrize("at", [-0.5, 0.0, 0.5])
def test_a_plane_through_vertices_or_faces(at):
    (line,) = cube(2).section("z", at).planes[at]
    assert area(line) == 1 and length([line]) == 4 and np.diff(line, axis=0).any(1).all()
