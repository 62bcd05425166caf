"""Carrying the points' colours to the mesh."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.field.samples import Samples, spacings_of
from surfrec.geometry import PointTree
from surfrec.geometry.vectors import along, dot, minus, row

_CONTRAST = 24  # colours round a sample that differ by more than this, out of 255, are not a camera's noise
_MIXED = 4  # points that a vertex takes its colour from


def color_cells(samples: Samples, sample_of: np.ndarray, colors: np.ndarray) -> np.ndarray:
    """(s,) float32: the input points' spacing at each sample where their colours change; else infinity.

    `sample_of` is the (n,) sample that stands for each input point, and `colors` are their (n, 3) uint8.
    """
    count = len(samples.points)
    low, high, changes = (
        np.full((count, 3), 255, np.uint8),
        np.zeros((count, 3), np.uint8),
        np.empty(count, bool),
    )
    _ranges(sample_of, colors, low, high)
    in_ranges(_changes, count, samples.neighbours, low, high, changes)
    spacings = spacings_of(samples.knn_radius) / np.sqrt(np.bincount(sample_of, minlength=count).clip(1))
    return np.where(changes, spacings, np.inf).astype(np.float32)


def mixed_colors(places: np.ndarray, tree: PointTree, colors: np.ndarray) -> np.ndarray:
    """(k, 3) uint8: the colours of the points nearest to (k, 3) places, by inverse squared distance."""
    mixed = np.empty((len(places), 3), np.uint8)
    in_ranges(_mix, len(places), places, tree.points, tree.nearest(places, _MIXED)[0], colors, mixed)
    return mixed


@native
def _ranges(sample_of: np.ndarray, colors: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    for i in range(len(colors)):
        for channel in range(3):
            at, color = sample_of[i], colors[i, channel]
            low[at, channel], high[at, channel] = min(low[at, channel], color), max(high[at, channel], color)


@native
def _changes(
    start: int, stop: int, neighbours: np.ndarray, low: np.ndarray, high: np.ndarray, changes: np.ndarray
) -> None:
    for i in range(start, stop):
        changes[i] = False
        for channel in range(3):
            least, most = low[i, channel], high[i, channel]
            for j in neighbours[i]:
                least, most = min(least, low[j, channel]), max(most, high[j, channel])
            changes[i] |= np.int64(most) - np.int64(least) > _CONTRAST


@native
def _mix(
    start: int, stop: int, places: np.ndarray, points: np.ndarray, near: np.ndarray, colors: np.ndarray,
    mixed: np.ndarray,
) -> None:  # fmt: skip
    for i in range(start, stop):
        total, mass = (0.0, 0.0, 0.0), 0.0
        for j in near[i]:
            offset = minus(row(points, j), row(places, i))
            weight = 1 / (dot(offset, offset) + 1e-20)
            total, mass = along(total, row(colors, j), weight), mass + weight
        for channel in range(3):
            mixed[i, channel] = np.rint(total[channel] / mass)
