"""Sharp edges and corners."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from synthetic import assert_solid, sampled, torus

import surfrec
from surfrec.geometry import distance_to_mesh


def gaps_both_ways(mesh, solid):
    exact = np.vstack(
        [solid.vertices, sampled(solid, 30_000, 5)[0], solid.vertices[solid.edges].mean(axis=1)]
    )
    there = distance_to_mesh(mesh.vertices[mesh.faces].mean(axis=1), solid.vertices, solid.faces)[0]
    return np.r_[there, distance_to_mesh(exact, mesh.vertices, mesh.faces)[0]]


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
