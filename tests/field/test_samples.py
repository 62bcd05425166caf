"""Thinning samples, and how far triangles may be from them."""

import numpy as np
import pytest
from synthetic import sphere, unit

import surfrec
from surfrec.field import samples
from surfrec.geometry import PointTree, spatial_order
from surfrec.prepare import steps
from surfrec.prepare.smooth import middles


def plain_cover(points, normals, neighbours, radii, step):
    owner, chosen = np.full(len(points), -1), []
    for i in range(len(points)):
        if owner[i] < 0:
            for j in neighbours[i]:
                if np.linalg.norm(points[j] - points[i]) > radii[i]:
                    break
                if owner[j] < 0 and j // step == i // step and normals[j] @ normals[i] > -0.2:
                    owner[j] = len(chosen)
            chosen.append(i)
    return chosen, owner


@pytest.mark.parametrize("count", [9, 3000])
def test_the_cover_is_the_greedy_one_and_its_groups_keep_to_their_ranges(count, monkeypatch):
    rng, points = np.random.default_rng(count), np.float32(sphere(count))
    points = points[spatial_order(points)]
    normals = points * np.float32(rng.choice([1, 1, -1], (count, 1)))
    neighbours, radii = PointTree(points).nearest(points, 16)
    radii *= rng.uniform(0.3, 1.2, count)
    monkeypatch.setattr(samples, "COVER_RANGE", 700)
    found = samples.cover(points, normals, neighbours, radii)
    for ours, expected in zip(found, plain_cover(points, normals, neighbours, radii, 700), strict=True):
        np.testing.assert_array_equal(ours, expected)
    at_once = middles.middles(points, normals, *found)
    monkeypatch.setattr(middles, "COVER_RANGE", 700)
    np.testing.assert_array_equal(middles.middles(points, normals, *found), at_once)


def test_the_deviation_is_the_noise_that_is_left_but_small_on_walls_and_creases():
    noise, left = np.ones(4, np.float32), np.float32([0.02, 0.3, 0.6, 1])
    np.testing.assert_allclose(
        samples.deviations_of(noise, noise, None, left), [0.12, 0.3, 0.4, 0.12], rtol=1e-6
    )
    np.testing.assert_allclose(samples.deviations_of(noise, noise, 6, left), 1)


def test_a_bumpy_scan_gets_fewer_triangles_at_hardly_more_error(monkeypatch):
    def radii(places):
        return 1 + 0.02 * np.sin(20 * unit(places)).prod(axis=1)

    rays = sphere(30_000)
    points = rays * np.random.default_rng(0).normal(radii(rays), 0.002)[:, None]
    lean = surfrec.fit(points).mesh()
    monkeypatch.setattr(steps, "deviations_of", lambda *given: samples.deviations_of(*given[:3]))
    close = surfrec.fit(points).mesh()
    centres = [mesh.vertices[mesh.faces].mean(axis=1) for mesh in (lean, close)]
    errors = [abs(np.linalg.norm(places, axis=1) - radii(places)).mean() for places in centres]
    assert len(lean.faces) < 0.8 * len(close.faces) and errors[0] < 1.05 * errors[1]
