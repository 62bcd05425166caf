"""The patches' dense systems, solved sixteen at a time with one patch in each lane."""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, load, most, root, store
from surfrec._runtime.threads import in_ranges, meanwhile
from surfrec.field.level import STEPS, Level
from surfrec.field.polynomial import kernel_polynomial, phi

MEMBERS = WIDTH
_SIZE = 3 * MEMBERS
_ROW = (_SIZE + 1) * WIDTH  # a spare entry keeps rows from falling on the same lines of the cache
_MATRIX = _SIZE * (_SIZE + 1)
_SITES = 3 * _SIZE
_IGNORED = 1e12  # a ridge this large takes a constraint out of its system


class _Systems(NamedTuple):
    """The patches' linear systems. All but two members are the arguments of `solve_level`.

    Attributes:
        polynomial: the kernel, as `kernel_polynomial` gives it.
        unit: the length of one of a site's `STEPS`, in supports.
    """

    constraints: np.ndarray
    residuals: np.ndarray
    members: np.ndarray
    radii: np.ndarray
    polynomial: np.ndarray
    unit: float
    ridge: float
    nugget: float


def solve_level(
    constraints: np.ndarray, residuals: np.ndarray, members: np.ndarray, radii: np.ndarray, *, kernel: str,
    support: float, ridge: float, nugget: float,
) -> Level:  # fmt: skip
    """Interpolate the residuals on every patch: `(K + ridge I + nugget B) c = residual`.

    Args:
        constraints: (n, 3, 3) float32 positions: each sample, then its outer and inner offset points.
        residuals: (n, 3) float32 values wanted there.
        members: (p, 16) int32 samples of each patch, its centre first; -1 for none.
        radii: (p,) float32, at least half the distance to any of a patch's constraints.
        kernel, support: as in `Level`.
        ridge: keeps the systems positive definite in float32.
        nugget: the weight of B, which is 1 between the three constraints of one sample. An error in a
            sample's position moves all three, so this relaxes positions and still honours normals.
    """
    sites = np.empty((len(members), 3, 3, MEMBERS), np.int16)
    coefficients = np.empty((len(members), 3, MEMBERS), np.float32)
    polynomial, unit = kernel_polynomial(kernel), 1 / (support * STEPS)
    systems = _Systems(constraints, residuals, members, radii, polynomial, unit, ridge, nugget)
    level = Level(kernel, support, constraints[members[:, 0], 0], radii, sites, coefficients)
    indexing = meanwhile(lambda: len(radii) and level.tree)  # which the first evaluation would wait for
    in_ranges(_solve, len(members), systems, sites, coefficients, step=512)
    indexing()
    return level


@inlined
def _gap(where: Any, row: int, column: int) -> Any:
    dx = load(where, 3 * row * WIDTH) - load(where, 3 * column * WIDTH)
    dy = load(where, (3 * row + 1) * WIDTH) - load(where, (3 * column + 1) * WIDTH)
    dz = load(where, (3 * row + 2) * WIDTH) - load(where, (3 * column + 2) * WIDTH)
    return dx * dx + dy * dy + dz * dz


@inlined
def _three(factor: Any, at: int) -> tuple[Any, Any, Any]:
    """An entry, and the two below it."""
    return load(factor, at), load(factor, at + _ROW), load(factor, at + 2 * _ROW)


@inlined
def _less(three: Any, other: Any, times: Any) -> tuple[Any, Any, Any]:
    return three[0] - other[0] * times, three[1] - other[1] * times, three[2] - other[2] * times


@inlined
def _store_three(factor: Any, at: int, three: Any, times: Any) -> tuple[Any, Any, Any]:
    a, b, c = three[0] * times, three[1] * times, three[2] * times
    store(factor, at, a)
    store(factor, at + _ROW, b)
    store(factor, at + 2 * _ROW, c)
    return a, b, c


@native
def _solve(start: int, stop: int, systems: _Systems, sites: np.ndarray, coefficients: np.ndarray) -> None:
    constraints, residuals, members, radii, polynomial, unit, ridge, nugget = systems
    factor, where = buffer(_MATRIX, np.float32), buffer(_SITES, np.float32)
    values, diagonal = buffer(_SIZE, np.float32), buffer(_SIZE, np.float32)
    for first in range(start, stop, WIDTH):
        for lane in range(WIDTH):
            patch = np.uint64(min(first + lane, stop - 1))
            centre, scale = np.uint32(members[patch, 0]), np.float32(STEPS) / radii[patch]
            for member in range(MEMBERS):
                present = members[patch, member] >= 0
                sample = np.uint32(members[patch, member]) if present else centre
                for kind in range(3):
                    row = 3 * member + kind
                    values[row * WIDTH + lane] = residuals[sample, kind]
                    diagonal[row * WIDTH + lane] = ridge if present else _IGNORED
                    for axis in range(3):
                        steps = np.rint(
                            (constraints[sample, kind, axis] - constraints[centre, 0, axis]) * scale
                        )
                        sites[patch, kind, axis, member] = np.int16(steps)
                        where[(3 * row + axis) * WIDTH + lane] = steps * np.float32(unit)

        # Cholesky, a sample's three rows at a time. `diagonal` ends as the inverse of the factor's.
        for row in range(0, _SIZE, 3):
            top = row * _ROW
            for column in range(row + 3):
                a, b, c = phi(
                    polynomial,
                    _gap(where, row, column),
                    _gap(where, row + 1, column),
                    _gap(where, row + 2, column),
                )
                store(factor, top + column * WIDTH, a)
                store(factor, top + _ROW + column * WIDTH, b)
                store(factor, top + 2 * _ROW + column * WIDTH, c)
            for column in range(0, row - 1, 2):  # two columns at a time halve the loads of the three rows
                at, upper, lower = column * WIDTH, column * _ROW, (column + 1) * _ROW
                one, two = _three(factor, top + at), _three(factor, top + at + WIDTH)
                for k in range(0, at, WIDTH):
                    known = _three(factor, top + k)
                    one, two = (
                        _less(one, known, load(factor, upper + k)),
                        _less(two, known, load(factor, lower + k)),
                    )
                one = _store_three(factor, top + at, one, load(diagonal, at))
                two = _less(two, one, load(factor, lower + at))
                _store_three(factor, top + at + WIDTH, two, load(diagonal, at + WIDTH))
            for column in range(row & ~1, row + 3):
                at, extra = column * WIDTH, nugget if column >= row else 0.0
                a, b, c = _three(factor, top + at)
                one = a + extra, b + extra, c + extra
                for k in range(0, at, WIDTH):
                    one = _less(one, _three(factor, top + k), load(factor, column * _ROW + k))
                if column >= row:
                    pivot = one[0] if column == row else one[1] if column == row + 1 else one[2]
                    store(diagonal, at, 1 / root(most(pivot, 0) + load(diagonal, at)))
                _store_three(factor, top + at, one, load(diagonal, at))

        for row in range(_SIZE):
            value = load(values, row * WIDTH)
            for k in range(0, row * WIDTH, WIDTH):
                value -= load(factor, row * _ROW + k) * load(values, k)
            store(values, row * WIDTH, value * load(diagonal, row * WIDTH))
        for row in range(_SIZE - 1, -1, -1):
            value = load(values, row * WIDTH) * load(diagonal, row * WIDTH)
            store(values, row * WIDTH, value)
            for k in range(0, row * WIDTH, WIDTH):
                store(values, k, load(values, k) - load(factor, row * _ROW + k) * value)

        for lane in range(min(WIDTH, stop - first)):
            for member in range(MEMBERS):
                for kind in range(3):
                    coefficients[first + lane, kind, member] = values[(3 * member + kind) * WIDTH + lane]
