"""Triangles whose size follows the shape."""

import numpy as np
import pytest
import trimesh
from synthetic import as_trimesh, assert_solid, off_room, off_sphere, sampled, scanned_room, sphere, torus

import surfrec
from surfrec.check import topology
from surfrec.check._intersections import self_intersections
from surfrec.geometry import distance_to_mesh
from surfrec.meshing.collapse.coarsen import coarsen
from surfrec.meshing.repair.untangle import untangle


def assert_well_made(mesh):
    assert not self_intersections(mesh.vertices, mesh.faces).any()
    assert np.mean(np.degrees(as_trimesh(mesh).face_angles.min(axis=1)) < 5) < 0.01


def ball(subdivisions=3):
    mesh = trimesh.creation.icosphere(subdivisions)
    return np.float32(mesh.vertices), np.int32(mesh.faces)


def test_a_box_needs_few_triangles_and_keeps_its_edges():
    surface = surfrec.fit(*sampled(trimesh.creation.box(), 30_000))
    mesh, uniform = surface.mesh(), surface.mesh(cell_size=surface.info.spacing)
    assert assert_solid(mesh).volume == pytest.approx(1, rel=1e-4)
    assert len(mesh.faces) < len(uniform.faces) / 20
    assert np.quantile(as_trimesh(uniform).edges_unique_length, 0.999) < 2 * surface.info.spacing
    edge = np.c_[np.linspace(-0.5, 0.5, 500), np.full((500, 2), -0.5)]
    assert np.quantile(distance_to_mesh(edge, mesh.vertices, mesh.faces)[0], 0.9) < 1e-4
    assert_well_made(mesh)


def test_a_noisy_room_has_large_flat_triangles():
    mesh = surfrec.fit(scanned_room(np.array([0.3, -0.2, 0.1]))).mesh()
    assert len(mesh.faces) < 3000
    assert off_room(mesh.vertices[mesh.faces].mean(axis=1)) @ as_trimesh(mesh).area_faces < 3e-4 * 96
    assert_well_made(mesh)


def test_a_small_dense_object_beside_a_sparse_one_is_meshed_at_its_own_scale():
    ring, normals = torus(10_000)
    mesh = surfrec.fit(
        np.vstack([sphere(10_000), 0.01 * ring + [1.5, 0, 0]]), np.vstack([sphere(10_000), normals])
    ).mesh()
    assert_solid(mesh, euler=2, parts=2)
    assert distance_to_mesh(0.01 * ring + [1.5, 0, 0], mesh.vertices, mesh.faces)[0].max() < 1e-4


@pytest.mark.parametrize("thickness", [0.03, 0.05, 0.08, 0.12])
def test_wide_cells_do_not_step_over_a_tilted_plate(thickness):
    plate = trimesh.creation.box([1.5, 1.5, thickness], trimesh.transformations.euler_matrix(0.3, 0.2, 0))
    assert assert_solid(surfrec.fit(*sampled(plate, 40_000)).mesh()).volume == pytest.approx(
        plate.volume, rel=0.003
    )


@pytest.mark.parametrize("shape", ["torus", "cylinder"])
def test_a_wider_tolerance_is_met_with_fewer_triangles(shape):
    points, normals = (
        torus(40_000) if shape == "torus" else sampled(trimesh.creation.cylinder(0.5, 1, 300), 40_000)
    )
    counts = []
    for tolerance in (0.002, 0.008, 0.03):
        mesh = surfrec.fit(points, normals, tolerance=tolerance).mesh()
        assert distance_to_mesh(points, mesh.vertices, mesh.faces)[0].max() < tolerance
        counts.append(len(mesh.faces))
    assert counts[0] > 1.5 * counts[1] > 1.5**2 * counts[2]


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_flat_sheet_keeps_the_pattern_on_it(noise):
    rng = np.random.default_rng(0)
    points = np.c_[rng.uniform(0, 1, (40_000, 2)), rng.normal(0, noise, 40_000)]
    dark = (np.hypot(*(points[:, :2] - 0.35).T) < 0.2) | (abs(points[:, 0] - 0.8) < 0.012)
    colors = np.repeat(np.where(dark, 20, 230)[:, None], 3, axis=1).astype(np.uint8)
    mesh = surfrec.fit(surfrec.Cloud(points, colors=colors)).mesh()
    corners = mesh.faces[distance_to_mesh(points, mesh.vertices, mesh.faces)[1]]
    weights = trimesh.triangles.points_to_barycentric(mesh.vertices[corners], points)
    wrong = ((weights * mesh.colors[corners, 0]).sum(axis=1) < 125) != dark
    assert wrong.mean() < 0.01 and wrong[abs(points[:, 0] - 0.8) < 0.005].mean() < 0.03
    assert len(surfrec.fit(points).mesh().faces) < len(mesh.faces) < 25_000


def test_a_straight_boundary_is_a_few_long_edges():
    points = np.c_[np.mgrid[:120, :80].reshape(2, -1).T, np.zeros(9600)]
    mesh = (surface := surfrec.fit(points)).mesh()
    assert topology(mesh.vertices, mesh.faces).boundary_edges < 40
    assert mesh.area == pytest.approx(surface.mesh(cell_size=0.9).area, rel=0.002)


def test_level_ground_round_a_hill_is_merged_in_a_height_field():
    xy = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    points = np.c_[xy, 1e-3 * np.exp(-60 * (xy**2).sum(axis=1))]
    surface = surfrec.fit(points, surface="height")
    mesh = surface.mesh()
    assert len(mesh.faces) < len(surface.mesh(cell_size=surface.info.spacing).faces) / 4
    assert distance_to_mesh(points[abs(xy).max(axis=1) < 0.9], mesh.vertices, mesh.faces)[0].max() < 5e-6
    assert (as_trimesh(mesh).face_normals[:, 2] > 0).all()
    assert_solid(surface.mesh(base=0.1))


@pytest.mark.parametrize("seed", range(4))
def test_collapses_keep_the_topology_the_volume_and_fixed_vertices(seed):
    vertices, faces = ball(6)  # several zones
    fixed = np.random.default_rng(seed).random(len(vertices)) < 0.001 * seed
    deviations, cells = np.full((2, len(vertices)), 1e-3, np.float32)
    tree, kept, crossed = untangle(
        coarsen(vertices, faces, deviations, cells, fixed), vertices, vertices, faces, fixed
    )
    found = topology(tree.vertices, tree.faces)
    assert found.watertight and found.euler == 2 and not crossed and len(tree.faces) < len(faces) / 10
    assert found.volume == pytest.approx(topology(vertices, faces).volume, rel=1e-5)
    assert off_sphere(tree.vertices).max() < 4e-3 and np.array_equal(
        tree.vertices[fixed[kept]], vertices[fixed]
    )


def test_sheets_that_a_wide_tolerance_would_merge_stay_apart():
    outer, inner = sphere(30_000), sphere(30_000, 1)
    mesh = surfrec.fit(np.vstack([outer, 0.94 * inner]), np.vstack([outer, -inner]), tolerance=0.08).mesh()
    assert_solid(mesh, euler=4, parts=2)
    assert not self_intersections(mesh.vertices, mesh.faces).any()
