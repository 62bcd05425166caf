"""Welding and winding an input mesh."""

import numpy as np
import pytest
import trimesh
from synthetic import UTM

from surfrec.check import topology
from surfrec.io.read.repair import repaired

BALL = trimesh.creation.icosphere(2)
POINTS, FACES = np.array(BALL.vertices), np.int32(BALL.faces)


def test_a_sound_mesh_is_left_alone():
    found = repaired(POINTS + UTM, FACES)
    assert np.array_equal(found.faces, FACES) and found.closed and found.oriented and not found.notes


def test_loose_triangles_are_welded_and_bad_ones_counted():
    points = POINTS[np.vstack([FACES, FACES[:2, ::-1], [[0, 0, 1]]]).ravel()]
    found = repaired(points, np.arange(len(points)).reshape(-1, 3))
    assert topology(points, found.faces).watertight and np.array_equal(points[found.faces], POINTS[FACES])
    assert "welded 807 vertices" in found.notes[0] and "left out 3 degenerate" in found.notes[1]


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9, 1])
def test_any_winding_of_a_closed_mesh_comes_out_outward(share):
    turned = np.random.default_rng(0).random((len(FACES), 1)) < share
    found = repaired(POINTS + UTM, np.where(turned, FACES[:, ::-1], FACES))
    assert np.array_equal(found.faces, FACES) and found.oriented and "turned" in found.notes[0]


@pytest.mark.parametrize("steps", [(1, -1, 1), (-1, 1, -1), (1, -1, -1)])
def test_a_cavity_faces_its_hollow_and_a_second_body_faces_out(steps):
    def shells(steps):
        return np.vstack([FACES[:, ::step] + number * len(POINTS) for number, step in enumerate(steps)])

    found = repaired(np.vstack([POINTS, POINTS / 2, POINTS / 2 + 3]), shells(steps))
    assert np.array_equal(found.faces, shells((1, -1, 1)))


def test_a_small_hole_leaves_a_solid_and_a_large_one_a_sheet_that_keeps_its_side():
    holed = repaired(POINTS, FACES[1:, ::-1])
    assert not holed.closed and not holed.sheet and np.array_equal(holed.faces, FACES[1:])
    bowl = FACES[BALL.triangles_center[:, 2] < 0.6, ::-1]
    assert repaired(POINTS, bowl).sheet and np.array_equal(repaired(POINTS, bowl).faces, bowl)


def test_triangles_without_area_are_no_mesh():
    assert repaired(np.outer(range(3), [1.0, 2, 3]), np.array([[0, 1, 2]])) is None
    assert repaired(POINTS, np.array([[0, 0, 2]])) is None
