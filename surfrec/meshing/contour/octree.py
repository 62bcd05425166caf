"""Cells of several sizes: which cubes of a grid are split in eight.

A cube of level l is `2**l` grid cells wide. Cubes of the top level tile all space. Leaves that touch, even
at a corner, differ by one level at most, so a leaf's sides are never cut more than in half.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import deferred, inlined, native
from surfrec._runtime.simd import buffer, lowest_bit
from surfrec._runtime.threads import in_ranges
from surfrec.meshing.contour.grid import Grid, cell_key, first_slot, node_key, node_of

# A point within this share of a cube's side from the next cube splits that one too, as it may hold no point.
_SPREAD = 0.3

_RECENT_ROWS = 64  # rows of the buffer that remembers recently listed cubes, to skip most repeats
_RECENT = 16 * _RECENT_ROWS


def _directions() -> np.ndarray:
    """(8, 8, 256) int32: which of the 27 cubes round a cube are split children of one parent.

    The indices are the cube's position among its siblings, the corner of the cube that the parent lies
    towards, and the parent's set of split children. Bit `x + 3 y + 9 z` of an entry is for one of the 27.
    """
    own, corner, child = np.indices((8, 8, 8))[..., None] >> np.arange(3) & 1
    steps = (own + 2 * corner - 1 & -2) + child - own
    bits = (abs(steps) <= 1).all(axis=3) * (1 << ((steps + 1) * [1, 3, 9]).sum(axis=3).clip(0, 26))
    return (bits @ (np.arange(256) >> np.arange(8)[:, None] & 1)).astype(np.int32)


_DIRECTIONS = deferred(_directions)


class Octree(NamedTuple):
    """A hash table of the split cubes, filed under their parents.

    Attributes:
        top: the level of the largest leaves.
        parents: (slots,) int64, the node key of a parent's centre, or 0 in an empty slot.
        split: (slots,) uint8, a bit for each of that parent's children that is split.
        near: (2 slots,) bool, a Bloom filter of the cubes that may touch a split cube of their own size.
            It is indexed by a hash of the cube's grandparent.
    """

    top: int
    parents: np.ndarray
    split: np.ndarray
    near: np.ndarray


UNIFORM = Octree(0, np.zeros(1, np.int64), np.zeros(1, np.uint8), np.zeros(1, bool))


def octree_of(grid: Grid, top: int, points: np.ndarray, levels: np.ndarray) -> Octree:
    """The coarsest octree whose leaves round (n, 3) float32 points are at most of their (n,) int8 levels."""

    def cubes_to_split(start: int, stop: int) -> np.ndarray:
        cubes = np.empty(8 * (stop - start), np.int64)
        return cubes[: _cubes(start, stop, points, levels, grid, top, cubes)].copy()

    cubes = np.concatenate([np.empty(0, np.int64), *in_ranges(cubes_to_split, len(points), step=1 << 15)])
    slots = 1 << (len(cubes) // 2 + 1).bit_length()
    while True:
        tree = Octree(top, np.zeros(slots, np.int64), np.zeros(slots, np.uint8), np.zeros(2 * slots, bool))
        if _fill_table(cubes, tree):
            return tree
        slots *= 4


def leaves_holding(points: np.ndarray, grid: Grid, tree: Octree = UNIFORM) -> np.ndarray:
    """The cell keys of the leaves that hold (n, 3) float32 points, within the grid's limits. Some repeat."""
    keys, step = np.empty(len(points), np.int64), 1 << 16
    counts = in_ranges(_leaves_holding, len(points), points, grid, tree, keys, step=step)
    return np.concatenate([keys[:0], *(keys[i * step : i * step + count] for i, count in enumerate(counts))])


@inlined
def _centre(level: int, i: int, j: int, k: int) -> int:
    """The node key of the centre of the cube that holds a cell. Its lowest set bit gives the level."""
    half = 1 << level - 1
    return node_key(i >> level << level | half, j >> level << level | half, k >> level << level | half)


@inlined
def _filed(parents: np.ndarray, level: int, i: int, j: int, k: int) -> tuple[int, int, int]:
    """For the cube of a level that holds a cell: its parent's slot and key, and its own bit there."""
    key = _centre(level + 1, i, j, k)
    slot = first_slot(key, len(parents))
    while parents[np.uint64(slot)] != key and parents[np.uint64(slot)] != 0:
        slot = slot + 1 & len(parents) - 1
    return slot, key, 1 << ((i >> level & 1) | (j >> level & 1) << 1 | (k >> level & 1) << 2)


@inlined
def is_split(parents: np.ndarray, split: np.ndarray, level: int, i: int, j: int, k: int) -> bool:
    """Whether the cube of a level that holds a cell is split."""
    slot, _, bit = _filed(parents, level, i, j, k)
    return split[np.uint64(slot)] & bit != 0


@inlined
def _filter_slot(near: np.ndarray, level: int, i: int, j: int, k: int) -> Any:
    return np.uint64(first_slot(_centre(level + 2, i, j, k), len(near)))


@inlined
def split_round(
    parents: np.ndarray, split: np.ndarray, near: np.ndarray, level: int, i: int, j: int, k: int
) -> int:
    """For the cubes round the one that holds a cell, bit `x + 3 y + 9 z` says whether that one is split."""
    if not near[_filter_slot(near, level, i, j, k)]:
        return 0
    side, own, found = 1 << level, (i >> level & 1) | (j >> level & 1) << 1 | (k >> level & 1) << 2, 0
    for corner in range(8):
        x, y, z = 2 * (corner & 1) - 1, (corner & 2) - 1, (corner >> 1 & 2) - 1
        children = split[np.uint64(_filed(parents, level, i + x * side, j + y * side, k + z * side)[0])]
        if children:
            found |= _DIRECTIONS[own, corner, children]
    return found


@inlined
def leaf_level(tree: Octree, level: int, apart: int, i: int, j: int, k: int) -> int:
    """The level of the leaf that holds cell (i, j, k), found from a nearby leaf's `level`, or from the top.

    `apart` has the bits in which the two leaves' coordinates differ. The search climbs to the cube that holds
    both, which is known to be split, and descends from there.
    """
    top, parents, split, _ = tree
    while level < top and apart >> level + 1:
        level += 1
    while level > 0 and is_split(parents, split, level, i, j, k):
        level -= 1
    return level


@native
def _cubes(
    start: int, stop: int, points: np.ndarray, levels: np.ndarray, grid: Grid, top: int, cubes: np.ndarray
) -> int:
    """List the centres of the cubes that some points want split, with few repeats. Returns their count."""
    origin, cell = grid.origin, grid.cell
    recent, count = buffer(_RECENT_ROWS, np.int64), 0
    for slot in range(_RECENT):
        recent[slot] = 0
    for point in range(start, stop):
        if levels[point] >= top:
            continue
        level = np.int64(levels[point]) + 1
        unit = 1 / (cell * (1 << level))
        x, y = (points[point, 0] - origin[0]) * unit, (points[point, 1] - origin[1]) * unit
        z = (points[point, 2] - origin[2]) * unit
        # Listing a cube twice costs less than the mispredicted branches that would avoid it.
        for i in (int(x - _SPREAD), int(x + _SPREAD)):
            for j in (int(y - _SPREAD), int(y + _SPREAD)):
                for k in (int(z - _SPREAD), int(z + _SPREAD)):
                    cubes[np.uint64(count)] = key = _centre(level, i << level, j << level, k << level)
                    slot = first_slot(key, _RECENT)
                    count, recent[slot] = count + (recent[slot] != key), key
    return count


@inlined
def _mark_round(near: np.ndarray, level: int, a: int, b: int, c: int) -> None:
    """Add to the filter the cubes of a level that are in or beside one parent."""
    for i in (a - 1 << level + 1, a + 1 << level + 1):
        for j in (b - 1 << level + 1, b + 1 << level + 1):
            for k in (c - 1 << level + 1, c + 1 << level + 1):
                near[_filter_slot(near, level, i, j, k)] = True


@native
def _fill_table(cubes: np.ndarray, tree: Octree) -> bool:
    """Split some cubes, and enough others to keep the tree balanced. Returns whether the table had room."""
    top, parents, split, near = tree
    stack, room = buffer(64, np.int64), len(parents) // 2  # eight cubes of four numbers for each level
    for cube in cubes:
        level, (i, j, k), depth = lowest_bit(cube) + 1, node_of(cube), 4
        stack[0], stack[1], stack[2], stack[3] = level, i >> level, j >> level, k >> level
        while depth:
            depth -= 4
            level, a, b, c = stack[depth], stack[depth + 1], stack[depth + 2], stack[depth + 3]
            slot, key, bit = _filed(parents, level, a << level, b << level, c << level)
            if split[slot] & bit:
                continue
            if parents[slot] == 0:
                if (room := room - 1) < 0:
                    return False
                _mark_round(near, level, a >> 1, b >> 1, c >> 1)
            parents[slot], split[slot] = key, split[slot] | bit
            for corner in range(8):
                i, j, k = a + 2 * (corner & 1) - 1, b + (corner & 2) - 1, c + (corner >> 1 & 2) - 1
                stack[depth], stack[depth + 1] = level + 1, i >> 1
                stack[depth + 2], stack[depth + 3] = j >> 1, k >> 1
                depth += 4 * (
                    level < top
                    and not is_split(parents, split, level + 1, i << level, j << level, k << level)
                )
    return True


@native
def _leaves_holding(
    start: int, stop: int, points: np.ndarray, grid: Grid, tree: Octree, keys: np.ndarray
) -> int:
    origin, cell, low, high = grid
    count, level, a, b, c = 0, tree.top, -1, -1, -1
    for point in range(start, stop):
        x, y = (points[point, 0] - origin[0]) / cell, (points[point, 1] - origin[1]) / cell
        z = (points[point, 2] - origin[2]) / cell
        if not (low[0] <= x < high[0] and low[1] <= y < high[1] and low[2] <= z < high[2]):
            continue
        i, j, k = int(x), int(y), int(z)
        if (i ^ a | j ^ b | k ^ c) >> level:
            level = leaf_level(tree, level, i ^ a | j ^ b | k ^ c, i, j, k)
            a, b, c = i >> level << level, j >> level << level, k >> level << level
            keys[start + count] = cell_key(a, b, c)
            count += 1
    return count
