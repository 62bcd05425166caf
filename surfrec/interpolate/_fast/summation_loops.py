"""The compiled loops of `FastSum`. Targets `x` are (m, 3), and sources `y` are (3, n), in the unit cube."""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import compiled, inlined
from surfrec.interpolate._fast.kernel_table import looked_up


class Cells(NamedTuple):
    """Some cells at one level of a tree. Each holds a run of the points, which are in Morton order."""

    corners: np.ndarray  # (c, 3) integers, in cell widths
    starts: np.ndarray  # (c,) each cell's first point
    counts: np.ndarray  # (c,) its number of points


class NearPairs(NamedTuple):
    """One level's p pairs of cells that are summed directly, grouped by their t target cells."""

    targets: Cells
    firsts: np.ndarray  # (t + 1,) target i has the pairs from firsts[i] up to firsts[i + 1]
    sources: Cells  # one for each pair


class FarPairs(NamedTuple):
    """One level's p pairs of cells that act through their grids, grouped by their t target cells."""

    width: float  # of a cell
    sides: np.ndarray  # (3,) a grid's nodes along each axis; 1 for an axis that the points lack
    targets: Cells
    sources: Cells  # each only once
    firsts: np.ndarray  # (t + 1,) as in `NearPairs`
    source_of: np.ndarray  # (p,) each pair's row of `sources`
    spectrum_of: np.ndarray  # (p,) each pair's row of `spectra`
    spectra: np.ndarray  # (offsets, frequencies) the kernel's transform for each offset between two cells


class DirectSum(NamedTuple):
    """The points and the kernel, as `near_sums` reads them."""

    x: np.ndarray  # (m, 3) targets
    y: np.ndarray  # (3, n) sources
    table: np.ndarray  # the kernel, from `tabulated`
    slope: float  # if not zero, the kernel is this times the distance, and the table is not used
    axis: int  # each term is multiplied by x - y along this axis; -1 for none
    scale: float  # each sum is multiplied by this


@inlined
def _square(points: np.ndarray, i: Any, a: float, b: float, c: float) -> float:
    return (points[0, i] - a) ** 2 + (points[1, i] - b) ** 2 + (points[2, i] - c) ** 2


@compiled
def near_sums(
    start: int, stop: int, near: NearPairs, direct: DirectSum, weights: np.ndarray, sums: np.ndarray
) -> None:
    """Add to the (m,) `sums` the terms of the near pairs, for (n,) `weights` and a range of target cells."""
    (_, x_starts, x_counts), firsts, (_, y_starts, y_counts) = near
    x, y, table, slope, axis, scale = direct
    for cell in range(start, stop):
        # A cell's targets are the inner loop, which then vectorises and yet keeps each sum in one order.
        first, count = x_starts[cell], np.uint64(x_counts[cell])
        own = np.empty((3, count))
        for i in range(x_counts[cell]):
            own[0, i], own[1, i], own[2, i] = x[first + i, 0], x[first + i, 1], x[first + i, 2]
        squares, totals = np.empty(count), np.zeros(count)
        bits = squares.view(np.int64)
        for pair in range(firsts[cell], firsts[cell + 1]):
            for j in range(y_starts[pair], y_starts[pair] + y_counts[pair]):
                a, b, c, weight = y[0, j], y[1, j], y[2, j], weights[j]
                if slope:
                    for i in range(count):
                        totals[i] += weight * np.sqrt(_square(own, i, a, b, c))
                    continue
                for i in range(count):
                    squares[i] = _square(own, i, a, b, c)
                for i in range(count):
                    totals[i] += (
                        weight * looked_up(table, bits[i]) * (own[axis, i] - y[axis, j] if axis >= 0 else 1)
                    )
        for i in range(x_counts[cell]):
            sums[first + i] += scale * (slope or 1.0) * totals[i]


@inlined
def _cardinal(place: float, side: int, scales: np.ndarray, values: np.ndarray) -> None:
    """Fill `values` with Lagrange's polynomials at `place`, for `side` equally spaced nodes of [0, 1]."""
    at, before, after = place * (side - 1), 1.0, 1.0
    for k in range(side):
        values[k] = before * scales[k] if side > 1 else 1.0
        before *= at - k
    for k in range(side - 1, -1, -1):
        values[k] *= after
        after *= at - k


@inlined
def _scales(side: int) -> np.ndarray:
    """The (side,) reciprocals of the denominators of Lagrange's polynomials on the nodes 0, 1, 2, ..."""
    scales = np.ones(side)
    for k in range(side):
        for other in range(side):
            scales[k] /= k - other if k != other else 1
    return scales


@inlined
def _layer(values: np.ndarray, sides: np.ndarray, layer: np.ndarray) -> None:
    """Fill `layer` with the outer product of the polynomials' (3, side) `values` on the last two axes."""
    for b in range(sides[1]):
        for c in range(np.uint64(sides[2])):
            layer[np.uint64(b * sides[2]) + c] = values[1, b] * values[2, c]


@compiled
def spread(
    start: int, stop: int, far: FarPairs, y: np.ndarray, weights: np.ndarray, grids: np.ndarray
) -> None:
    """Spread the (n,) `weights` of a range of source cells onto their (cells, nodes) `grids`."""
    (corners, starts, counts), width, sides = far.sources, far.width, far.sides
    side, size = sides[0], np.uint64(sides[1] * sides[2])
    scales, values, layer = _scales(side), np.empty((3, side)), np.empty(size)
    for cell in range(start, stop):
        grid = grids[cell].reshape(side, -1)
        for j in range(starts[cell], starts[cell] + counts[cell]):
            for axis in range(3):
                _cardinal(y[axis, j] / width - corners[cell, axis], sides[axis], scales, values[axis])
            _layer(values, sides, layer)
            for a in range(np.uint64(side)):
                share = weights[j] * values[0, a]
                for k in range(size):
                    grid[a, k] += share * layer[k]


@compiled
def gather(start: int, stop: int, far: FarPairs, x: np.ndarray, grids: np.ndarray, sums: np.ndarray) -> None:
    """Add to the (m,) `sums` the (cells, nodes) `grids` of a range of target cells, interpolated at `x`."""
    (corners, starts, counts), width, sides = far.targets, far.width, far.sides
    side, size = sides[0], np.uint64(sides[1] * sides[2])
    scales, values, layer, level = _scales(side), np.empty((3, side)), np.empty(size), np.empty(size)
    for cell in range(start, stop):
        grid = grids[cell].reshape(side, -1)
        for i in range(starts[cell], starts[cell] + counts[cell]):
            for axis in range(3):
                _cardinal(x[i, axis] / width - corners[cell, axis], sides[axis], scales, values[axis])
            _layer(values, sides, layer)
            level[:], total = 0, 0.0
            for a in range(np.uint64(side)):
                share = values[0, a]
                for k in range(size):
                    level[k] += share * grid[a, k]
            for k in range(size):
                total += level[k] * layer[k]
            sums[i] += total


@inlined
def _parts(spectra: np.ndarray, start: int, stop: int) -> np.ndarray:
    """(c, 2, k): the real and imaginary parts of some columns."""
    parts = np.empty((len(spectra), 2, stop - start))
    for row in range(len(spectra)):
        for k in range(stop - start):
            parts[row, 0, k], parts[row, 1, k] = spectra[row, start + k].real, spectra[row, start + k].imag
    return parts


@compiled
def convolve(start: int, stop: int, far: FarPairs, transformed: np.ndarray, total: np.ndarray) -> None:
    """Fill `total` (targets, frequencies) from the `transformed` grids (sources, frequencies).

    Each target gets the sum over its pairs of the source's spectrum times the kernel's. The range is of
    frequencies, and is so narrow that every pair's factors stay in the cache.
    """
    firsts, source_of, spectrum_of = far.firsts, far.source_of, far.spectrum_of
    spectra, sources = _parts(far.spectra, start, stop), _parts(transformed, start, stop)
    real, imaginary = np.empty(stop - start), np.empty(stop - start)
    for cell in range(len(total)):
        real[:] = imaginary[:] = 0
        for pair in range(firsts[cell], firsts[cell + 1]):
            s, t = np.uint64(source_of[pair]), np.uint64(spectrum_of[pair])
            for k in range(np.uint64(len(real))):
                a, b, c, d = sources[s, 0, k], sources[s, 1, k], spectra[t, 0, k], spectra[t, 1, k]
                real[k] += a * c - b * d
                imaginary[k] += a * d + b * c
        for k in range(len(real)):
            total[cell, start + k] = complex(real[k], imaginary[k])
