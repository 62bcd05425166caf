"""The field over a rectangle: evaluated near contours and bends, and interpolated elsewhere."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SAMPLES = 512
_STRIDE = 4
# The field counts as bent where a second difference exceeds this share of its largest value.
# Linear interpolation errs by about an eighth of a second difference.
_BEND = 0.01


def sample(
    field: Callable[[np.ndarray], np.ndarray], corners: np.ndarray, iso: float, count: int = SAMPLES
) -> np.ndarray:
    """(count, count) float32 values between (4, 3) corners. A row runs from corner 0 to corner 1.

    Every fourth sample each way is evaluated. So are all those between, where the contour of zero or of
    `iso` could pass or where the field bends enough to show. `count` is a multiple of four.
    """
    origin = corners[0]
    across, up = (corners[1] - origin) / (count - 1), (corners[3] - origin) / (count - 1)

    def at(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return field(origin + rows[..., None] * up + columns[..., None] * across).astype(np.float32)

    nodes = np.arange(-_STRIDE, count + _STRIDE + 1, _STRIDE)  # one extra node each side, for differences
    wide = at(nodes[:, None], nodes[None, :])
    coarse = wide[1:-1, 1:-1]
    steps = np.array([wide[:-2, 1:-1], wide[2:, 1:-1], wide[1:-1, :-2], wide[1:-1, 2:]]) - coarse
    near = np.minimum(np.abs(coarse), np.abs(coarse - iso)) <= np.abs(steps).max(axis=0)
    bent = np.abs(steps[::2] + steps[1::2]).max(axis=0) > _BEND * np.abs(coarse).max()
    cells = sliding_window_view(near | bent, (2, 2)).any(axis=(2, 3))
    values = _stretched(_stretched(coarse.T).T)
    rows, columns = np.nonzero(cells.repeat(_STRIDE, axis=0).repeat(_STRIDE, axis=1))
    values[rows, columns] = at(rows, columns)
    return values


def _stretched(values: np.ndarray) -> np.ndarray:
    """(k, m) values interpolated linearly to (`_STRIDE` * (k - 1), m)."""
    shares = (np.arange(_STRIDE, dtype=np.float32) / _STRIDE)[:, None]
    return (values[:-1, None] + shares * np.diff(values, axis=0)[:, None]).reshape(-1, values.shape[1])
