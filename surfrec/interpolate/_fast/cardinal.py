"""A preconditioner from approximate cardinal functions.

The sites are put in a random order. Each gets the spline that is 1 there and 0 at its nearest earlier sites,
so early ones reach far and late ones stay local. Those functions are nearly orthogonal in the native space,
and so give a sparse factor of the inverse. The idea is that of Beatson, Cherrie and Mouat (Fasshauer,
"Meshfree Methods", section 8.3.2). Looking only at earlier sites makes it symmetric, for conjugate gradients.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from surfrec._runtime.jit import compiled
from surfrec._runtime.threads import in_ranges, thread_count
from surfrec.interpolate._fast.kernel_table import looked_up, tabulated
from surfrec.interpolate._fast.summation import Radial
from surfrec.interpolate._linear.monomials import exponents

_GROWTH = 1.15  # each search tree holds this many times the sites of the one before
_BLOCK = 50_000  # sites whose neighbours are searched for at a time
_SMALLEST_PIVOT = 1e-12


class _LocalSystems(NamedTuple):
    """What defines the cardinal function of each of n sites."""

    points: np.ndarray  # (n, d), in the unit cube
    members: np.ndarray  # (n, width), from `_earlier_neighbours`
    ridge: np.ndarray  # (n,), added to the diagonal
    table: np.ndarray  # the kernel, from `tabulated`
    powers: np.ndarray  # (q, d) exponents of the monomials


def cardinal_factor(
    sites: np.ndarray, radial: Radial, degree: int, ridge: np.ndarray, width: int
) -> sparse.csr_array:
    """A sparse (n, n) G of `width` entries a row, for (n, d) sites.

    G'G is near the kernel matrix's inverse on coefficients that are orthogonal to the polynomials.
    """
    order, size = np.random.default_rng(0).permutation(len(sites)), float(np.ptp(sites, axis=0).max()) or 1.0
    points = (sites[order] - sites.min(axis=0)) / size
    members, rows = _earlier_neighbours(points, width), np.zeros((len(sites), width))
    table, powers = tabulated(lambda r: radial(size * r)), exponents(sites.shape[1], degree)
    systems = _LocalSystems(points, members, ridge[order], table, powers)
    in_ranges(_solve_rows, len(sites), systems, rows, step=1024)
    starts = np.arange(0, rows.size + 1, width)
    return sparse.csr_array(
        (rows.ravel(), order.astype(np.int32)[members.ravel()], starts), (len(sites),) * 2
    )


def _earlier_neighbours(points: np.ndarray, width: int) -> np.ndarray:
    """(n, width) indices: each point, then its nearest earlier ones, padded with its own index."""
    members, start = np.repeat(np.arange(len(points), dtype=np.int32)[:, None], width, axis=1), 0
    while start < len(points):
        stop = min(max(int(_GROWTH * start), 4 * width), len(points))
        tree, wanted = (
            cKDTree(points[:stop], balanced_tree=False),
            min(int(_GROWTH * width) + 2 if start else stop, stop),
        )
        own = tree.indices[tree.indices >= start]  # in the tree's order, which is faster to search in
        for rows in np.array_split(own, len(own) // _BLOCK + 1):
            near = tree.query(points[rows], np.arange(wanted) + 1, workers=thread_count())[1]
            near = np.take_along_axis(near, np.argsort(near >= rows[:, None], axis=1, kind="stable"), axis=1)
            near = np.minimum(near[:, : width - 1], rows[:, None])
            members[rows, 1 : 1 + near.shape[1]] = near
        start = stop
    return members


@compiled
def _solve_rows(start: int, stop: int, systems: _LocalSystems, rows: np.ndarray) -> None:
    """Fill the (n, width) `rows` with the normalised coefficients of each site's cardinal function.

    The polynomial conditions are eliminated on a few pivot sites. What is left is positive definite, and is
    solved by Cholesky factorisation.
    """
    points, members, ridge, table, powers = systems
    width, terms, dimension = members.shape[1], len(powers), points.shape[1]
    matrix, basis, local = np.empty((width, width)), np.empty((width, terms)), np.empty((dimension, width))
    squares, weights, pivots = np.empty(width), np.empty(width), np.empty(terms, np.int64)
    bits, free, column = squares.view(np.int64), np.empty(width, np.int64), np.zeros(width)
    for site in range(start, stop):
        count = 1
        while count < width and members[site, count] != site:
            count += 1
        reach = 1e-300
        for i in range(count):
            for axis in range(dimension):
                local[axis, i] = points[members[site, i], axis] - points[site, axis]
                reach = max(reach, abs(local[axis, i]))
        for i in range(count):
            squares[:] = 0
            for axis in range(dimension):
                here = local[axis, i]
                for j in range(np.uint64(i + 1)):
                    squares[j] += (here - local[axis, j]) ** 2
            for j in range(np.uint64(i + 1)):
                matrix[i, j] = matrix[j, i] = looked_up(table, bits[j])
            matrix[i, i] += ridge[members[site, i]]
            for term in range(terms):
                basis[i, term] = 1
                for axis in range(dimension):
                    for _ in range(powers[term, axis]):
                        basis[i, term] *= local[axis, i] / reach
        # Turn the monomials into Lagrange polynomials on pivot neighbours. If the neighbours cannot fix one
        # that is not zero at the site, the site has no cardinal function, and its row stays zero.
        spans = True
        for term in range(terms):
            pivot = 1 + np.argmax(np.abs(basis[1:count, term])) if count > 1 else 0
            if pivot == 0 or abs(basis[pivot, term]) < _SMALLEST_PIVOT:
                spans &= abs(basis[0, term]) < _SMALLEST_PIVOT
                basis[:, term], pivots[term] = 0, -1
                continue
            pivots[term] = pivot
            basis[:count, term] /= basis[pivot, term]
            for other in range(terms):
                share = basis[pivot, other] if other != term else 0.0
                for i in range(count):
                    basis[i, other] -= share * basis[i, term]
        if not spans:
            continue
        size = 0
        for i in range(count - 1, -1, -1):  # the site comes last
            taken = False
            for term in range(terms):
                taken |= pivots[term] == i
            if not taken:
                free[size], size = i, size + 1
        for _ in range(2):  # for the rows, then for the columns
            for i in free[:size]:
                for term in range(terms):
                    share, source = basis[i, term], matrix[pivots[term]]
                    for j in range(np.uint64(count if pivots[term] >= 0 else 0)):
                        matrix[i, j] -= share * source[j]
            for i in range(count):
                for j in range(i):
                    matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]
        reduced = np.empty((size, size))
        for a in range(size):
            for b in range(size):
                reduced[a, b] = matrix[free[a], free[b]]
        for a in range(size):  # Cholesky. A site that the others predict to within rounding is left out
            scale = (
                1 / np.sqrt(reduced[a, a]) if reduced[a, a] > 1e-14 * abs(matrix[free[a], free[a]]) else 0.0
            )
            for b in range(a, size):
                column[b] = reduced[a, b] = reduced[a, b] * scale
            for b in range(a + 1, size):
                share = column[b]
                for c in range(np.uint64(b & -4), np.uint64(size)):  # entries under the diagonal are not used
                    reduced[b, c] -= share * column[c]
        for a in range(size - 1, -1, -1):
            value = 1.0 if a == size - 1 else 0.0
            for b in range(a + 1, size):
                value -= reduced[a, b] * weights[b]
            weights[a] = value / reduced[a, a] if reduced[a, a] > 0 else 0.0
            rows[site, free[a]] = weights[a]
            for term in range(terms):
                if pivots[term] >= 0:
                    rows[site, pivots[term]] -= weights[a] * basis[free[a], term]
