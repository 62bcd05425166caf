"""What `Surface.mesh` promises."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from synthetic import as_trimesh, assert_solid, off_sphere, sampled, sphere, torus, unit

import surfrec
from surfrec import Mesh, SurfrecError
from surfrec.api.mesh import as_mesh
from surfrec.geometry import distance_to_mesh
from surfrec.meshing.finish import guaranteed
from surfrec.meshing.options import MeshOptions
from surfrec.meshing.repair.trim import Coverage


@pytest.fixture(scope="module")
def ball():
    points = sphere(6000)
    return surfrec.fit(points, points)


def gaps_both_ways(mesh, solid):
    exact = np.vstack(
        [solid.vertices, sampled(solid, 30_000, 5)[0], solid.vertices[solid.edges].mean(axis=1)]
    )
    there = distance_to_mesh(mesh.vertices[mesh.faces].mean(axis=1), solid.vertices, solid.faces)[0]
    return np.r_[there, distance_to_mesh(exact, mesh.vertices, mesh.faces)[0]]


def test_open_surface_ends_at_the_data_and_keeps_a_real_hole():
    plan = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    plan = plan[np.hypot(*plan.T) > 0.3]
    mesh = surfrec.fit(np.c_[plan, 0.1 * np.sin(2 * plan[:, 0])]).mesh()
    sheet = as_trimesh(mesh)
    assert (sheet.euler_number, sheet.body_count) == (0, 1) and sheet.is_winding_consistent
    assert (
        1 < abs(mesh.vertices[:, :2]).max() < 1.025 and 0.27 < np.hypot(*mesh.vertices[:, :2].T).min() < 0.3
    )
    assert sheet.outline().length < 1.15 * (8 + 0.6 * np.pi)  # a ragged edge would be far longer


def test_open_surface_has_no_crack_where_the_density_jumps():
    plan = np.random.default_rng(0).uniform(-1, 1, (100_000, 2))
    plan = plan[(plan[:, 0] > 0) | (np.arange(len(plan)) % 100 == 0)]
    sheet = as_trimesh(surfrec.fit(np.c_[plan, 0.1 * np.sin(2 * plan[:, 1])]).mesh(cell_size=0.015))
    assert sheet.body_count == 1 and sheet.area == pytest.approx(4, rel=0.03)


def test_coverage_matches_its_formula(ball):
    surfels, places = ball._model.surfels, ball._model.surfels.points[::40] * np.float32(1.02)
    radii = np.maximum(1.5 * surfels.knn_radius, 0.03)
    q2 = ((places[:, None] - surfels.points) ** 2).sum(axis=2) / radii**2
    expected = (4 * surfels.areas / (np.pi * radii**2) * np.maximum(1 - q2, 0) ** 3).sum(axis=1)
    np.testing.assert_allclose(Coverage(surfels, 0.01)(places), expected, rtol=1e-4)


def test_hemisphere_is_open_unless_asked_and_then_capped_flat():
    points = sphere(12_000)
    points = points[points[:, 2] > 0]
    assert surfrec.fit(points).info.surface == "open"
    mesh = surfrec.fit(points, surface="closed").mesh()
    assert assert_solid(mesh).volume == pytest.approx(2 / 3 * np.pi, rel=0.05)
    cap = np.linalg.norm(mesh.vertices, axis=1) < 0.7
    assert np.ptp(mesh.vertices[cap, 2]) < 0.04
    assert (
        np.isnan(mesh.error[cap]).all() and np.isfinite(mesh.error[mesh.vertices[:, 2] > 0.1]).mean() > 0.999
    )


def test_a_small_hole_in_a_smooth_surface_keeps_its_curve():
    points = sphere(20_000)
    points = points[points[:, 2] < np.cos(0.1)]
    assert off_sphere(surfrec.fit(points, points).mesh().vertices).max() < (1 - np.cos(0.1)) / 2


def test_closing_a_plane_gives_a_solid_and_a_warning():
    surface = surfrec.fit(np.c_[np.random.default_rng(0).random((3000, 2)), np.zeros(3000)], surface="closed")
    assert "invented" in surface.info.warnings[0] and as_trimesh(surface.mesh()).is_watertight


@pytest.mark.parametrize("turn", [0, 0.5])
@pytest.mark.parametrize("with_normals", [True, False])
def test_mesh_runs_along_a_cubes_edges_and_through_its_corners(turn, with_normals):
    cube = trimesh.creation.box(transform=trimesh.transformations.rotation_matrix(turn, [1, 2, 3]))
    points, normals = sampled(cube, 20_000)
    surface = surfrec.fit(points, normals if with_normals else None)
    sharp, smooth = surface.mesh(), surface.mesh(sharp=False)
    assert assert_solid(sharp).volume == pytest.approx(1, rel=2e-4)
    assert gaps_both_ways(sharp, cube).mean() < gaps_both_ways(smooth, cube).mean() / 5
    assert np.median(cKDTree(sharp.vertices).query(cube.vertices)[0]) < 1e-4


@pytest.mark.parametrize("noise", [0, 0.005])
def test_no_creases_are_made_on_a_smooth_shape(noise):
    points, normals = torus(10_000, tube=0.12)
    surface = surfrec.fit(points + np.random.default_rng(0).normal(0, noise, points.shape), normals)
    assert np.array_equal(surface.mesh().vertices, surface.mesh(sharp=False).vertices)


def test_colours_reach_the_mesh():
    points = sphere(6000)
    mesh = surfrec.fit(surfrec.Cloud(points, colors=np.uint8(127.5 * (points + 1)))).mesh()
    assert abs(mesh.colors - 127.5 * (unit(mesh.vertices) + 1)).mean() < 2


def test_reported_distances_are_those_to_the_triangles(ball):
    result = ball._model.extract(MeshOptions(cell_size=0.15))
    exact = trimesh.proximity.closest_point_naive(as_mesh(result.mesh).to_trimesh(), sphere(6000)[::6])[1]
    assert result.distance.rms == pytest.approx(np.sqrt(np.mean(exact**2)), rel=0.08)
    assert result.distance.p95 == pytest.approx(np.quantile(exact, 0.95), rel=0.08)
    assert exact.max() <= result.distance.max * 1.001


@pytest.mark.parametrize("offset", [-0.6, -0.02, 0.02, 0.8])
def test_offset_is_a_true_distance(ball, offset):
    mesh = ball.mesh(offset=offset)
    assert_solid(mesh)
    assert abs(np.linalg.norm(mesh.vertices, axis=1) - 1 - offset).max() < 3e-3


def test_impossible_offsets_are_refused(ball):
    with pytest.raises(SurfrecError, match="beyond the fitted field"):
        ball.mesh(offset=5)
    with pytest.raises(SurfrecError, match="thinner"):
        surfrec.fit(*torus(4000)).mesh(offset=-0.5)
    with pytest.raises(SurfrecError, match="closed"):
        surfrec.fit(sphere(1000), surface="open").mesh(offset=0.1)


def test_cell_size_too_small_for_memory_names_one_that_is_not(ball):
    with pytest.raises(SurfrecError, match="more than fit in memory") as refusal:
        ball._model.extract(MeshOptions(cell_size=1e-6, memory=120 << 20))
    suggested = float(str(refusal.value).split("use ")[1].split()[0])
    assert (
        off_sphere(ball._model.extract(MeshOptions(suggested, memory=120 << 20)).mesh.vertices).max() < 1e-3
    )


def test_mesh_can_be_decimated_in_the_same_call(ball):
    assert 400 <= len(assert_solid(ball.mesh(max_faces=500)).faces) <= 500


@pytest.mark.parametrize("size", [0, -1, np.nan, 1e3])
def test_useless_cell_sizes_are_refused(ball, size):
    with pytest.raises(SurfrecError, match="cell size"):
        ball.mesh(cell_size=size)


@pytest.mark.parametrize(
    "fault, said", [("hole", "not closed"), ("inward", "inward"), ("one_flipped", "inconsistently")]
)
def test_the_guarantee_can_fail(ball, fault, said):
    mesh = ball.mesh(cell_size=0.3)
    flipped = mesh.faces[:, ::-1]
    faces = {"hole": mesh.faces[1:], "inward": flipped, "one_flipped": np.r_[flipped[:1], mesh.faces[1:]]}
    with pytest.raises(SurfrecError, match=said):
        guaranteed(Mesh(mesh.vertices, np.ascontiguousarray(faces[fault])), True)


@pytest.mark.parametrize("seed", range(12))
def test_any_cloud_gives_a_sound_mesh(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([9, 17, 60, 400, 2500]))
    points = [sphere(count, seed), rng.random((count, 3)), rng.integers(0, 6, (count, 3)) * 1.0][seed % 3]
    normals = sphere(count, seed + 1) if rng.random() < 0.5 else None
    surface = surfrec.fit(
        points * rng.uniform(0.05, 1, 3), normals, surface=str(rng.choice(["open", "closed"]))
    )
    solid = as_trimesh(surface.mesh())
    assert solid.is_winding_consistent and solid.area_faces.min() > 0
    assert solid.is_watertight or surface.info.surface == "open"
