"""Colour scales."""

import numpy as np

from surfrec.viewer.palette import NO_DATA, Scale


def test_scales_are_robust_round_and_keep_no_data_apart():
    values = np.r_[np.linspace(0, 0.0037, 1000), 50, np.nan]
    scale = Scale.over("error", values, 1e-9)
    assert (scale.low, scale.high) == (0, 0.004)
    assert Scale.over("deviation", -values, 1e-9) == Scale("deviation", -0.004, 0.004)
    assert Scale.over("error", np.array([0, np.nan]), 1e-9).high == 1e-9
    colors = scale.paint(values).astype(int)
    assert tuple(colors[-1]) == NO_DATA and np.abs(colors[:-1] - NO_DATA).max(axis=1).min() > 50
