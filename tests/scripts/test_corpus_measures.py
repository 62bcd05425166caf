"""The corpus's generators and figures, against plain references and known faults."""

import json

import numpy as np
import pytest
import trimesh
from corpus.mesh_truth import MeshTruth
from corpus.solid_truth import CYLINDER, ObjectTruth, PartTruth
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox
from scans.rays import ray_caster
from scans.sampling import spread
from solids import drilled, scanning
from solids.scoring import Tessellation

from surfrec.cad.occt.exchange import written


def test_rays_hit_what_a_search_of_every_triangle_hits():
    mesh = trimesh.creation.box([4, 3, 2]) + trimesh.creation.icosphere(1, 0.5)
    rays = trimesh.unitize(np.random.default_rng(0).normal(size=(2000, 3)))
    for eye in np.array([[1.1, 0.2, 0.3], [3, 0.5, 0.1]]):  # inside the box, and outside it
        first, second, third = mesh.triangles.transpose(1, 0, 2)
        columns = np.broadcast_arrays(second - first, third - first, -rays[:, None])
        u, v, along = np.linalg.solve(np.stack(columns, -1), (eye - first)[None, ..., None])[..., 0].T
        along[(u < 0) | (v < 0) | (u + v > 1) | (along < 0)] = np.inf
        ranges, triangles = ray_caster(mesh)(eye, rays)
        np.testing.assert_allclose(ranges, along.min(axis=0), rtol=1e-9)
        assert (triangles == along.argmin(axis=0))[np.isfinite(ranges)].all()


def test_each_fault_of_a_mesh_shows_in_its_figure():
    ball = trimesh.creation.icosphere(3)
    truth = MeshTruth(ball, *spread(ball, 5000, np.random.default_rng(0)), closed=True)
    swollen = truth.figures(ball.copy().apply_scale(1.01))
    assert [swollen["missed"], swollen["added"]] == pytest.approx([1e5 * 0.01 / ball.scale] * 2, rel=0.02)
    assert swollen["closed"] and swollen["outward"] == 1 and swollen["pieces_off"] == 0

    half = truth.figures(trimesh.Trimesh(ball.vertices, ball.faces[ball.triangles_center[:, 2] > 0]))
    assert half["added"] < 0.1 and half["missed"] > 5000 and not half["closed"]

    ringed = truth.figures(ball + trimesh.creation.torus(2, 0.1))
    assert ringed["missed"] < 0.1 and ringed["added"] > 5000
    assert ringed["pieces_off"] == ringed["handles_off"] == 1

    assert truth.figures(trimesh.Trimesh(ball.vertices, ball.faces[:, ::-1]))["outward"] == 0


def test_a_plugged_hole_is_unsound(tmp_path):
    part, result = Tessellation.of(drilled.one_hole()), tmp_path / "result.step"
    (tmp_path / "report.json").write_text(json.dumps({"solid": {"kinds": {}, "tolerance_met": True}}))
    for truth in (PartTruth(part), ObjectTruth(part.mesh.vertices, 10, CYLINDER, 0.05)):
        result.write_bytes(written(drilled.one_hole(), "mm"))
        assert truth.score(result)["editable"]
        result.write_bytes(written(BRepPrimAPI_MakeBox(40, 30, 14).Shape(), "mm"))
        plugged = truth.score(result)
        assert plugged["valid"] and not plugged["editable"]
    assert not PartTruth(part).score(result)["sound"]


def test_a_saved_mesh_is_the_part_with_round_edges_and_few_triangles():
    rng = np.random.default_rng(0)
    part = scanning.posed(drilled.one_hole(), rng).mesh
    saved = scanning.as_saved_mesh(part, rng, cells=120, triangles=4000)
    assert len(saved.faces) <= 4000 and saved.volume == pytest.approx(part.volume, rel=0.01)
    assert np.degrees(np.quantile(saved.face_adjacency_angles, 0.99)) < 70  # the part's edges turn by 90
