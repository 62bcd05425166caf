"""Points of the unit cube in Z-order, in which the points of any octree cell are consecutive."""

from dataclasses import dataclass

import numpy as np

from surfrec._runtime.jit import compiled
from surfrec._runtime.threads import in_ranges

_KEY_BITS = 62


def z_keys(points: np.ndarray) -> np.ndarray:
    """(n,) integers that interleave the coordinates' bits. Points outside the cube count as on it."""
    keys = np.empty(len(points), np.int64)
    in_ranges(_interleave, len(points), points, *_key_layout(points.shape[1]), keys)
    return keys


def _key_layout(dimension: int) -> tuple[int, int]:
    """How many axes a key uses, and how many bits of each."""
    axes = min(dimension, _KEY_BITS)
    return axes, min(_KEY_BITS // axes, 32)


@compiled
def _interleave(start: int, stop: int, points: np.ndarray, axes: int, bits: int, keys: np.ndarray) -> None:
    for row in range(start, stop):
        key = 0
        for axis in range(axes):
            cell = int(min(max(points[row, axis] * (1 << bits), 0.0), (1 << bits) - 1.0))
            for bit in range(bits):
                key |= ((cell >> bit) & 1) << (bit * axes + axis)
        keys[row] = key


@dataclass(frozen=True)
class Sites:
    """(n, d) distinct sites in Z-order, their (n, c) values, and how many samples each stands for."""

    sites: np.ndarray
    values: np.ndarray
    counts: np.ndarray

    def averaged(self, starts: np.ndarray) -> "Sites":
        """The mean site and value of each run that begins at one of `starts`."""
        counts = np.add.reduceat(self.counts, starts)
        sites, values = (
            np.add.reduceat(array * self.counts[:, None], starts) / counts[:, None]
            for array in (self.sites, self.values)
        )
        return Sites(sites, values, counts)

    def picked(self, starts: np.ndarray) -> "Sites":
        """The most central sample of each run that begins at one of `starts`."""
        rows = _central_rows(self.sites, np.r_[starts, len(self.sites)])
        return Sites(self.sites[rows], self.values[rows], self.counts[rows])


@compiled
def _central_rows(sites: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The row nearest to the mean of each run of (n, d) sites. Run i is bounds[i]:bounds[i + 1]."""
    rows, squares = bounds[:-1].copy(), np.zeros(len(sites))
    for run in range(len(rows)):
        start, stop = bounds[run], bounds[run + 1]
        for axis in range(sites.shape[1]):
            total = 0.0
            for row in range(start, stop):
                total += sites[row, axis]
            for row in range(start, stop):
                squares[row] += (sites[row, axis] - total / (stop - start)) ** 2
        for row in range(start, stop):
            if squares[row] < squares[rows[run]]:
                rows[run] = row
    return rows


def sorted_samples(sites: np.ndarray, values: np.ndarray) -> Sites:
    """The samples in Z-order, with the mean value at a site that repeats."""
    keys = z_keys(sites)
    order = np.argsort(keys)
    same = np.diff(keys[order]) == 0
    tied = np.r_[same, False] | np.r_[False, same]
    rows = order[tied]
    order[tied] = rows[np.lexsort((rows, *sites[rows].T, keys[rows]))]
    sites, values = sites.take(order, axis=0), values.take(order, axis=0)
    same[same] = (sites[1:][same] == sites[:-1][same]).all(axis=1)
    starts = np.flatnonzero(np.r_[True, ~same])
    counts = np.diff(starts, append=len(sites)).astype(float)
    return Sites(sites.take(starts, axis=0), np.add.reduceat(values, starts) / counts[:, None], counts)


def coarser_runs(sites: np.ndarray, ratio: float, fewest: int) -> list[np.ndarray]:
    """Where the occupied cells start among Z-ordered sites, for ever larger cells.

    Each grid has at most `ratio` times the cells of the one before, and the last at most `fewest`.
    """
    keys, (axes, bits) = z_keys(sites), _key_layout(sites.shape[1])
    changes, count, runs = keys[1:] ^ keys[:-1], len(sites), []
    for shift in range(0, axes * bits + 1, axes):
        if count <= fewest:
            break
        new_cell = changes >= 1 << shift
        if np.count_nonzero(new_cell) + 1 <= max(ratio * count, 1):
            runs.append(np.flatnonzero(np.r_[True, new_cell]))
            count = len(runs[-1])
    return runs
