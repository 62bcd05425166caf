"""Finding the leaves that the surface passes through, wave by wave, and the nodes that they need.

A node's position comes from its integer coordinates alone, so two bricks that share it get the same bits.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import count_bits, lowest_bit
from surfrec.meshing.contour.grid import cell_key, cell_of, first_slot, node_key, node_of
from surfrec.meshing.contour.lattice import CORNERS, QUARTERS, RINGS, TOUCHED, corner_place, place_of
from surfrec.meshing.contour.octree import is_split, leaf_level, split_round

LEVEL, PLACES, INSIDE, COLUMNS = 8, 9, 10, 11
NODES, LEAVES, EXITS, SEEN = range(4)
_NODES_A_LEAF, _SPARE = 3, 1024  # nodes that there is room for; and more than one step can add


class Found(NamedTuple):
    """A brick's nodes and leaves so far. The arrays have room for more.

    Attributes:
        slots: a hash table of node numbers, each plus one.
        keys, values: of the nodes.
        started: whether the leaf whose lowest corner is a node has been listed.
        leaves: for each, the numbers of its eight corners; its `LEVEL`; the set of `PLACES` that hold nodes;
            and the set of those that are `INSIDE`, which is 0 unless the leaf is to be meshed.
        exits: the cell keys of a leaf, and of one beyond the limits that the surface goes on into.
        counts: of `NODES`, `LEAVES`, `EXITS`, and the leaves whose neighbours were `SEEN` to.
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
    # One test for both ways to stop, as it cannot be foreseen whether a slot is empty.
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
def _start(found: Any, level: int, i: int, j: int, k: int) -> None:
    """List a leaf, unless that is done. Only its lowest corner is filled in."""
    slots, keys, started, leaves, counts = found
    node, spare = _node(slots, keys, started, counts, node_key(i, j, k)), np.uint64(counts[LEAVES])
    leaves[spare, 0], leaves[spare, LEVEL] = node, level
    counts[LEAVES] += not started[node]
    started[node] = True


@inlined
def _unlisted(found: Any, lowest: int, level: int, faces: int) -> int:
    """A set of a leaf's faces, less those where a listed leaf starts one side's length away."""
    slots, keys, started, _, _ = found
    left = faces
    while faces:
        face, faces = lowest_bit(faces), faces & faces - 1
        number = slots[slot_of(slots, keys, lowest + (2 * (face & 1) - 1 << level + 40 - 20 * (face >> 1)))]
        left ^= ((number != 0) & started[np.uint32(max(number - 1, 0))]) << face
    return left


@inlined
def _mixed(leaves: np.ndarray, leaf: int, places: int) -> bool:
    inside = leaves[leaf, INSIDE] & places
    return (inside != 0) & (inside != leaves[leaf, PLACES] & places)


@native
def spread(
    seeds: np.ndarray, origin: np.ndarray, cell: float, low: np.ndarray, high: np.ndarray, top: int,
    parents: np.ndarray, split: np.ndarray, near: np.ndarray, slots: np.ndarray, keys: np.ndarray,
    values: np.ndarray, started: np.ndarray, leaves: np.ndarray, exits: np.ndarray, counts: np.ndarray,
    positions: np.ndarray,
) -> bool:  # fmt: skip
    """List the seeds, or the neighbours of the last wave, and write the `positions` of their new nodes.

    Returns whether there was room.
    """
    found, known, listed = (slots, keys, started, leaves, counts), counts[NODES], counts[LEAVES]
    last, a, b, c = top, 0, 0, 0
    for seed in range(0 if listed else len(seeds)):
        i, j, k = cell_of(seeds[seed])
        last, a, b, c = leaf_level(top, parents, split, last, i ^ a | j ^ b | k ^ c, i, j, k), i, j, k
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
def classify(
    origin: np.ndarray, cell: float, slots: np.ndarray, keys: np.ndarray, values: np.ndarray,
    started: np.ndarray, leaves: np.ndarray, exits: np.ndarray, counts: np.ndarray, crossed: np.ndarray,
    positions: np.ndarray,
) -> int:  # fmt: skip
    """Fill in the last wave's signs. List its `crossed` leaves, and `positions` near the surface in them."""
    count = 0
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
