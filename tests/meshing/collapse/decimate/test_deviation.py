"""The proven bound on deviation, against dense samples."""

import numpy as np
import pytest
import trimesh
from shapes import ball, sheet

from surfrec import Mesh
from surfrec.geometry import distance_to_mesh
from surfrec.geometry.search.moving_boxes import build
from surfrec.meshing.collapse.decimate.deviation import SLACK, distance_bounds
from surfrec.meshing.collapse.decimate.walk import IndexedMesh


def grid_points(mesh, steps):
    """(m, k, 3) points that cover each face, its edges and corners included."""
    weights = np.array([(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)])
    return weights / steps @ mesh.vertices[mesh.faces]


def test_bounds_against_brute_force():
    rng = np.random.default_rng(0)
    source = Mesh(rng.random((30, 3)), np.arange(30, dtype=np.int32).reshape(-1, 3))
    target = ball(0.4, 0.5, level=0)
    bounds = distance_bounds(
        source.vertices, source.faces, IndexedMesh.of(build(target.vertices, target.faces)), 1e-9
    )
    points = grid_points(source, 60).reshape(-1, 3)
    nearest = [
        trimesh.triangles.closest_point(np.tile(corners, (len(points), 1, 1)), points)
        for corners in target.vertices[target.faces]
    ]
    sampled = np.linalg.norm(nearest - points, axis=2).min(0).reshape(10, -1).max(1)
    assert (sampled <= bounds + 1e-12).all() and (bounds <= (1 + 2 * SLACK) * sampled + 0.01).all()


@pytest.mark.parametrize("floor", [1e-9, 0.01, 0.03, 0.1])
@pytest.mark.parametrize(("source_cells", "target_cells"), [(4, 24), (12, 12), (24, 5)])
def test_bounds_over_holes_and_folds(source_cells, target_cells, floor):
    rng = np.random.default_rng(0)
    source, target = sheet(source_cells), sheet(target_cells)
    source.vertices[:] += rng.normal(0, 0.005, source.vertices.shape)
    target.vertices[:] += rng.normal(0, 1, target.vertices.shape) * [
        0.3 / target_cells,
        0.3 / target_cells,
        0.01,
    ]
    faces = target.faces[(abs(target.vertices[target.faces].mean(1)[:, :2] - 0.4) > 0.1).any(1)]
    bounds = distance_bounds(
        source.vertices, source.faces, IndexedMesh.of(build(target.vertices, faces)), floor
    )
    steps = 240 // source_cells
    points = grid_points(source, steps)
    sampled = (
        distance_to_mesh(points.reshape(-1, 3), target.vertices, faces)[0].reshape(len(points), -1).max(1)
    )
    assert (sampled <= bounds + 1e-6).all()
    assert (bounds <= np.maximum(floor, (1 + 2 * SLACK) * (sampled + 1 / 240))).all()
