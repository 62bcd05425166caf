"""Fitting a mesh, and not only its vertices."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from synthetic import UTM, sphere

import surfrec
from surfrec.check import topology
from surfrec.geometry.search.triangles import distance_to_mesh

BALL = trimesh.creation.icosphere(3)


def test_the_model_keeps_the_repaired_mesh_through_a_file(tmp_path):
    corners = BALL.triangles[:, ::-1].reshape(-1, 3) + UTM
    surface = surfrec.fit(trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3), process=False))
    surface.save(tmp_path / "a.npz")
    for mesh in (surface._model.source_mesh, surfrec.load(tmp_path / "a.npz")._model.source_mesh):
        assert len(mesh.vertices) == 642 and topology(mesh.vertices, mesh.faces).watertight
        assert np.array_equal(mesh.vertices[mesh.faces], BALL.triangles + UTM)

    arrays = dict(np.load(tmp_path / "a.npz"))
    np.savez(tmp_path / "b.npz", **arrays | {"source/faces": arrays["source/faces"] + 1})
    with pytest.raises(surfrec.SurfrecError, match=r"damaged.*source mesh"):
        surfrec.load(tmp_path / "b.npz")


def test_only_an_input_of_triangles_alone_that_is_fitted_whole_is_kept(tmp_path):
    paths = [tmp_path / name for name in ("a.stl", "b.obj", "c.xyz")]
    BALL.export(paths[0])
    BALL.copy().apply_translation([3, 0, 0]).export(paths[1])
    np.savetxt(paths[2], sphere(500) - 3)
    assert len(surfrec.fit(paths[:2])._model.source_mesh.faces) == 2 * 1280
    assert surfrec.fit(paths)._model.source_mesh is None
    assert surfrec.fit(paths[0], crop=[-2, -2, 0, 2, 2, 2])._model.source_mesh is None


def test_a_cad_export_has_its_faces_sampled_however_it_comes(tmp_path):
    bush = trimesh.creation.annulus(6, 10, 30, sections=96)
    bush.export(tmp_path / "bush.stl")
    for given in (bush, tmp_path / "bush.stl", surfrec.read_cloud(tmp_path / "bush.stl")):
        surface = surfrec.fit(given)
        assert surface.info.points > 190_000 and "put on its faces" in surface.info.notes[0]
    assert surface.mesh().volume == pytest.approx(bush.volume, rel=1e-3)


def test_a_cloud_whose_points_were_replaced_forgets_the_triangles(tmp_path):
    trimesh.creation.cylinder(1, 0.5, sections=200).export(tmp_path / "a.stl")
    cloud = replace(surfrec.read_cloud(tmp_path / "a.stl"), points=sphere(402), normals=None)
    assert surfrec.fit(cloud).info.points == 402


def test_a_noisy_raw_mesh_is_fitted_by_its_vertices_and_smoothed():
    ball = trimesh.creation.icosphere(5)
    ball.vertices += np.random.default_rng(0).normal(0, 0.005, ball.vertices.shape)
    surface = surfrec.fit(ball)
    assert surface.info.points == len(ball.vertices) and "by its vertices" in surface.info.notes[0]
    bare = surfrec.fit(ball.vertices, ball.vertex_normals)
    errors = [np.linalg.norm(fitted.mesh().vertices, axis=1).std() for fitted in (surface, bare)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02) and surface.info.noise > 0.004


def test_the_flat_face_of_a_decimated_mesh_stays_flat():
    points = sphere(6000)
    dome = trimesh.convex.convex_hull(np.c_[points[:, :2], points[:, 2].clip(0)][points[:, 2] > -0.03])
    mesh = surfrec.fit(dome).mesh()
    assert distance_to_mesh(mesh.vertices, np.array(dome.vertices), dome.faces)[0].max() < 0.01


def test_a_closed_mesh_keeps_its_handle_and_its_small_piece():
    speck = trimesh.creation.box([0.02] * 3).apply_translation([0, 0, 0.5])
    mesh = surfrec.fit(trimesh.creation.torus(1, 0.3, 96, 48) + speck).mesh()
    found = mesh.check().topology
    assert found.watertight and (found.parts, found.genus) == (2, 1)
    assert not any("the input mesh is" in note for note in mesh.notes)


def test_a_change_of_topology_is_pointed_out():
    mesh = surfrec.fit(BALL + BALL.copy().apply_translation([1.97, 0, 0])).mesh()
    assert any(
        "the input mesh is 2 pieces of genus 0, but this one is 1 piece" in note for note in mesh.notes
    )


@pytest.mark.parametrize("top, surface", [(0.98, "closed"), (0.7, "open")])
def test_only_a_small_hole_is_closed(top, surface):
    info = surfrec.fit(trimesh.Trimesh(BALL.vertices, BALL.faces[BALL.triangles_center[:, 2] < top])).info
    assert info.surface == surface and ("closed the mesh's holes" in info.notes[-1]) == (surface == "closed")


def test_an_open_mesh_keeps_its_side_and_a_closed_one_is_turned_outward():
    inward = BALL.faces[:, ::-1]
    bowl = surfrec.fit(trimesh.Trimesh(BALL.vertices, inward[BALL.triangles_center[:, 2] < 0.7]))
    ball = surfrec.fit(trimesh.Trimesh(BALL.vertices, inward))
    assert bowl.gradient([0, 0, -1])[2] > 0 > ball.gradient([0, 0, -1])[2]
    assert "inside out" in ball.info.notes[0] and ball.info.normals == "from the input"
