"""Compiled loops that choose, solve and evaluate patches.

A patch with centre x_0 and radius R works in y = (x - x_0) / R, and its fit is
a_0 + a . y + sum_j c_j phi(epsilon |y - y_j|).
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import compiled, inlined
from surfrec.geometry import blend
from surfrec.interpolate._partition.local_kernel import LocalKernel

_weight, _weight_slope = inlined(blend.weight), inlined(blend.weight_slope)

# Nearby queries are handled together, so that a patch's sites are gathered once for many of them.
_BLOCK = 96
# A site that the earlier ones predict to within rounding adds only noise, and is left out.
_SMALLEST_PIVOT = 1e-13


class PatchArrays(NamedTuple):
    """The arrays of `Patches`, which describes them, as a record that compiled loops accept."""

    sites: np.ndarray
    members: np.ndarray
    radii: np.ndarray
    coefficients: np.ndarray


@compiled
def accept_patches(
    members: np.ndarray, distances: np.ndarray, core: float, covered: np.ndarray
) -> np.ndarray:
    """Keep each candidate patch whose centre is uncovered, and mark the sites in its core as covered.

    `members` and `distances` are (p, k), nearest first. The core is the share `core` of a patch's radius.
    `covered` is (n,). Returns the (p,) mask of the kept patches.
    """
    kept = np.zeros(len(members), np.bool_)
    for patch in range(len(members)):
        if not covered[members[patch, 0]]:
            kept[patch] = True
            for j in range(members.shape[1]):
                if distances[patch, j] <= core * distances[patch, -1]:
                    covered[members[patch, j]] = True
    return kept


@inlined
def _gather(sites: np.ndarray, members: np.ndarray, radius: float, local: np.ndarray) -> None:
    """Fill the (d, k) `local` with a patch's k sites in its own coordinates y."""
    for axis in range(sites.shape[1]):
        centre = sites[members[0], axis]
        for j in range(len(members)):
            local[axis, j] = (sites[members[j], axis] - centre) / radius


@inlined
def _to_argument(squares: np.ndarray, count: int, kernel: LocalKernel) -> None:
    """Replace the first `count` squared distances by the argument t of the kernel's polynomials."""
    stretch = 2 / kernel.extent
    for i in range(count):
        squares[i] = min(stretch * np.sqrt(squares[i]) - 1, 1.0)
    if kernel.rooted:
        for i in range(count):
            squares[i] = np.sqrt(2 * (squares[i] + 1)) - 1


@inlined
def _horner(terms: np.ndarray, t: np.ndarray, count: int, out: np.ndarray) -> None:
    """Fill `out` with the polynomial of coefficients `terms`, at the first `count` values of `t`."""
    # A pass over the whole array for every two terms vectorises whatever the degree.
    top = len(terms) - 1
    high, low = (terms[top], terms[top - 1]) if top % 2 else (0.0, terms[top])
    for i in range(count):
        out[i] = high * t[i] + low
    for power in range(top - top % 2 - 1, 0, -2):
        high, low = terms[power], terms[power - 1]
        for i in range(count):
            out[i] = (out[i] * t[i] + high) * t[i] + low


@inlined
def _add_squares(local: np.ndarray, axis: int, position: float, row: np.ndarray) -> None:
    for j in range(len(row)):
        row[j] += (position - local[axis, j]) ** 2


@inlined
def _dot(left: np.ndarray, right: np.ndarray, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += left[j] * right[j]
    return total


@compiled
def solve_patches(
    start: int, stop: int, patches: PatchArrays, values: np.ndarray, ridge: np.ndarray, kernel: LocalKernel,
    tail: bool,
) -> None:  # fmt: skip
    """Fill the patches' coefficients with c_j, a_0 and a, for (n, c) `values` and an (n,) `ridge`.

    With `tail`, the values are taken about their mean and the kernel is phi + 1 + y . y'. This acts
    as a linear tail that stays determined when the sites lie on a line. Without, a_0 and a are zero.
    """
    sites, members, radii, coefficients = patches
    k, d = members.shape[1], sites.shape[1]
    local, t, flat = np.empty((d, k)), np.empty(k * k), np.empty(k * k)
    lower, inverse = flat.reshape(k, k), np.empty(k)
    for patch in range(start, stop):
        rows = members[patch]
        _gather(sites, rows, radii[patch], local)
        t[:] = 0
        for i in range(k):
            for axis in range(d):
                _add_squares(local, axis, local[axis, i], t[i * k : i * k + k])
        _to_argument(t, k * k, kernel)
        _horner(kernel.value, t, k * k, flat)
        for i in range(k):
            lower[i, i] += ridge[rows[i]]
        for j in range(k):  # Cholesky by columns; `inverse` holds the reciprocals of its diagonal
            for i in range(j, k):
                entry = lower[i, j] + tail - _dot(lower[i], lower[j], j)
                for axis in range(d if tail else 0):
                    entry += local[axis, i] * local[axis, j]
                if i == j:
                    inverse[j] = 1 / np.sqrt(entry) if entry > _SMALLEST_PIVOT else 0.0
                lower[i, j] = entry * inverse[j]

        for column in range(values.shape[1]):
            c, mean = coefficients[patch, column], 0.0
            for j in range(k if tail else 0):
                mean += values[rows[j], column] / k
            for j in range(k):
                c[j] = (values[rows[j], column] - mean - _dot(lower[j], c, j)) * inverse[j]
            c[k] = mean
            for j in range(k - 1, -1, -1):
                c[j] *= inverse[j]
                c[k] += tail * c[j]
                for i in range(j):
                    c[i] -= lower[j, i] * c[j]
            for axis in range(d):
                c[k + 1 + axis] = tail * _dot(local[axis], c, k)


@inlined
def _overlapping(boxes: np.ndarray, x: np.ndarray, box: np.ndarray, found: np.ndarray) -> int:
    """List in `found`, in rising order, the leaves of a heap of boxes that meet the box round points `x`.

    Returns their number. `box` is (2, d) scratch space.
    """
    for axis in range(x.shape[1]):
        box[0, axis], box[1, axis] = np.inf, -np.inf
        for row in range(len(x)):
            box[0, axis], box[1, axis] = min(box[0, axis], x[row, axis]), max(box[1, axis], x[row, axis])
    node, count, first_leaf = 1, 0, len(boxes) // 2
    while True:
        meets = True
        for axis in range(x.shape[1]):
            meets &= (boxes[node, 0, axis] <= box[1, axis]) & (boxes[node, 1, axis] >= box[0, axis])
        if meets and node < first_leaf:
            node *= 2
            continue
        if meets:
            found[count] = node - first_leaf
            count += 1
        while node & 1:
            node >>= 1
        if node == 0:
            return count
        node += 1


@compiled
def sum_patches(
    start: int, stop: int, x: np.ndarray, patches: PatchArrays, boxes: np.ndarray, kernel: LocalKernel,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Add to `sums[:, :-1]` each patch's weight times its fit at `x`, and to `sums[:, -1]` its weight.

    `sums` is (m, c + 1, 1) for values, or (m, c + 1, 1 + d) for values and their gradients.
    """
    sites, members, radii, coefficients = patches
    k, d, gradient = members.shape[1], sites.shape[1], sums.shape[2] > 1
    local, box, found = np.empty((d, k)), np.empty((2, d)), np.empty(len(radii), np.int32)
    t, phi, slopes = np.empty(_BLOCK * k), np.empty(_BLOCK * k), np.empty(_BLOCK * k)
    y, q2, inside = np.empty((d, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK, np.int64)
    for first in range(start, stop, _BLOCK):
        block = x[first : min(first + _BLOCK, stop)]
        for patch in found[: _overlapping(boxes, block, box, found)]:
            scale, count = 1 / radii[patch], 0
            q2[:] = 0
            for axis in range(d):
                centre = sites[members[patch, 0], axis]
                for row in range(len(block)):
                    y[axis, row] = (block[row, axis] - centre) * scale
                    q2[row] += y[axis, row] ** 2
            for row in range(len(block)):
                inside[count] = row
                count += q2[row] < 1
            if count == 0:
                continue
            _gather(sites, members[patch], radii[patch], local)
            t[: count * k] = 0
            for i in range(count):
                for axis in range(d):
                    _add_squares(local, axis, y[axis, inside[i]], t[i * k : i * k + k])
            _to_argument(t, count * k, kernel)
            _horner(kernel.value, t, count * k, phi)
            if gradient:
                _horner(kernel.slope, t, count * k, slopes)
                for i in range(count * k):
                    q = kernel.extent * ((t[i] + 1) ** 2 / 4 if kernel.rooted else (t[i] + 1) / 2)
                    slopes[i] = slopes[i] / q if q > 1e-14 and t[i] < 1 else 0.0

            for i in range(count):
                row = inside[i]
                w, change = _weight(q2[row]), 2 * scale * _weight_slope(q2[row])
                sums[first + row, -1, 0] += w
                for axis in range(d if gradient else 0):
                    sums[first + row, -1, 1 + axis] += change * y[axis, row]
                for column in range(coefficients.shape[1]):
                    c = coefficients[patch, column]
                    fit = c[k] + _dot(c, phi[i * k :], k)
                    for axis in range(d):
                        fit += c[k + 1 + axis] * y[axis, row]
                    sums[first + row, column, 0] += w * fit
                    for axis in range(d if gradient else 0):
                        rise = c[k + 1 + axis]
                        for j in range(k):
                            rise += c[j] * slopes[i * k + j] * (y[axis, row] - local[axis, j])
                        sums[first + row, column, 1 + axis] += w * rise * scale + change * y[axis, row] * fit
