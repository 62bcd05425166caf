"""The compiled quadric loops beside plain NumPy."""

import numpy as np
import pytest
from synthetic import sphere

from surfrec._runtime.simd import WIDTH
from surfrec.geometry import spatial_order
from surfrec.geometry.search.boxes import box_tree
from surfrec.prepare.smooth import quadric as q
from surfrec.prepare.smooth.quadric_fit import fit_patches
from surfrec.prepare.smooth.quadric_projection import project

COUNT, SIGMA, RADIUS = 3000, 2e-3, 0.12


@pytest.fixture
def fitted(request):
    """A table of noisy points with no normals, their positions, some centres, and the patches round those."""
    points = np.float32(sphere(COUNT) * np.random.default_rng(0).normal(0.5, SIGMA, (COUNT, 1)))
    tree = box_tree(points := points[spatial_order(points)])
    table = np.zeros((q.ROWS, COUNT + WIDTH), np.float32)
    table[:3, :COUNT], table[q.TILT], table[q.VARIANCE :] = points[tree.order].T, q.UNKNOWN_TILT, SIGMA**2
    centres = np.arange(0, COUNT, 7, dtype=np.int32)
    patches = fit_patches(
        table, tree, centres, np.full(len(centres), RADIUS, np.float32), False, getattr(request, "param", 1.0)
    )
    return table, np.float64(table[:3, :COUNT].T), centres, patches


def likeness(square, scale):
    return 1 / (1 + (square / scale) ** 2)


def local(patch, points):
    """The quadric's terms, the height over its plane, and the window."""
    u, v, height = patch[q.U : q.HEIGHT].reshape(3, 3) @ (points - patch[:3]).T / [[RADIUS], [RADIUS], [1]]
    return np.c_[0 * u + 1, u, v, u * u, u * v, v * v], height, np.maximum(1 - u * u - v * v, 0)


def test_patches_match_reweighted_least_squares(fitted):
    _, points, centres, patches = fitted
    assert len(patches) == len(centres)
    for patch in patches[::10]:
        terms, height, window = local(patch, points)
        coefficients, slack = np.zeros(6), 0.01 * RADIUS**2
        for done in range(3):
            error = height - terms @ coefficients
            weights = (
                window * (abs(error) < RADIUS / 2 + 2 * SIGMA) * likeness(error**2, 6 * SIGMA**2 + slack)
            )
            prior = weights.sum() * np.diag([1e-6] * 3 + [1e-3] * 3)
            right = terms.T @ (weights * error)
            step = np.linalg.solve(terms.T @ (weights[:, None] * terms) + prior, right)
            coefficients += step
            share = 2.5 * (weights**2).sum() / weights.sum() ** 2
            misfit = (weights @ error**2 - step @ right) / weights.sum()
            before, slack = slack, 15 * (bias := max(misfit / max(1 - share, 0.3) - 1.5 * SIGMA**2, 0))
            if done and before + 6 * SIGMA**2 < 1.5 * (slack + 6 * SIGMA**2):
                break
        np.testing.assert_allclose(patch[q.HEIGHT : q.RADIUS], coefficients, atol=0.01 * SIGMA)
        np.testing.assert_allclose(patch[q.BIAS :], [bias, share * SIGMA**2], atol=0.01 * SIGMA**2)


@pytest.mark.parametrize("fitted", [1.0, 1.5], indirect=True)
def test_projection_matches_a_sum_over_every_patch(fitted):
    table, points, _, patches = fitted
    cover, mass, bias, shift = *np.full((3, COUNT), 1e-30), np.zeros((COUNT, 3))
    for patch in np.float64(patches):
        (terms, height, window), c = local(patch, points), patch[q.HEIGHT : q.RADIUS]
        slopes = terms[:, :3] @ [[c[1], c[2]], [2 * c[3], c[4]], [c[4], 2 * c[5]]] / RADIUS
        normals = np.c_[-slopes, np.ones(COUNT)] @ patch[q.U : q.HEIGHT].reshape(3, 3)
        cosine, error = 1 / np.linalg.norm(normals, axis=1), height - terms @ c
        normals *= cosine[:, None]
        weights = (
            window * (abs(error) < RADIUS) * likeness((error * cosine) ** 2, 3 * (SIGMA**2 + patch[q.BIAS]))
        )
        cover += weights
        weights /= (0.5 + patch[q.BIAS :].sum() / SIGMA**2) ** 2
        mass, bias = mass + weights, bias + weights * patch[q.BIAS]
        shift -= (weights * error * cosine)[:, None] * normals
    gain = cover / (cover + 0.003) / (1 + 1.7 * bias / mass / SIGMA**2)
    project(table, patches, False)
    np.testing.assert_allclose(
        table[:3, :COUNT].T, points + shift * (gain / mass)[:, None], atol=0.01 * SIGMA
    )
    assert np.linalg.norm(table[:3, :COUNT], axis=0).std() < 0.4 * SIGMA


def test_known_normals_keep_a_patch_to_its_own_side_of_a_thin_wall():
    sides = np.float32(np.arange(COUNT) % 2 * 2 - 1)
    points = np.float32(np.c_[np.random.default_rng(0).uniform(-0.4, 0.4, (COUNT, 2)), SIGMA * sides])
    order = (tree := box_tree(points)).order
    table = np.zeros((q.ROWS, COUNT + WIDTH), np.float32)
    table[:3, :COUNT], table[q.NORMAL + 2, :COUNT] = points[order].T, sides[order]
    table[q.TILT], table[q.VARIANCE :] = 0.02, SIGMA**2
    centres = np.arange(0, COUNT, 37, dtype=np.int32)
    patches = fit_patches(table, tree, centres, np.full(len(centres), RADIUS, np.float32), True, 1.8)
    heights = patches[:, 2] + patches[:, q.N + 2] * patches[:, q.HEIGHT]
    np.testing.assert_allclose(heights, table[2, centres], atol=0.15 * SIGMA)
