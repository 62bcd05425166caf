"""One level of the field: overlapping patches, blended by a partition of unity."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import (
    WIDTH,
    append,
    buffer,
    count_bits,
    lanes,
    less,
    load,
    lowest_bit,
    store,
    total,
)
from surfrec.field.polynomial import kernel_polynomial, phi, phi_and_slope
from surfrec.geometry import blend
from surfrec.geometry.search.blocks import (
    BLOCK,
    BLOCK_ROWS,
    ON,
    begin,
    next_leaf,
    packets_near,
    queries,
    set_query,
)
from surfrec.geometry.search.boxes import STACK_ROWS, BoxTree, box_tree, next_holding_leaf, packet
from surfrec.geometry.vectors import row

STEPS = 16384
"""Sites are stored as int16, in this many steps to a patch's radius."""

_LOCAL_ROWS, _LIST_ROWS = 4 * WIDTH, WIDTH + 1  # for four numbers a query; for a list of queries

_weight, _weight_slope = inlined(blend.weight), inlined(blend.weight_slope)
_faded, _faded_slope = inlined(blend.faded), inlined(blend.faded_slope)


class _Patches(NamedTuple):
    """A `Level` for compiled loops: its four arrays, its `kernel_polynomial`, and `1 / support`."""

    centres: np.ndarray
    radii: np.ndarray
    sites: np.ndarray
    coefficients: np.ndarray
    polynomial: np.ndarray
    epsilon: float


@dataclass(frozen=True, eq=False)
class Level:
    """`s(x) = sum(w R) / faded(sum(w))`, where a patch's `R(x) = sum_j c_j phi(|x - site_j| / support)`.

    Attributes:
        kernel: the name of phi, which is scaled to phi(0) = 1.
        support: the kernel's support, in patch radii.
        centres: (p, 3) float32.
        radii: (p,) float32. A patch's weight ends at this distance from its centre.
        sites: (p, 3, 3, 16) int16 offsets from the centre, by kind (on the surface, outside, inside),
            axis and sample.
        coefficients: (p, 3, 16) float32, by kind and sample.
    """

    kernel: str
    support: float
    centres: np.ndarray
    radii: np.ndarray
    sites: np.ndarray
    coefficients: np.ndarray

    @cached_property
    def tree(self) -> BoxTree:
        return box_tree(self.centres, radii=self.radii, leaf=8)

    def take(self, chosen: np.ndarray) -> "Level":
        """Only the patches of a mask."""
        arrays = (self.centres, self.radii, self.sites, self.coefficients)
        return Level(self.kernel, self.support, *(array.compress(chosen, axis=0) for array in arrays))

    def add_to(self, points: np.ndarray, result: np.ndarray) -> None:
        """Add the level at (m, 3) float32 points to (m, 1) values, or to (m, 4) values and gradients."""
        if len(self.radii) == 0:
            return
        loop = _add_values if result.shape[1] == 1 else _add_gradients
        arrays = (self.centres, self.radii, self.sites, self.coefficients)
        loop(self.tree, _Patches(*arrays, kernel_polynomial(self.kernel), 1 / self.support), points, result)


@inlined
def _offsets(sites: np.ndarray, patch: int, kind: int, unit: float) -> tuple[Any, Any, Any]:
    at = (patch * 3 + kind) * 3 * WIDTH
    return load(sites, at) * unit, load(sites, at + WIDTH) * unit, load(sites, at + 2 * WIDTH) * unit


@inlined
def _squared(x: Any, y: Any, z: Any, site: Any) -> Any:
    dx, dy, dz = x - site[0], y - site[1], z - site[2]
    return dx * dx + dy * dy + dz * dz


@inlined
def _relative(centres: np.ndarray, radii: np.ndarray, patch: int, x: Any, y: Any, z: Any) -> Any:
    """A packet's offsets from a patch's centre in patch radii, and their squared length."""
    unit = np.float32(1) / radii[patch]
    dx, dy, dz = (
        (x - centres[patch, 0]) * unit,
        (y - centres[patch, 1]) * unit,
        (z - centres[patch, 2]) * unit,
    )
    return dx, dy, dz, dx * dx + dy * dy + dz * dz


@native
def _add_values(tree: BoxTree, level: _Patches, points: np.ndarray, result: np.ndarray) -> None:
    # The lanes hold packets while the tree is walked, queries while a patch's weight is taken, and the
    # patch's sixteen samples while it is evaluated.
    (boxes, links, order), centres, radii = tree, level.centres, level.radii
    block, stack = buffer(BLOCK_ROWS, np.float32), buffer(STACK_ROWS, np.int32)
    local, weights, sums = (
        buffer(_LOCAL_ROWS, np.float32),
        buffer(WIDTH, np.float32),
        buffer(BLOCK, np.float32),
    )
    numbers, listed = buffer(WIDTH, np.int32), buffer(_LIST_ROWS, np.int32)
    for at in range(BLOCK):
        numbers[at] = at
    for first in range(0, len(points), BLOCK):
        count = min(BLOCK, len(points) - first)
        for at in range(count):
            set_query(block, at, row(points, first + at), ON)
        for at in range(0, count, WIDTH):
            store(weights, at, 0)
            for lane in range(WIDTH):
                store(sums, (at + lane) * WIDTH, 0)
        begin(block, count, stack)
        while True:
            leaf, packets = next_leaf(boxes, links, stack, block)
            if not packets:
                break
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                patch = np.uint32(order[slot])
                near = packets & packets_near(block, row(centres, patch), radii[patch])
                size = _list_inside(level, patch, block, near, local, weights, numbers, listed)
                if size:
                    _add_patch(level, patch, local, listed, size, sums)
        for at in range(0, count, WIDTH):
            store(weights, at, _faded(load(weights, at)))
        for at in range(count):
            result[np.uint64(first + at), 0] += total(load(sums, at * WIDTH)) / weights[at]


@inlined
def _list_inside(
    level: _Patches, patch: int, block: Any, packets: int, local: Any, weights: Any, numbers: Any, listed: Any
) -> int:
    """Add a patch's weight to some of a block's packets, and list their queries that are inside it.

    `local` gets each one's offset from the centre, in supports, and its weight. Returns their count.
    """
    centres, radii, _, _, _, epsilon = level
    size = 0
    while packets:
        packet, packets = lowest_bit(packets), packets & packets - 1
        dx, dy, dz, q2 = _relative(centres, radii, patch, *queries(block, packet))
        inside, w, at = less(q2, 1), _weight(q2), packet * WIDTH
        store(weights, at, load(weights, at) + w)
        store(local, at, dx * epsilon)
        store(local, BLOCK + at, dy * epsilon)
        store(local, 2 * BLOCK + at, dz * epsilon)
        store(local, 3 * BLOCK + at, w)
        append(listed, size, load(numbers, at), inside)
        size += count_bits(inside)
    return size


@inlined
def _to_sites(local: Any, query: int, on: Any, over: Any, under: Any) -> tuple[Any, Any, Any]:
    x, y, z = local[query], local[BLOCK + query], local[2 * BLOCK + query]
    return _squared(x, y, z, on), _squared(x, y, z, over), _squared(x, y, z, under)


@inlined
def _add_patch(level: _Patches, patch: int, local: Any, listed: Any, size: int, sums: Any) -> None:
    """Add a patch's weighted terms to the listed queries' sums."""
    _, _, sites, coefficients, polynomial, epsilon = level
    unit, at = epsilon / STEPS, patch * 3 * WIDTH
    on, over = _offsets(sites, patch, 0, unit), _offsets(sites, patch, 1, unit)
    under, ca = _offsets(sites, patch, 2, unit), load(coefficients, at)
    cb, cc = load(coefficients, at + WIDTH), load(coefficients, at + 2 * WIDTH)
    # Distances are taken one query ahead, so that the square roots need not wait for them.
    listed[size], gaps = listed[0], _to_sites(local, listed[0], on, over, under)
    for entry in range(size):
        a, b, c = phi(polynomial, gaps[0], gaps[1], gaps[2])
        query, gaps = np.int64(listed[entry]), _to_sites(local, listed[entry + 1], on, over, under)
        own = query * WIDTH
        store(sums, own, load(sums, own) + (a * ca + b * cb + c * cc) * local[3 * BLOCK + query])


@native
def _add_gradients(tree: BoxTree, level: _Patches, points: np.ndarray, result: np.ndarray) -> None:
    (boxes, links, order), (centres, radii, sites, coefficients, polynomial, epsilon) = tree, level
    local, sums = buffer(5, np.float32), buffer(64, np.float32)
    unit = epsilon / STEPS
    for first in range(0, len(points), WIDTH):
        px, py, pz = packet(points, first, len(points), local)
        weights = wx = wy = wz = lanes(0)
        for at in range(4 * WIDTH):
            store(sums, at * WIDTH, 0)
        leaf = next_holding_leaf(boxes, links, 0, px, py, pz)
        while leaf >= 0:
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                patch = np.uint32(order[slot])
                dx, dy, dz, q2 = _relative(centres, radii, patch, px, py, pz)
                inside = less(q2, 1)
                if not inside:
                    continue
                w, dw = _weight(q2), 2 * _weight_slope(q2) / radii[patch]
                weights, wx, wy, wz = weights + w, wx + dw * dx, wy + dw * dy, wz + dw * dz
                store(local, 0, dx * epsilon)
                store(local, WIDTH, dy * epsilon)
                store(local, 2 * WIDTH, dz * epsilon)
                store(local, 3 * WIDTH, w)
                store(local, 4 * WIDTH, dw / epsilon)
                per_length = np.float32(epsilon) / radii[patch]
                while inside:
                    lane = lowest_bit(inside)
                    inside &= inside - 1
                    x, y, z = local[lane], local[WIDTH + lane], local[2 * WIDTH + lane]
                    value = gx = gy = gz = lanes(0)
                    for kind in range(3):
                        site = _offsets(sites, patch, kind, unit)
                        c = load(coefficients, (patch * 3 + kind) * WIDTH)
                        k, slope = phi_and_slope(polynomial, _squared(x, y, z, site))
                        value, slope = value + c * k, c * slope
                        gx, gy, gz = (
                            gx + slope * (x - site[0]),
                            gy + slope * (y - site[1]),
                            gz + slope * (z - site[2]),
                        )
                    own, turn, at = local[3 * WIDTH + lane], value * local[4 * WIDTH + lane], 4 * WIDTH * lane
                    store(sums, at, load(sums, at) + value * own)
                    own *= per_length
                    store(sums, at + WIDTH, load(sums, at + WIDTH) + gx * own + turn * x)
                    store(sums, at + 2 * WIDTH, load(sums, at + 2 * WIDTH) + gy * own + turn * y)
                    store(sums, at + 3 * WIDTH, load(sums, at + 3 * WIDTH) + gz * own + turn * z)
            leaf = next_holding_leaf(boxes, links, leaf + 1, px, py, pz)
        turn = _faded_slope(weights)
        store(local, 0, 1 / _faded(weights))
        store(local, WIDTH, turn * wx)
        store(local, 2 * WIDTH, turn * wy)
        store(local, 3 * WIDTH, turn * wz)
        for lane in range(min(WIDTH, len(points) - first)):
            blended = total(load(sums, 4 * WIDTH * lane)) * local[lane]
            result[first + lane, 0] += blended
            for axis in range(1, 4):
                change = total(load(sums, (4 * lane + axis) * WIDTH)) - blended * local[axis * WIDTH + lane]
                result[first + lane, axis] += change * local[lane]
