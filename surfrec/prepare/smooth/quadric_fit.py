"""Fitting overlapping quadric patches to noisy points, robustly, and estimating their bias.

Sixteen patches go through each step together. The lanes hold a patch's points while they are summed, and the
patches while their equations are solved.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, if_less, lanes, load, lowest_bit, most, store
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.search.boxes import BoxTree
from surfrec.prepare.smooth.quadric import (
    BIAS,
    COLUMNS,
    FIT_VARIANCE,
    HEIGHT,
    NOISE,
    NORMAL,
    POSITION,
    RADIUS,
    ROBUST,
    ROWS,
    TILT,
    TURN,
    UNKNOWN_TILT,
    VARIANCE,
    keep_sums,
    likeness,
    local,
    normal,
    scalar,
    summed,
    turn,
    vector,
)
from surfrec.prepare.smooth.quadric_frame import find_planes, narrow, set_axes, sum_moments
from surfrec.prepare.smooth.quadric_members import MOST_POINTS, copy_balls, keep_covered

_LOCAL, _WEIGHT = ROWS, ROWS + 3  # further rows, in the copy of a patch's points
_ROOM = MOST_POINTS + 4 * WIDTH  # columns there; the spare ones keep rows off the same lines of the cache
_LANE = np.arange(WIDTH, dtype=np.float32)
_ROUNDS = 3  # of reweighting
_SETTLED = 1.5  # another round is not worth while once the weights' scale shrinks by less than this
_FIRST_SLACK, _SLACK = 0.01, 15.0  # added to `ROBUST` variances: at first in squared radii, then in biases
_FLAT_PRIOR, _RIDGE = 1e-3, 1e-6  # on the second-order coefficients, and on the others
_MOST_PRECISE = 0.1  # of the centre's variance; added to each point's, so that none takes all the weight
_PARAMETERS = 2.5  # a quadric's variance near its middle, over that of a mean
_CHANCE = 1.5  # the misfit, in variances, that is not yet taken for bias
_USELESS = 15  # the bias, in variances, at which a patch would hardly move a point
_LEAST_KEPT = 0.3  # of the noise, in the residuals of a patch with hardly more points than coefficients

# A patch's weighted sums: of the 15 products of u and v up to degree 4, by degree; of the residual times the
# first six; of its square; of the points' variance; and of their noise times the weight once more.
_RESIDUALS, _SQUARES, _EXPECTED, _NOISE, _SUMS = 15, 21, 22, 23, 24
_ALL_SUMS = _SUMS * WIDTH
_POWERS = [(degree - v, v) for degree in range(5) for v in range(degree + 1)]
_EQUATIONS = np.array(  # the sum that goes into each entry of the 6 x 7 normal equations
    [
        [*(_POWERS.index((a + c, b + d)) for c, d in _POWERS[:6]), _RESIDUALS + k]
        for k, (a, b) in enumerate(_POWERS[:6])
    ]
)


class _Request(NamedTuple):
    """The arguments of `fit_patches` that describe the patches, and whether any point has a normal yet."""

    centres: np.ndarray
    radii: np.ndarray
    aspect: float
    signed: bool
    oriented: bool


def fit_patches(
    table: np.ndarray, tree: BoxTree, centres: np.ndarray, radii: np.ndarray, signed: bool, aspect: float
) -> np.ndarray:
    """The patches round the table's columns `centres`, less those that would not lower the noise.

    If `signed`, points that face the other way are left out. Patches are `aspect` times longer than wide.
    """
    request = _Request(centres, radii, aspect, signed, bool(table[TILT, :-WIDTH].min() < UNKNOWN_TILT))

    def fit(start: int, stop: int) -> np.ndarray:
        members = np.empty((WIDTH, _WEIGHT + 1, _ROOM), np.float32)
        patches = np.zeros((stop - start, COLUMNS), np.float32)
        _fit(start, table, tree, request, _LANE, members, patches)
        return patches.compress(patches[:, RADIUS] > 0, axis=0)

    step = max(WIDTH, min(2048, len(centres) // 256 * WIDTH))
    return np.concatenate([np.empty((0, COLUMNS), np.float32), *in_ranges(fit, len(centres), step=step)])


@inlined
def _column(table: np.ndarray, at: int) -> Any:
    """A point's position, its normal, and its other three rows."""
    return (
        (table[POSITION, at], table[POSITION + 1, at], table[POSITION + 2, at]),
        (table[NORMAL, at], table[NORMAL + 1, at], table[NORMAL + 2, at]),
        (table[TILT, at], table[VARIANCE, at], table[NOISE, at]),
    )


@inlined
def _weigh(
    own: np.ndarray, count: int, patch: np.ndarray, typical: float, slack: float, lane_numbers: Any
) -> None:
    """Fill in each point's place, in radii, and its weight. The centre's variance is `typical`."""
    unit, stride = np.float32(1) / patch[RADIUS], own.shape[1]
    farthest = patch[RADIUS] / np.float32(2) + _depth(typical)
    for first in range(0, count, WIDTH):
        u, v, e, w = local(patch, vector(own, POSITION, first))
        variance = scalar(own, VARIANCE, first)
        w = if_less(lane_numbers, count - first, if_less(abs(e), farthest, w, 0), 0)
        w *= likeness(e * e, ROBUST * variance + slack)
        store(own, _LOCAL * stride + first, u)
        store(own, (_LOCAL + 1) * stride + first, v)
        store(own, (_LOCAL + 2) * stride + first, e * unit)
        store(own, _WEIGHT * stride + first, w * (typical / (variance + _MOST_PRECISE * typical)))


@inlined
def _depth(variance: float) -> float:
    """How far noise may have taken a point from the surface."""
    return np.float32(2) * np.sqrt(variance)


@inlined
def _weigh_normals(own: np.ndarray, count: int, patch: np.ndarray, signed: bool) -> None:
    """Lower the weights of the points whose normals are not the patch's."""
    for first in range(0, count, WIDTH):
        n, q = (
            vector(own, NORMAL, first),
            normal(patch, scalar(own, _LOCAL, first), scalar(own, _LOCAL + 1, first)),
        )
        w = likeness(turn(n[0] * q[0] + n[1] * q[1] + n[2] * q[2], signed), scalar(own, TILT, first) + TURN)
        store(own, _WEIGHT * own.shape[1] + first, w * scalar(own, _WEIGHT, first))


@inlined
def _sum_products(own: np.ndarray, count: int, sums: Any, lane: int) -> None:
    """Keep a patch's `_SUMS`. Two passes, so that the sums of each stay in registers."""
    m = mu = mv = uu = uv = vv = u3 = u2v = uv2 = v3 = u4 = u3v = u2v2 = uv3 = v4 = lanes(0)
    for first in range(0, count, WIDTH):
        (u, v, _), w = vector(own, _LOCAL, first), scalar(own, _WEIGHT, first)
        wu, wv, a, b, c = w * u, w * v, u * u, u * v, v * v
        wa, wc = w * a, w * c
        m, mu, mv, uu, uv, vv = m + w, mu + wu, mv + wv, uu + wa, uv + wu * v, vv + wc
        u3, u2v, uv2, v3 = u3 + wu * a, u2v + wv * a, uv2 + wu * c, v3 + wv * c
        u4, u3v, u2v2, uv3, v4 = u4 + wa * a, u3v + wa * b, u2v2 + wa * c, uv3 + wc * b, v4 + wc * c
    keep_sums(sums, lane, 0, (m, mu, mv, uu, uv))
    keep_sums(sums, lane, 5, (vv, u3, u2v, uv2, v3))
    keep_sums(sums, lane, 10, (u4, u3v, u2v2, uv3, v4))
    h = hu = hv = huu = huv = hvv = hh = expected = noise = lanes(0)
    for first in range(0, count, WIDTH):
        (u, v, e), w = vector(own, _LOCAL, first), scalar(own, _WEIGHT, first)
        we = w * e
        weu, wev = we * u, we * v
        h, hu, hv, huu, huv, hvv = h + we, hu + weu, hv + wev, huu + weu * u, huv + weu * v, hvv + wev * v
        hh, expected = hh + we * e, expected + w * scalar(own, VARIANCE, first)
        noise += w * w * scalar(own, NOISE, first)
    keep_sums(sums, lane, _RESIDUALS, (h, hu, hv, huu, huv))
    keep_sums(sums, lane, _RESIDUALS + 5, (hvv, hh, expected, noise))


@inlined
def _solve(sums: Any, means: Any, rows: Any) -> None:
    """Solve sixteen patches' least squares, by Gaussian elimination in the 6 x 7 values of `rows`.

    Its last column ends as the corrections to the coefficients, in radii. `means` gets the `_SUMS` over the
    total weight: the `_SQUARES` without what the corrections explain, and the `_NOISE` over its square.
    """
    inverse = 1 / (summed(sums, 0) + 1e-30)
    for quantity in range(_SUMS):
        store(means, quantity * WIDTH, summed(sums, quantity) * inverse)
    for row in range(6):
        for column in range(row, 7):
            store(rows, _at(row, column), load(means, _EQUATIONS[row, column] * WIDTH))
    misfit = load(means, _SQUARES * WIDTH)
    for pivot in range(6):
        scale = 1 / (most(load(rows, _at(pivot, pivot)), 0) + (_FLAT_PRIOR if pivot > 2 else _RIDGE))
        misfit -= load(rows, _at(pivot, 6)) * load(rows, _at(pivot, 6)) * scale
        store(rows, _at(pivot, pivot), scale)
        for row in range(pivot + 1, 6):
            factor = load(rows, _at(pivot, row)) * scale
            for column in range(row, 7):
                store(
                    rows,
                    _at(row, column),
                    load(rows, _at(row, column)) - factor * load(rows, _at(pivot, column)),
                )
    for row in range(5, -1, -1):
        value = load(rows, _at(row, 6))
        for column in range(row + 1, 6):
            value -= load(rows, _at(row, column)) * load(rows, _at(column, 6))
        store(rows, _at(row, 6), value * load(rows, _at(row, row)))
    store(means, _SQUARES * WIDTH, misfit)
    store(means, _NOISE * WIDTH, load(means, _NOISE * WIDTH) * inverse)


@inlined
def _at(row: int, column: int) -> int:
    return (7 * row + column) * WIDTH


@inlined
def _correct(patch: np.ndarray, means: Any, rows: Any, lane: int) -> float:
    """Give a patch its lane's corrections, bias and variance. Returns its points' mean variance."""
    radius, before = patch[RADIUS], means[_EXPECTED * WIDTH + lane]
    for k in range(6):
        patch[HEIGHT + k] += rows[_at(k, 6) + lane] * radius
    patch[FIT_VARIANCE] = variance = _PARAMETERS * means[_NOISE * WIDTH + lane]
    kept = max(1 - variance / before, _LEAST_KEPT)
    patch[BIAS] = max(means[_SQUARES * WIDTH + lane] * radius * radius / kept - _CHANCE * before, 0)
    return before


@native
def _fit(
    start: int, table: np.ndarray, tree: BoxTree, request: _Request, numbers: np.ndarray, members: np.ndarray,
    patches: np.ndarray,
) -> None:  # fmt: skip
    """Fill the zeroed `patches`, for the centres from `start` on. A patch of no use gets a radius of 0."""
    centres, radii, aspect, signed, oriented = request
    balls, counts, slacks = buffer(4, np.float32), buffer(1, np.int32), buffer(1, np.float32)
    sums, means, rows = buffer(_ALL_SUMS, np.float32), buffer(_SUMS, np.float32), buffer(42, np.float32)
    lane_numbers = load(numbers, 0)
    for first in range(0, len(patches), WIDTH):
        size, own = min(WIDTH, len(patches) - first), centres[start + first :]
        store(balls, 3 * WIDTH, 0)
        for lane in range(size):
            patches[first + lane, RADIUS] = radius = radii[start + first + lane]
            for axis in range(3):
                balls[axis * WIDTH + lane] = table[axis, own[lane]]
            balls[3 * WIDTH + lane] = (radius + _depth(table[VARIANCE, own[lane]])) ** 2
            slacks[lane] = _FIRST_SLACK * radius * radius
        copy_balls(table, tree.boxes, tree.links, balls, oriented, members, counts)
        for lane in range(size):
            radius, depth = patches[first + lane, RADIUS], _depth(table[VARIANCE, own[lane]])
            shape = (_column(table, own[lane]), radius, depth, (signed, oriented), lane_numbers)
            sum_moments(members[lane], counts[lane], *shape, sums, lane)
        # `active` has a bit for each patch that needs another round.
        active = find_planes(sums, means) & (1 << size) - 1
        for lane in range(size):
            set_axes(patches[first + lane], _column(table, own[lane]), means, lane)
            patches[first + lane, RADIUS] *= active >> lane & 1

        for done in range(_ROUNDS):
            if done == 1 and aspect > 1:
                for lane in range(size):
                    narrow(patches[first + lane], aspect)
                for lane in range(size):
                    counts[lane] = keep_covered(
                        members[lane], counts[lane], lane_numbers, patches[first + lane], oriented
                    )
            waiting = active
            while waiting:
                lane, waiting = lowest_bit(waiting), waiting & waiting - 1
                patch, typical = patches[first + lane], table[VARIANCE, own[lane]]
                _weigh(members[lane], counts[lane], patch, typical, slacks[lane], lane_numbers)
            waiting = active if oriented else 0
            while waiting:
                lane, waiting = lowest_bit(waiting), waiting & waiting - 1
                _weigh_normals(members[lane], counts[lane], patches[first + lane], signed)
            waiting = active
            while waiting:
                lane, waiting = lowest_bit(waiting), waiting & waiting - 1
                _sum_products(members[lane], counts[lane], sums, lane)
            _solve(sums, means, rows)
            waiting = active
            while waiting:
                lane, waiting = lowest_bit(waiting), waiting & waiting - 1
                patch, earlier = patches[first + lane], slacks[lane]
                variance = _correct(patch, means, rows, lane)
                slacks[lane] = patch[BIAS] * _SLACK
                settled = earlier + ROBUST * variance < _SETTLED * (slacks[lane] + ROBUST * variance)
                last = (done + 1 == _ROUNDS) | ((done > 0) & settled)
                known = table[TILT, own[lane]] < UNKNOWN_TILT  # or the patch is still wanted for its normal
                useful = (patch[FIT_VARIANCE] < variance) & ~(known & (patch[BIAS] > _USELESS * variance))
                patch[RADIUS] *= useful | ~last
                active ^= np.int64(last) << lane
            if not active:
                break
