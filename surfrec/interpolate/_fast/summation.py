"""Sums of a kernel over many sources at many targets, in about linear time, in up to three dimensions.

This is a fast multipole method that needs only the kernel's values. In each cell of a tree, the kernel is
interpolated on a regular grid. Two cells that do not touch act on each other through their grids, which is a
convolution and is done by FFT. Cells that touch are split, until summing directly is cheaper.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import fft

from surfrec._runtime.threads import in_ranges, thread_count
from surfrec.interpolate._fast.kernel_table import tabulated
from surfrec.interpolate._fast.summation_loops import (
    Cells,
    DirectSum,
    FarPairs,
    NearPairs,
    convolve,
    gather,
    near_sums,
    spread,
)

Radial = Callable[[np.ndarray], np.ndarray]

_DEPTH = 20  # levels of the tree; a Morton key has three bits for each
_ROOM = 4  # levels above the sources' cube, so that the tree also holds targets outside that cube
# By dimension, the sources in a cell at which its near pairs and its far pairs cost about the same.
_CROWD = {1: 30, 2: 45, 3: 85}
_FREQUENCIES = 48  # convolved at a time
_PAIR_COST = 1.8  # the time of one complex product, in evaluations of the kernel


class FastSum:
    """`FastSum(...)(weights)[i] = sum_j weights[j] * radial(|x_i - y_j|)`, for (m, d) x and (n, d) y.

    With an `axis`, each term is multiplied by `(x_i - y_j)[axis]`. `order` is the number of nodes along a
    cell's side. Each further node gains about half a digit or more.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, radial: Radial, order: int, axis: int | None = None):
        low, size = y.min(axis=0), 1.000001 * float(np.ptp(y, axis=0).max()) or 1.0
        across = max(len(y) / _CROWD[y.shape[1]], 1) ** (1 / y.shape[1])
        size *= 2 ** np.ceil(np.log2(across)) / across
        self._width = size * 2**_ROOM
        self._radial, self._axis = radial, -1 if axis is None else axis
        self._sides = np.array([order] * y.shape[1] + [1] * (3 - y.shape[1]))
        self._shape = tuple(2 * side - 1 for side in self._sides.tolist())[: y.shape[1]]
        table = tabulated(lambda r: radial(self._width * r))
        # The usual kernel in 3D is linear, and a square root is faster than the table.
        probes = radial(self._width * (places := np.array([1e-9, 1e-3, 0.3, 1]))) / places
        slope = float(probes[0]) if axis is None and np.ptp(probes) < 1e-14 * abs(probes[0]) else 0.0
        # The sources lie in one cell, so the cells are the same wherever the targets are.
        scaled = [
            np.pad((points - low) / self._width, ((0, 0), (0, 3 - y.shape[1]))) + 0.5 for points in (x, y)
        ]
        beyond = ((scaled[0] < 0) | (scaled[0] >= 1)).any(axis=1)
        self._beyond, self._x_beyond, self._sources = np.flatnonzero(beyond), x[beyond], y
        inside, x_keys, x_places = _sorted(scaled[0][~beyond])
        self._y_order, y_keys, y_places = _sorted(scaled[1])
        self._x_order, self._count = np.flatnonzero(~beyond)[inside], len(x)
        self._x, self._y = scaled[0][self._x_order], scaled[1][self._y_order].T.copy()
        scale = self._width if self._axis >= 0 else 1.0
        self._direct = DirectSum(self._x, self._y, table, slope, self._axis, scale)
        self._near: list[NearPairs] = []
        self._far: list[FarPairs] = []
        if len(self._x):
            self._pair(
                [_cells_at(x_keys, x_places, 0), _cells_at(y_keys, y_places, 0)],
                (x_keys, x_places),
                (y_keys, y_places),
            )

    def _pair(self, cells: list[Cells], *sides: tuple[np.ndarray, np.ndarray]) -> None:
        """Walk down the targets' and the sources' trees, and list the near and far pairs of cells."""
        t = s = np.zeros(1, np.int64)
        product_cost = _PAIR_COST * np.prod(self._shape) / 2
        for level in range(_DEPTH + 1):
            targets, sources = cells
            offsets, work = targets.corners[t] - sources.corners[s], targets.counts[t] * sources.counts[s]
            apart = abs(offsets).max(axis=1, initial=0) > 1
            direct = (work < product_cost * np.where(apart, 1, 4 ** len(self._shape))) | (
                ~apart & (level == _DEPTH)
            )
            if direct.any():
                used, firsts = np.unique(t[direct], return_index=True)
                firsts = np.append(firsts, direct.sum())
                self._near.append(NearPairs(_taken(targets, used), firsts, _taken(sources, s[direct])))
            if (far := apart & ~direct).any():
                self._far.append(self._far_pairs(level, targets, sources, t[far], s[far], offsets[far]))
            if not (split := ~apart & ~direct).any():
                return
            children = [_cells_at(*side, level + 1) for side in sides]
            t, s = _child_pairs(t[split], s[split], cells, children)
            cells = children

    def _far_pairs(
        self, level: int, targets: Cells, sources: Cells, t: np.ndarray, s: np.ndarray, offsets: np.ndarray
    ) -> FarPairs:
        """The record for p pairs of cells `targets[t]` and `sources[s]`, which are (p, 3) `offsets` apart."""
        own, firsts = np.unique(t, return_index=True)
        theirs, source_of = np.unique(s, return_inverse=True)
        _, chosen, spectrum_of = np.unique((offsets + 3) @ [49, 7, 1], return_index=True, return_inverse=True)
        width, order = 0.5**level, int(self._sides[0])
        steps = np.r_[:order, 1 - order : 0] / (order - 1)
        between = np.array(list(product(steps, repeat=len(self._shape))))
        ways = (offsets[chosen, None, : len(self._shape)] + between) * (width * self._width)
        values = self._radial(np.linalg.norm(ways, axis=2)) * (
            ways[..., self._axis] if self._axis >= 0 else 1
        )
        spectra = self._transformed(values.reshape(-1, *self._shape))
        return FarPairs(
            width,
            self._sides,
            _taken(targets, own),
            _taken(sources, theirs),
            np.append(firsts, len(t)),
            source_of,
            spectrum_of,
            spectra,
        )

    def _transformed(self, grids: np.ndarray) -> np.ndarray:
        """The (c, frequencies) spectra of c grids. Padding each axis just before its FFT skips lines of
        zeros.
        """
        spectra = fft.rfft(grids, self._shape[-1], workers=thread_count())
        for axis in range(grids.ndim - 2, 0, -1):
            spectra = fft.fft(spectra, self._shape[-1], axis, workers=thread_count())
        return spectra.reshape(len(grids), -1)

    def _restored(self, spectra: np.ndarray) -> np.ndarray:
        """The (c, nodes) grids of (c, frequencies) spectra, without their padding."""
        side = int(self._sides[0])
        grids = spectra.reshape(-1, *self._shape[:-1], side)
        for axis in range(1, grids.ndim - 1):
            grids = fft.ifft(grids, axis=axis, overwrite_x=True, workers=thread_count())
            grids = grids[(*[slice(None)] * axis, slice(side))]
        grids = fft.irfft(grids, self._shape[-1], workers=thread_count())[..., :side]
        return np.ascontiguousarray(grids).reshape(len(spectra), -1)

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        own, sums = np.ascontiguousarray(weights[self._y_order]), np.zeros(len(self._x))
        for near in self._near:
            in_ranges(near_sums, len(near.targets.starts), near, self._direct, own, sums, step=16)
        sides, dimension = self._sides, len(self._shape)
        for far in self._far:
            grids = np.zeros((len(far.sources.starts), sides.prod()))
            in_ranges(spread, len(grids), far, self._y, own, grids, step=4)
            spectra = self._transformed(grids.reshape(-1, *sides[:dimension]))
            total = np.empty((len(far.targets.starts), spectra.shape[1]), complex)
            in_ranges(convolve, total.shape[1], far, spectra, total, step=_FREQUENCIES)
            grids = self._restored(total)
            in_ranges(gather, len(grids), far, self._x, grids, sums, step=4)
        result = np.empty(self._count)
        result[self._x_order] = sums
        for row, point in zip(self._beyond, self._x_beyond, strict=True):
            ways = point - self._sources
            result[row] = weights @ (
                self._radial(np.linalg.norm(ways, axis=1)) * (ways[:, self._axis] if self._axis >= 0 else 1)
            )
        return result


def _cells_at(keys: np.ndarray, places: np.ndarray, level: int) -> Cells:
    """The occupied cells at a level, from the keys and places that `_sorted` gives."""
    starts = np.flatnonzero(np.diff(keys >> 3 * (_DEPTH - level), prepend=-1))
    return Cells(places[starts] >> _DEPTH - level, starts, np.diff(starts, append=len(keys)))


def _taken(cells: Cells, rows: np.ndarray) -> Cells:
    return Cells(*(column[rows] for column in cells))


def _sorted(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Morton order of (n, 3) points in the unit cube, and their sorted keys and integer coordinates."""
    places, keys = (points * 2**_DEPTH).astype(np.int64), np.zeros(len(points), np.int64)
    for bit in range(_DEPTH):
        keys |= (places >> bit & 1) @ [1, 2, 4] << 3 * bit
    order = np.argsort(keys, kind="stable")
    return order, keys[order], places[order]


def _child_pairs(
    t: np.ndarray, s: np.ndarray, cells: list[Cells], children: list[Cells]
) -> tuple[np.ndarray, np.ndarray]:
    """Every child of each target cell with every child of its source cell, in order of the target."""
    (t_first, t_count), (s_first, s_count) = (
        (firsts[rows], np.diff(firsts, append=len(young.starts))[rows])
        for rows, old, young in zip((t, s), cells, children, strict=True)
        for firsts in [np.searchsorted(young.starts, old.starts)]
    )
    sizes = t_count * s_count
    pair = np.repeat(np.arange(len(t)), sizes)
    row, column = np.divmod(np.arange(len(pair)) - (np.cumsum(sizes) - sizes)[pair], s_count[pair])
    order = np.argsort(t_first[pair] + row, kind="stable")
    return (t_first[pair] + row)[order], (s_first[pair] + column)[order]
