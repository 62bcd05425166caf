"""The connectivity of a triangle mesh, as half-edges.

A mesh has n vertices and (m, 3) int32 `faces`. Half-edge `3 f + k` runs from corner k of face f, its *tail*,
to the next corner, its *head*. Its *twin* runs the other way along the same edge, in the face next door.

The faces must be manifold and consistently wound, and must name only vertices below n.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.vectors import row


class LinkedLists(NamedTuple):
    """Numbered items, each in the list of one owner.

    Attributes:
        first: (owners,) int32, the first item of each list, or -1 if it is empty.
        following: (items,) int32, the next item of the same list, or -1 after the last.
    """

    first: np.ndarray
    following: np.ndarray

    @classmethod
    def of(cls, owners: np.ndarray, owner_count: int, *, descending: bool = False) -> "LinkedLists":
        """The lists for the (items,) owner of each item. Items are in ascending order unless `descending`."""
        lists = cls(np.full(owner_count, -1, np.int32), np.empty(len(owners), np.int32))
        _link(owners, descending, lists)
        return lists


class HalfEdges(NamedTuple):
    """What is needed to walk over a mesh.

    Attributes:
        tails: (3 m,) int32, the vertex that each half-edge starts from.
        twins: (3 m,) int32, each half-edge's twin, or -1 on a boundary.
        outgoing: for each vertex, the half-edges that start from it.
    """

    tails: np.ndarray
    twins: np.ndarray
    outgoing: LinkedLists

    @classmethod
    def of(cls, faces: np.ndarray, vertex_count: int) -> "HalfEdges":
        faces = np.ascontiguousarray(faces, np.int32)
        outgoing, twins = LinkedLists.of(faces.ravel(), vertex_count), np.full(faces.size, -1, np.int32)
        in_ranges(_pair, len(faces), faces, outgoing, twins, step=1 << 15)
        return cls(faces.ravel(), twins, outgoing)

    def leaving(self, vertex: int) -> list[int]:
        """The half-edges that start from a vertex."""
        edges, edge = [], int(self.outgoing.first[vertex])
        while edge >= 0:
            edges.append(edge)
            edge = int(self.outgoing.following[edge])
        return edges


def twins_of(faces: np.ndarray, vertex_count: int) -> np.ndarray:
    """(3 m,) int32: each half-edge's twin, or -1 on a boundary."""
    return HalfEdges.of(faces, vertex_count).twins


def faces_across(faces: np.ndarray, vertex_count: int) -> np.ndarray:
    """(m, 3) int32: the face on the other side of each half-edge, or -1 on a boundary."""
    twins = twins_of(faces, vertex_count)
    return np.floor_divide(twins, 3, out=twins).reshape(-1, 3)


def on_boundary(faces: np.ndarray, vertex_count: int) -> np.ndarray:
    """(n,) bool: whether each vertex is on an edge of only one triangle. This needs no twins."""
    balance = np.zeros(vertex_count, np.int64)
    _balance(faces, balance)
    return balance != 0


def unpaired(edges: np.ndarray) -> np.ndarray:
    """Those of (k, 2) int64 half-edges, given as tail and head, whose twin is not among them."""
    return edges[~np.isin(edges[:, 0] << 32 | edges[:, 1], edges[:, 1] << 32 | edges[:, 0])]


@inlined
def next_in_face(edge: int) -> int:
    """The half-edge that starts at the head of `edge`, in the same face."""
    return edge + 1 if np.uint32(edge) % np.uint32(3) < 2 else edge - 2


@inlined
def face_of(faces: np.ndarray, edge: int) -> tuple[np.int64, int, int]:
    """A half-edge's face, its head, and that face's third vertex."""
    face = np.uint32(edge) // np.uint32(3)
    k = np.uint64(edge) - np.uint64(3) * face
    # The constants are tables of two-bit entries: (k + 1) % 3 and (k + 2) % 3, without a division.
    head, third = np.uint64(9) >> k + k & np.uint64(3), np.uint64(18) >> k + k & np.uint64(3)
    return np.int64(face), faces[face, head], faces[face, third]


@native
def _link(owners: np.ndarray, descending: bool, lists: LinkedLists) -> None:
    first, following = lists
    for step in range(len(owners)):
        item = np.uint64(step if descending else len(owners) - 1 - step)
        owner = np.uint32(owners[item])
        following[item], first[owner] = first[owner], item


@native
def _pair(start: int, stop: int, faces: np.ndarray, outgoing: LinkedLists, twins: np.ndarray) -> None:
    """Of two twins, the one that runs to the higher vertex writes both, so threads never collide."""
    first, following = outgoing
    for face in range(start, stop):
        a, b, c = row(faces, face)
        for edge in range(3 * face, 3 * face + 3):
            # Searching from both ends at once keeps the hub of a large fan from taking quadratic time.
            from_a, from_b = first[a], first[b]
            while a < b and from_a >= 0 and from_b >= 0:
                if face_of(faces, from_b)[1] == a:
                    twins[edge], twins[from_b] = from_b, edge
                    break
                other, _, third = face_of(faces, from_a)
                if third == b:
                    twin = 3 * other + (from_a + 2) % 3
                    twins[edge], twins[twin] = twin, edge
                    break
                from_a, from_b = following[from_a], following[from_b]
            a, b, c = b, c, a


@native
def _balance(faces: np.ndarray, balance: np.ndarray) -> None:
    # Round an interior vertex, every neighbour comes once before the vertex and once after it, and cancels.
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        balance[a], balance[b], balance[c] = balance[a] + b - c, balance[b] + c - a, balance[c] + a - b
