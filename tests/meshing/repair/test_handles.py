"""Small handles are cut, and real ones are kept."""

import numpy as np
import pytest
import trimesh
from shapes import blobs, ring
from synthetic import assert_solid, sampled, torus

import surfrec
from surfrec.check import topology
from surfrec.meshing.repair.handles import without_small_handles
from surfrec.meshing.repair.loops import LoopFinder
from surfrec.meshing.surfels import SampleSearch, Surfels


def test_shortest_loop_goes_round_the_tube():
    mesh = ring()
    finder, count = LoopFinder(np.float32(mesh.vertices), mesh.faces), len(mesh.vertices)
    length, loop = finder.shorter_than(3.0, np.ones(count, np.float32), np.zeros(count, bool))[0]
    assert len(loop) == 12 and length == pytest.approx(24 * 0.3 * np.sin(np.pi / 12), rel=1e-5)
    assert finder.homology(loop) and not any(finder.homology(np.arange(3) + 3 * face) for face in range(50))
    assert not finder.shorter_than(1.8, np.ones(count, np.float32), np.zeros(count, bool))


@pytest.mark.parametrize("seed", range(6))
def test_each_cut_removes_one_handle_and_keeps_the_mesh_sound(seed):
    mesh = blobs(seed)
    vertices, before = np.float32(mesh.vertices), topology(mesh.vertices, mesh.faces)
    radii = np.full(len(vertices), 1, np.float32)
    blind = SampleSearch(Surfels(vertices, np.zeros_like(vertices), *[radii] * 3))
    *cut, _, removed = without_small_handles(vertices, mesh.faces, radii, blind, before.parts)
    after = topology(*cut)
    assert after.watertight and after.manifold and not after.inconsistent_edges
    assert (after.parts, after.genus) == (before.parts, before.genus - removed)
    assert removed > 0 or before.genus == 0


@pytest.mark.parametrize("with_normals", [True, False])
def test_thin_ring_with_eight_points_round_it_is_kept(with_normals):
    points, normals = torus(2000, tube=0.03)
    assert_solid(surfrec.fit(points, normals if with_normals else None).mesh(), euler=0)


def test_narrow_bore_is_kept():
    points, normals = sampled(trimesh.creation.annulus(0.025, 0.5, 0.2, sections=100), 12_000)
    assert_solid(surfrec.fit(points, normals).mesh(), euler=0)


def test_smallest_bunny_has_no_handle(public_data):
    assert_solid(surfrec.fit(surfrec.read_cloud(public_data / "stanford" / "bun_zipper_res4.ply")).mesh())
