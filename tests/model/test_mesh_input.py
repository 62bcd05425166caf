"""Fitting a mesh, and not only its vertices."""

import numpy as np
import pytest
import trimesh
from synthetic import UTM, sphere

import surfrec
from surfrec.check import topology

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
