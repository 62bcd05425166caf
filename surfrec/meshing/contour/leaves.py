"""Finding the leaves that the surface passes through, wave by wave, and the nodes that they need.

A *wave* is the leaves next to those of the wave before, and the field is evaluated once for each wave.
A node's position comes from its integer coordinates alone, so two bricks that share it get the same bits.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import count_bits, lowest_bit
from surfrec.meshing.contour.grid import Grid, cell_key, cell_of, first_slot, node_key, node_of
from surfrec.meshing.contour.lattice import CORNERS, QUARTERS, RINGS, TOUCHED, corner_place, place_of
from surfrec.meshing.contour.octree import Octree, is_split, leaf_level, split_round

LEVEL, PLACES, INSIDE, COLUMNS = 8, 9, 10, 11
NODES, LEAVES, EXITS, SEEN = range(4)
_NODES_A_LEAF = 3  # there is room for this many nodes for each leaf
_SPARE = 1024  # rows that are kept free, which is more than one leaf can add


class Found(NamedTuple):
    """A brick's nodes and leaves so far. The arrays have room for more.

    Attributes:
        slots: int32, a hash table from a node's key to its number plus one; 0 in an empty slot.
        keys, values: (nodes,) int64 and float32, each node's key and the field's value there.
        started: (nodes,) bool, whether the leaf whose lowest corner is that node has been listed.
        leaves: (leaves, COLUMNS) int32: the numbers of its eight corners; its `LEVEL`; the set of `PLACES`
            that hold nodes; and the set of those that are `INSIDE`, or 0 if the leaf is not to be meshed.
        exits: (leaves, 2) int64: the cell key of a leaf, and of one beyond a wall that the surface enters.
        counts: (4,) int64: the `NODES`, `LEAVES` and `EXITS` so far, and the leaves `SEEN`, whose neighbours
            have been listed.
    """

    slots: np.ndarray
    keys: np.ndarray
    values: np.ndarray
    started: np.ndarray
    leaves: np.ndarray
    exits: np.ndarray
    counts: np.ndarray

    @classmethod
    def with_room(cls, leaves: int) -> "Found":
        nodes = _NODES_A_LEAF * leaves
        return cls(
            np.zeros(1 << (nodes + nodes // 4).bit_length(), np.int32),
            np.empty(nodes, np.int64),
            np.empty(nodes, np.float32),
            np.empty(nodes, bool),
            np.empty((leaves, COLUMNS), np.int32),
            np.empty((leaves, 2), np.int64),
            np.zeros(4, np.int64),
        )


@inlined
def slot_of(slots: np.ndarray, keys: np.ndarray, key: int) -> Any:
    slot = np.uint64(first_slot(key, len(slots)))
    # The product stops at an empty slot or at the key with one branch, as two would often be mispredicted.
    while slots[slot] * (keys[np.uint32(max(slots[slot] - 1, 0))] != key):
        slot = slot + np.uint64(1) & np.uint64(len(slots) - 1)
    return slot


@inlined
def key_at(lowest: int, level: int, place: int) -> int:
    """The key of the node at a place of a leaf."""
    return lowest + (node_key(*place_of(place)) << level >> 1)


@inlined
def _node(slots: np.ndarray, keys: np.ndarray, started: np.ndarray, counts: np.ndarray, key: int) -> Any:
    """A node's number. A new one is listed."""
    slot, spare = slot_of(slots, keys, key), np.uint64(counts[NODES])
    keys[spare], started[spare], new = key, False, np.int64(slots[slot] == 0)
    counts[NODES] += new
    slots[slot] += new * counts[NODES]
    return np.uint32(slots[slot] - 1)


@inlined
def _start(found: Found, level: int, i: int, j: int, k: int) -> None:
    """List a leaf, unless it is listed already. Only its level and its lowest corner are filled in."""
    slots, keys, _, started, leaves, _, counts = found
    node, spare = _node(slots, keys, started, counts, node_key(i, j, k)), np.uint64(counts[LEAVES])
    leaves[spare, 0], leaves[spare, LEVEL] = node, level
    counts[LEAVES] += not started[node]
    started[node] = True


@inlined
def _unlisted(found: Found, lowest: int, level: int, faces: int) -> int:
    """A set of a leaf's faces, without those whose neighbour of the same size is listed already."""
    slots, keys, started = found.slots, found.keys, found.started
    left = faces
    while faces:
        face, faces = lowest_bit(faces), faces & faces - 1
        number = slots[slot_of(slots, keys, lowest + (2 * (face & 1) - 1 << level + 40 - 20 * (face >> 1)))]
        left ^= ((number != 0) & started[np.uint32(max(number - 1, 0))]) << face
    return left


@inlined
def _mixed(leaves: np.ndarray, leaf: int, places: int) -> bool:
    """Whether the field changes sign among a leaf's nodes in a set of places."""
    inside = leaves[leaf, INSIDE] & places
    return (inside != 0) & (inside != leaves[leaf, PLACES] & places)


@native
def spread(seeds: np.ndarray, grid: Grid, tree: Octree, found: Found, positions: np.ndarray) -> bool:
    """List the next wave of leaves, and write the (k, 3) float32 `positions` of their new nodes.

    The first wave is the `seeds`, which are cell keys. Returns whether `found` had room.
    """
    (origin, cell, low, high), (top, parents, split, near) = grid, tree
    slots, keys, _, started, leaves, exits, counts = found
    known, listed = counts[NODES], counts[LEAVES]
    last, a, b, c = top, 0, 0, 0
    for seed in range(0 if listed else len(seeds)):
        i, j, k = cell_of(seeds[seed])
        last, a, b, c = leaf_level(tree, last, i ^ a | j ^ b | k ^ c, i, j, k), i, j, k
        _start(found, last, i, j, k)
    for leaf in range(counts[SEEN], listed):
        if max(counts[LEAVES], counts[EXITS]) + _SPARE > len(leaves) or counts[NODES] + _SPARE > len(keys):
            return False
        level, own = np.int64(leaves[leaf, LEVEL]), node_of(keys[leaves[leaf, 0]])
        crossed = 0
        for face in range(6):
            crossed |= _mixed(leaves, leaf, QUARTERS[face, 4]) << face
        if leaves[leaf, PLACES] == CORNERS:  # most of its neighbours are its own size, and listed
            crossed = _unlisted(found, keys[leaves[leaf, 0]], level, crossed)
        while crossed:
            face, crossed = lowest_bit(crossed), crossed & crossed - 1
            axis, finer = face >> 1, leaves[leaf, PLACES] >> RINGS[face, 8] & 1
            for quarter in range(4 if finer else 1):
                if not _mixed(leaves, leaf, QUARTERS[face, quarter if finer else 4]):
                    continue
                x, y, z = place_of(RINGS[face, 2 * quarter])
                beyond = own[axis] + (1 << level if face & 1 else -1)
                i = beyond if axis == 0 else own[0] + (x << level >> 2)
                j = beyond if axis == 1 else own[1] + (y << level >> 2)
                k = beyond if axis == 2 else own[2] + (z << level >> 2)
                if beyond < 0:
                    continue
                size = level - finer
                if not finer and level < top and not is_split(parents, split, level + 1, i, j, k):
                    size += 1
                i, j, k = i >> size << size, j >> size << size, k >> size << size
                if low[axis] <= beyond < high[axis]:
                    _start(found, size, i, j, k)
                else:
                    exits[counts[EXITS], 0], exits[counts[EXITS], 1] = cell_key(*own), cell_key(i, j, k)
                    counts[EXITS] += 1
    for leaf in range(listed, counts[LEAVES]):
        if counts[NODES] + _SPARE > len(keys):
            return False
        level, lowest, places = np.int64(leaves[leaf, LEVEL]), keys[leaves[leaf, 0]], CORNERS
        for corner in range(1, 8):
            key = lowest + (node_key(corner & 1, corner >> 1 & 1, corner >> 2) << level)
            leaves[leaf, corner] = _node(slots, keys, started, counts, key)
        finer = split_round(parents, split, near, level, *node_of(lowest)) if level else 0
        while finer:
            places, finer = places | TOUCHED[lowest_bit(finer)], finer & finer - 1
        middles = places & ~CORNERS
        while middles:
            _node(slots, keys, started, counts, key_at(lowest, level, lowest_bit(middles)))
            middles &= middles - 1
        leaves[leaf, PLACES] = places
    for node in range(known, counts[NODES]):
        at = node_of(keys[node])
        for axis in range(3):
            positions[node - known, axis] = origin[axis] + cell * at[axis]
    counts[SEEN] = listed
    return True


@native
def classify(grid: Grid, found: Found, crossed: np.ndarray, positions: np.ndarray) -> int:
    """Fill in the last wave's signs, and list the leaves that the surface has `crossed`. Returns their count.

    For each of those, a row of the (k, 3) `positions` gets a point near the surface inside it.
    """
    (origin, cell, _, _), (slots, keys, values, _, leaves, _, counts), count = grid, found, 0
    for leaf in range(counts[SEEN], counts[LEAVES]):
        places, inside = leaves[leaf, PLACES], 0
        least = most = lowest = np.int64(leaves[leaf, 0])
        middles = places & ~CORNERS
        for step in range(count_bits(np.int64(places))):
            if step < 8:
                place, node = corner_place(step), np.int64(leaves[leaf, step])
            else:
                place, middles = lowest_bit(middles), middles & middles - 1
                node = np.int64(
                    slots[slot_of(slots, keys, key_at(keys[lowest], leaves[leaf, LEVEL], place))] - 1
                )
            value = values[np.uint64(node)]
            inside |= (value < 0) << place
            least = node if value < values[np.uint64(least)] else least
            most = node if value > values[np.uint64(most)] else most
        leaves[leaf, INSIDE] = inside = 0 if inside == places else inside
        if inside:
            share, a, b = (
                values[least] / (values[least] - values[most]),
                node_of(keys[least]),
                node_of(keys[most]),
            )
            for axis in range(3):
                positions[count, axis] = origin[axis] + cell * (a[axis] + share * (b[axis] - a[axis]))
            crossed[count] = leaf
            count += 1
    return count
