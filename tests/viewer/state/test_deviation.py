"""The signed distance from a reference mesh."""

import numpy as np
import pytest
import shapes
import trimesh

from surfrec import Mesh, SurfrecError
from surfrec.viewer.state.deviation import as_reference


@pytest.mark.parametrize("winding", [1, -1])
def test_deviation_has_the_right_sign_round_sharp_corners(winding):
    wedge = trimesh.convex.convex_hull([[0, 0, 0], [3, 0.2, 0], [3, -0.2, 0], [3, 0, 1]])
    points = np.random.default_rng(0).uniform([-1, -0.5, -0.5], [4, 0.5, 1.5], (3000, 3))
    heights = np.einsum("nfi,fi->nf", points[:, None] - wedge.triangles[:, 0], wedge.face_normals).max(axis=1)
    reference = as_reference(Mesh(wedge.vertices + shapes.SURVEY, wedge.faces[:, ::winding].astype(np.int32)))
    found = reference.deviation(Mesh(points + shapes.SURVEY, wedge.faces))
    assert np.array_equal(found < 0, heights < 0) and (heights < 0).sum() > 20
    assert found[heights < 0] == pytest.approx(heights[heights < 0], abs=1e-5)


def test_a_reference_is_converted_to_the_model_s_units():
    known = shapes.ball(0.001, level=4)
    reference = as_reference(Mesh(known.vertices, known.faces, units="m"))
    assert reference.deviation(Mesh(np.array([[1.5, 0, 0]]), known.faces, units="mm")) == pytest.approx(
        0.5, abs=0.01
    )


def test_useless_references_are_refused():
    with pytest.raises(SurfrecError, match="no triangle with an area"):
        as_reference(Mesh(np.zeros((3, 3)), np.array([[0, 1, 2]], np.int32)))
    with pytest.raises(SurfrecError, match="not int"):
        as_reference(3)


def test_a_reference_somewhere_else_is_refused(ball):
    mesh = ball.mesh(cell_size=0.2)
    with pytest.raises(SurfrecError, match="away from the surface"):
        as_reference(Mesh(mesh.vertices + 1000, mesh.faces)).deviation(mesh)
