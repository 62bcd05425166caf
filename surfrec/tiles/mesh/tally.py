"""Distance statistics that add up over the parts of a mesh."""

import numpy as np

from surfrec.meshing.finish import Distance

SAMPLED_NOTE = "the cells are far larger than the spacing, so distances are from a sample of the points"

_PER_OCTAVE, _LOWEST, _OCTAVES = 128, -40, 64


def tally(distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Summarise (n,) distances with (n,) weights in one array, which `combine` can add to another.

    It holds the maximum, the weighted sum and sum of squares, and then a histogram of the logarithms.
    """
    bins = (np.log2(np.maximum(distances, 2.0**_LOWEST)) - _LOWEST) * _PER_OCTAVE
    counts = np.bincount(
        bins.astype(np.int64).clip(0, _OCTAVES * _PER_OCTAVE - 1), weights, minlength=_OCTAVES * _PER_OCTAVE
    )
    return np.r_[
        distances.max(initial=0),
        (distances * weights).sum(dtype=np.float64),
        (distances**2 * weights).sum(dtype=np.float64),
        counts,
    ]


def combine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.r_[max(a[0], b[0]), a[1:] + b[1:]]


def distance_of(figures: np.ndarray, scale: float) -> Distance:
    """A tally's figures, times `scale`. The 95th percentile is its bin's upper edge, at most 0.6% high."""
    (largest, total, squares), counts = figures[:3], np.cumsum(figures[3:])
    count = max(counts[-1], 1)
    p95 = min(2 ** ((np.searchsorted(counts, 0.95 * count) + 1) / _PER_OCTAVE + _LOWEST), largest)
    return Distance(
        *(scale * float(figure) for figure in (total / count, np.sqrt(squares / count), p95, largest))
    )
