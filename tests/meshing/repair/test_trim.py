"""Where an open surface ends."""

import numpy as np
import pytest
from synthetic import as_trimesh, sphere

import surfrec
from surfrec.meshing.repair.trim import Coverage


@pytest.fixture(scope="module")
def ball():
    points = sphere(6000)
    return surfrec.fit(points, points)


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
