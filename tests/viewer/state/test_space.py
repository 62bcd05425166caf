"""The scene's coordinates."""

import numpy as np
import pytest

from surfrec.viewer.state.space import sensible_z_scale


@pytest.mark.parametrize(
    ("sides", "scale"), [((1, 1, 1244), 0.0003), ((300, 200, 40), 1), ((1000, 1000, 1), 100), ((1, 1, 0), 1)]
)
def test_vertical_scale(sides, scale):
    assert sensible_z_scale(np.array(sides, float)) == scale
