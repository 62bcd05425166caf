"""A slice's samples, against evaluating every point."""

import numpy as np
import pytest

from surfrec.viewer.scene.sampling import sample


@pytest.mark.parametrize("iso", [0, 0.1])
def test_sampling_matches_evaluating_every_point(ball, iso):
    corners = np.array([[-1.2, -1.2, 0.1], [1.2, -1.2, 0.5], [1.2, 1.2, 0.5], [-1.2, 1.2, 0.1]])
    steps, asked = np.linspace(0, 1, 512)[:, None], []
    exact = ball(
        (corners[0] + steps * (corners[3] - corners[0]))[:, None] + steps * (corners[1] - corners[0])
    )
    values = sample(lambda points: asked.append(points.size // 3) or ball(points), corners, iso)
    near = np.minimum(np.abs(exact), np.abs(exact - iso)) < 2.4 / 511
    assert np.abs(values - exact)[near].max() < 1e-5
    assert np.abs(values - exact).max() < np.abs(exact).max() / 127  # one step of colour
    assert sum(asked) < exact.size / 3


def test_sampling_finds_a_wall_thinner_than_its_first_grid():
    corners = np.array([[0, 0, 0], [511, 0, 0], [511, 511, 0], [0, 511, 0]], float)
    values = sample(lambda points: np.abs(points[..., 0] - 102) - 0.5, corners, 0)
    assert np.array_equal(np.nonzero(values < 0)[1], np.full(512, 102))
