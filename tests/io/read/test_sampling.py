"""The points that stand for a mesh."""

import numpy as np
import pytest
import trimesh

from surfrec import Cloud
from surfrec.io.read.polygons import with_faces
from surfrec.io.read.sampling import sampled


def test_samples_lie_evenly_on_the_faces_with_their_normals_and_blended_values():
    box = trimesh.creation.box([1, 2, 4])
    points, faces = np.array(box.vertices), np.int32(box.faces)
    attributes = {"heat": np.float32(points[:, 2]), "part": np.where(points[:, 2] > 0, 7, 1)}
    colors = np.uint8(200 * (points > 0))
    cloud = sampled(with_faces(Cloud(points, colors=colors, attributes=attributes), faces), faces)
    assert len(cloud.points) == 200_000
    assert (cloud.points * cloud.normals).sum(axis=1) == pytest.approx(abs(cloud.normals) @ [0.5, 1, 2])
    assert abs(cloud.normals).mean(axis=0) == pytest.approx(np.array([16, 8, 4]) / 28, abs=1e-4)
    assert abs(cloud.attributes["heat"] - cloud.points[:, 2]).max() < 1e-5
    assert abs(cloud.colors - 200 * (cloud.points / [1, 2, 4] + 0.5)).max() < 0.501
    assert set(cloud.attributes["part"]) == {1, 7}


def test_many_small_pieces_do_not_raise_the_number_of_samples():
    box = trimesh.creation.box()
    points = np.vstack([box.vertices * 0.99**number + 2 * number for number in range(1000)])
    faces = np.vstack([box.faces + 8 * number for number in range(1000)])
    assert len(sampled(with_faces(Cloud(points), faces), faces).points) <= 200_000 + len(points)


def test_a_few_triangles_are_sampled_unless_they_are_a_tangled_scan():
    ball = trimesh.creation.icosphere(2)
    points, faces = np.vstack([ball.vertices, 1.2 * ball.triangles_center[:1]]), np.int32(ball.faces)
    finned = np.vstack([faces, [[*faces[0, :2], 162]]])
    counts = [len(sampled(with_faces(Cloud(points), own), own).points) for own in (faces, finned)]
    assert counts == [8000 + 1, 163]
