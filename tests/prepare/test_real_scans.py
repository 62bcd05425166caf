"""Clouds with the faults that real ones have. No case passes a tuning option."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from synthetic import as_trimesh, assert_solid, off_sphere, off_torus, sampled, sphere, torus, unit

import surfrec


def mean_normal(mesh):
    sheet = as_trimesh(mesh)
    return np.average(sheet.face_normals, axis=0, weights=sheet.area_faces)


@pytest.mark.parametrize(
    "fault, said",
    [("missing", "estimated"), ("zero", "all zero"), ("inward", "outward"), ("random_signs", "turned over"),
     ("half_inward", "turned over"), ("half_zero", "zero or stray"), ("constant", "do not fit")],
)  # fmt: skip
def test_normals_are_mended_and_that_is_said(fault, said):
    points, normals = torus(8000)
    factor = {
        "zero": 0,
        "inward": -1,
        "random_signs": np.random.default_rng(0).choice([-1, 1], (8000, 1)),
        "half_inward": np.sign(points[:, :1]),
        "half_zero": points[:, :1] > 0,
    }
    given = {"missing": None, "constant": np.tile([0.0, 0, 1], (8000, 1))}.get(
        fault, normals * factor.get(fault, 1)
    )
    surface = surfrec.fit(points, given)
    assert said in surface.info.normals
    assert (surface.gradient(points) * normals).sum(axis=1).min() > 0.9
    assert_solid(surface.mesh(), euler=0)


def test_orient_keep_trusts_inward_normals():
    points = sphere(2000)
    assert surfrec.fit(points, -points, orient="keep").gradient(points[0]) @ points[0] < 0


def test_cavity_faces_inward_and_is_kept():
    mesh = surfrec.fit(np.vstack([sphere(8000), 0.5 * sphere(2000, 1)])).mesh()
    assert assert_solid(mesh, euler=4, parts=2).volume == pytest.approx(4 / 3 * np.pi * 0.875, rel=0.005)


def test_nearly_touching_objects_stay_apart_and_outward():
    mesh = surfrec.fit(np.vstack([sphere(6000), sphere(6000, 1) + np.array([2.09, 0, 0])])).mesh()
    assert assert_solid(mesh, euler=4, parts=2).volume == pytest.approx(8 / 3 * np.pi, rel=0.005)


def test_small_object_far_from_a_large_one():
    small = 0.05 * sphere(600, 1) + [30, 0, 0]
    mesh = surfrec.fit(np.vstack([sphere(6000), small])).mesh(cell_size=0.015)
    assert_solid(mesh, euler=4, parts=2)


@pytest.mark.parametrize("seed", range(3))
def test_wall_two_spacings_thick_without_normals(seed):
    points, _ = sampled(trimesh.creation.box([1, 1, 0.02]), 20_000, seed)
    surface = surfrec.fit(points)
    assert (surface.info.surface, surface.info.warnings) == ("closed", [])
    assert assert_solid(surface.mesh()).volume == pytest.approx(0.02, rel=0.02)


def test_exact_lattice_on_a_cube_without_normals():
    lattice = np.mgrid[:31, :31, :31].reshape(3, -1).T
    points = lattice[((lattice == 0) | (lattice == 30)).any(axis=1)] / 30
    assert assert_solid(surfrec.fit(points).mesh()).volume == pytest.approx(1, rel=0.005)


def test_terrain_faces_up_even_in_a_hollow():
    plan = np.random.default_rng(0).uniform(-1, 1, (6000, 2))
    surface = surfrec.fit(np.c_[plan, 0.15 * (plan**2).sum(axis=1)])
    assert surface.info.surface == "open" and mean_normal(surface.mesh())[2] > 0.9


def test_viewpoint_decides_the_side():
    plan = np.random.default_rng(0).uniform(-1, 1, (3000, 2))
    assert mean_normal(surfrec.fit(np.c_[plan, 0 * plan[:, 0]], viewpoint=(0, 0, -5)).mesh())[2] < -0.99


@pytest.mark.parametrize("noise", [0.002, 0.01, 0.03])
@pytest.mark.parametrize("with_normals", [True, False])
def test_noise_is_measured_and_smoothed(noise, with_normals):
    points, normals = torus(30_000)
    surface = surfrec.fit(
        points + np.random.default_rng(1).normal(0, noise, points.shape), normals if with_normals else None
    )
    assert surface.info.noise == pytest.approx(noise, rel=0.2)
    mesh = surface.mesh()
    assert_solid(mesh, euler=0)
    assert off_torus(mesh.vertices).mean() < 0.3 * noise


def test_noise_zero_interpolates_noisy_points():
    normals = sphere(5000)
    points = normals * np.random.default_rng(0).normal(1, 1e-3, (5000, 1))
    assert np.median(abs(surfrec.fit(points, normals, noise=0)(points))) < 1e-4
    assert np.median(abs(surfrec.fit(points, normals)(points))) > 5e-4


@pytest.mark.parametrize("share", [0.02, 0.2])
@pytest.mark.parametrize("with_normals", [True, False])
def test_outliers_are_removed_and_counted(share, with_normals):
    count = int(share * 20_000)
    points = np.vstack([sphere(20_000), np.random.default_rng(2).uniform(-1.5, 1.5, (count, 3))])
    surface = surfrec.fit(points, np.vstack([points[:20_000], sphere(count, 3)]) if with_normals else None)
    assert 0.95 * count < surface.info.dropped["outliers"] < 1.02 * count
    mesh = surface.mesh()
    assert_solid(mesh)
    assert off_sphere(mesh.vertices).max() < 0.02


@pytest.mark.parametrize("far", [1e2, 1e9, 1e30])
def test_one_far_point_changes_nothing(far):
    points = sphere(5000)
    surface = surfrec.fit(np.vstack([points, [[far, 0, 0]]]))
    assert surface.info.dropped == {"outliers": 1}
    assert surface.info.spacing == pytest.approx(surfrec.fit(points).info.spacing, rel=1e-3)


@pytest.mark.parametrize("with_normals", [True, False])
def test_sparse_half_is_not_taken_for_outliers(with_normals):
    points = sphere(100_000)
    points = points[(points[:, 2] > 0) | (np.arange(len(points)) % 100 == 0)]
    surface = surfrec.fit(points, points if with_normals else None)
    assert sum(surface.info.dropped.values()) <= 5
    mesh = surface.mesh(cell_size=0.03)
    assert_solid(mesh)
    assert off_sphere(mesh.vertices).max() < 0.015


@pytest.mark.parametrize("copies, jitter", [(2, 0), (40, 0), (3, 1e-7), (5, 1e-4)])
def test_duplicates_are_merged(copies, jitter):
    points = np.tile(sphere(3000), (copies, 1))
    surface = surfrec.fit(points + np.random.default_rng(0).normal(0, jitter, points.shape))
    assert surface.info.points == len(points) and 2900 < surface.info.samples < 3100
    assert off_sphere(surface.mesh().vertices).max() < 3e-3


@pytest.mark.parametrize("with_normals", [True, False])
def test_rings_far_closer_along_than_across(with_normals):
    polar, around = (
        grid.ravel() for grid in np.meshgrid(np.linspace(0.05, 3.09, 30), np.linspace(0, 6.283, 2000))
    )
    points = np.c_[np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)]
    mesh = surfrec.fit(points, points if with_normals else None).mesh()
    assert_solid(mesh)
    assert off_sphere(mesh.vertices).max() < 0.01


def test_overlapping_scans_that_disagree_give_one_sheet():
    first, second = sphere(20_000), sphere(20_000, 1)
    points = np.vstack([first[first[:, 2] > -0.4], 1.004 * second[second[:, 2] < 0.4]])
    mesh = surfrec.fit(points, unit(points)).mesh()
    assert_solid(mesh)
    assert off_sphere(mesh.vertices).max() < 0.008


@pytest.mark.parametrize("voxels", [True, False])
def test_filled_volume_gives_its_skin(voxels):
    points = np.random.default_rng(0).uniform(-1, 1, (45**3, 3))
    points = np.mgrid[-1:1:45j, -1:1:45j, -1:1:45j].reshape(3, -1).T if voxels else points
    surface = surfrec.fit(points[np.linalg.norm(points, axis=1) < 0.95])
    assert surface.info.dropped["inside the volume"] > 3 * surface.info.points
    assert assert_solid(surface.mesh()).volume == pytest.approx(4 / 3 * np.pi * 0.95**3, rel=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_thin_ears_without_normals_gain_no_handle(public_data, seed):
    horse = trimesh.load(public_data / "models" / "horse.ply")
    assert_solid(surfrec.fit(sampled(horse, 20_000, seed)[0]).mesh())


def test_a_lone_point_does_not_draw_a_range_scans_edge_out(public_data):
    cloud = surfrec.read_cloud(public_data / "stanford/scans/bun000.ply")
    tree = cKDTree(cloud.points)
    radius = np.median(tree.query(cloud.points, 9)[0][:, -1])
    assert tree.query(surfrec.fit(cloud).mesh().vertices)[0].max() < 3 * radius
