"""Caps over holes."""

import numpy as np
import pytest
from synthetic import assert_solid, off_sphere, sphere

import surfrec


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
