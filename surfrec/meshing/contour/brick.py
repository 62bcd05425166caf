"""Marching cubes inside one brick of the octree, following the surface out from seed leaves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import deferred, inlined, native
from surfrec._runtime.simd import buffer
from surfrec.geometry.sort import sort_keys
from surfrec.geometry.vectors import dot, minus, row
from surfrec.meshing.contour.grid import Grid, cell_key, node_of
from surfrec.meshing.contour.lattice import CORNERS, corner_place, faces_of, link_edges
from surfrec.meshing.contour.leaves import (
    EXITS,
    INSIDE,
    LEAVES,
    LEVEL,
    NODES,
    PLACES,
    SEEN,
    Found,
    classify,
    key_at,
    slot_of,
    spread,
)
from surfrec.meshing.contour.octree import Octree
from surfrec.meshing.contour.table import triangle_table

Function = Callable[[np.ndarray], np.ndarray]

_TABLE = deferred(triangle_table)
_KEEP_OFF = 0.1  # a vertex keeps this share of its edge away from either node, so that no triangle collapses
_ROOM = 1 << 14  # the fewest leaves to make room for
_MOST_CROSSED = 48  # the most grid edges that the surface can cross on the sides of one leaf


class Piece(NamedTuple):
    """Triangles from one brick, or from several.

    Attributes:
        vertices: (n, 3) float32, in the frame.
        anchors: (n, 3) float32, where marching cubes put each vertex. Untangling may move it back there.
        cells: (n,) float32, the side of the cell that each vertex came from.
        seams: (n,) int64, the key of a vertex's grid edge if that lies in a wall, and otherwise -1. The mesh
            beyond the wall has the same vertex under the same key.
        faces: (m, 3) int32.
        border: (k,) int64 cell keys of the leaves from which the surface passes through a wall.
        onward: (k,) int64 cell keys of the leaves that it enters there.
    """

    vertices: np.ndarray
    anchors: np.ndarray
    cells: np.ndarray
    seams: np.ndarray
    faces: np.ndarray
    border: np.ndarray
    onward: np.ndarray

    def extended(
        self, vertices: np.ndarray, faces: np.ndarray, parents: np.ndarray, anchors: np.ndarray
    ) -> "Piece":
        """The piece with new faces and k more vertices, given their (k,) old neighbours and their anchors."""
        cells, seams = (
            np.append(self.cells, self.cells[parents]),
            np.append(self.seams, np.full(len(parents), -1)),
        )
        return Piece(
            vertices, np.concatenate([self.anchors, anchors]), cells, seams, faces, self.border, self.onward
        )


class _Output(NamedTuple):
    """The arrays of a `Piece` while they are filled, with room to spare.

    `at_edge` is (3 nodes,) int32: one more than the vertex on edge `3 * node + axis`, or 0 if it has none.
    """

    vertices: np.ndarray
    cells: np.ndarray
    seams: np.ndarray
    faces: np.ndarray
    at_edge: np.ndarray


def march_brick(
    field: Function, grid: Grid, tree: Octree, seeds: np.ndarray, beyond: Function | None = None
) -> Piece:
    """Triangulate the zero set through the leaves `seeds`, and all that it joins within the grid's limits.

    `field` and `beyond` take (k, 3) float32 points. The surface is not followed where `beyond` is true.
    """
    room = max(4 * len(seeds), _ROOM)
    while not _followed(field, grid, tree, seeds, beyond, found := Found.with_room(room)):
        room *= 4
    _, keys, _, _, leaves, exits, counts = found
    order = np.empty(counts[LEAVES], np.int64)
    count, most = _crossed(keys, leaves[: len(order)], order)
    leaves = leaves[: len(order)].compress(leaves[: len(order), INSIDE] != 0, axis=0)
    vertices, faces = np.empty((most, 3), np.float32), np.empty((most, 3), np.int32)
    cells, seams = np.empty(most, np.float32), np.empty(most, np.int64)
    output = _Output(vertices, cells, seams, faces, np.zeros(3 * counts[NODES], np.int32))
    made, filled = _triangulate(sort_keys(order[:count]), grid, found._replace(leaves=leaves), output)
    vertices, (border, onward) = vertices[:made].copy(), exits[: counts[EXITS]].T.copy()
    return Piece(
        vertices, vertices, cells[:made].copy(), seams[:made].copy(), faces[:filled].copy(), border, onward
    )


def _followed(
    field: Function, grid: Grid, tree: Octree, seeds: np.ndarray, beyond: Function | None, found: Found
) -> bool:
    """Follow the surface from the seeds into `found`. Returns whether that had room."""
    counts, known = found.counts, 0
    positions, crossed = np.empty((len(found.keys), 3), np.float32), np.empty(len(found.leaves), np.int32)
    while spread(seeds, grid, tree, found, positions):
        if counts[SEEN] == counts[LEAVES]:
            return True
        found.values[known : counts[NODES]] = field(positions[: counts[NODES] - known])
        known, count = counts[NODES], classify(grid, found, crossed, positions)
        if beyond and count:
            found.leaves[crossed[:count][beyond(positions[:count])], INSIDE] = 0
    return False


@native
def _crossed(keys: np.ndarray, leaves: np.ndarray, cell_keys: np.ndarray) -> tuple[int, int]:
    """Write the crossed leaves' keys. Returns their count, and a bound on their vertices and triangles."""
    count = most = 0
    for leaf in range(len(leaves)):
        if leaves[leaf, INSIDE]:
            cell_keys[count] = cell_key(*node_of(keys[leaves[leaf, 0]]))
            count, most = count + 1, most + (12 if leaves[leaf, PLACES] == CORNERS else 2 * _MOST_CROSSED)
    return count, most


@inlined
def _vertex(
    grid: Grid, found: Found, output: _Output, node: int, other: int, along: int, made: int
) -> tuple[int, int]:
    """The vertex on the edge from `node` to `other`, along an axis; and the new count of vertices `made`."""
    (origin, cell, low, high), keys, values = grid, found.keys, found.values
    vertices, cells, seams, _, index = output
    edge = np.uint64(3 * node + along)
    if index[edge]:
        return index[edge] - 1, made
    here, there, place = values[np.uint64(node)], values[np.uint64(other)], node_of(keys[np.uint64(node)])
    length = keys[np.uint64(other)] - keys[np.uint64(node)] >> 40 - 20 * along
    share, shared = min(max(here / (here - there), _KEEP_OFF), 1 - _KEEP_OFF), False
    for axis in range(3):
        vertices[made, axis] = origin[axis] + cell * (place[axis] + share * length * (axis == along))
        shared |= (axis != along) & ((place[axis] == low[axis]) | (place[axis] == high[axis]))
    index[edge], cells[made], seams[made] = made + 1, cell * length, keys[node] << 2 | along if shared else -1
    return made, made + 1


@inlined
def _put(faces: np.ndarray, face: int, a: int, b: int, c: int) -> int:
    faces[face, 0], faces[face, 1], faces[face, 2] = a, b, c
    return face + 1


@inlined
def _fill(output: _Output, loop: Any, sides: Any, size: int, made: int, filled: int) -> Any:
    """Fill a `loop` of `size` vertices with triangles. Returns the new counts of vertices and faces.

    `sides` has each vertex's set of the leaf's faces. No diagonal may lie in one of those, as the next leaf
    could use it too. So a loop of four takes its shorter diagonal only if both are safe. Any other loop of
    four or more gets a central vertex.
    """
    vertices, cells, seams, faces, _ = output
    if size < 4:  # a loop of two joins its neighbours directly
        return made, _put(faces, filled, loop[0], loop[1], loop[2]) if size == 3 else filled
    if size == 4 and not (sides[0] & sides[2] or sides[1] & sides[3]):
        even = minus(row(vertices, loop[0]), row(vertices, loop[2]))
        odd = minus(row(vertices, loop[1]), row(vertices, loop[3]))
        first = np.int64(dot(odd, odd) < dot(even, even))
        filled = _put(faces, filled, loop[first], loop[first + 1], loop[first + 2])
        return made, _put(faces, filled, loop[first], loop[first + 2], loop[first + 3 & 3])
    vertices[made, 0] = vertices[made, 1] = vertices[made, 2] = cells[made] = 0
    seams[made] = -1
    for step in range(size):
        for axis in range(3):
            vertices[made, axis] += vertices[loop[step], axis] / size
        cells[made] += cells[loop[step]] / size
        filled = _put(faces, filled, made, loop[step - 1 if step else size - 1], loop[step])
    return made + 1, filled


@native
def _triangulate(order: np.ndarray, grid: Grid, found: Found, output: _Output) -> tuple[int, int]:
    """Contour the leaves in the given order. Returns the numbers of vertices and faces."""
    slots, keys, leaves, faces, made, filled = found.slots, found.keys, found.leaves, output.faces, 0, 0
    following, loop, sides = buffer(6, np.int64), buffer(3, np.int64), buffer(3, np.int64)
    for leaf in order:
        places, inside, level, case = leaves[leaf, PLACES], leaves[leaf, INSIDE], leaves[leaf, LEVEL], 0
        if places == CORNERS:
            for corner in range(8):
                case |= (inside >> corner_place(corner) & 1) << corner
            slot = 0
            while _TABLE[case, slot] >= 0:
                edge = np.uint32(_TABLE[case, slot])
                start, axis = np.int64(edge // np.uint32(3)), np.int64(edge % np.uint32(3))
                ends = np.int64(leaves[leaf, start]), np.int64(leaves[leaf, start | 1 << axis])
                faces.flat[3 * filled + slot], made = _vertex(
                    grid, found, output, ends[0], ends[1], axis, made
                )
                slot += 1
            filled += slot // 3
            continue
        link_edges(places, inside, loop, following)
        for first in range(81):
            size, at = 0, first
            while following[at] >= 0:
                place, along = at // 3, at % 3
                step = (1, 3, 9)[along]
                step += step * (1 - (places >> place + step & 1))
                node = slots[slot_of(slots, keys, key_at(keys[leaves[leaf, 0]], level, place))] - 1
                other = slots[slot_of(slots, keys, key_at(keys[leaves[leaf, 0]], level, place + step))] - 1
                loop[size], made = _vertex(grid, found, output, node, other, along, made)
                sides[size], size, after = faces_of(at), size + 1, following[at]
                following[at], at = -1, after
            made, filled = _fill(output, loop, sides, size, made, filled)
    return made, filled
