"""Finding short loops of edges that do not separate a mesh, and so go round or through a handle.

Each edge gets 64 bits, its *mark*, such that the marks along a loop cancel under exclusive or exactly when
the loop separates the surface. Dijkstra's search then finds the shortest loops whose marks do not cancel.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.halfedges import HalfEdges, next_in_face
from surfrec.geometry.vectors import dot, minus, row

_CLEARED = 1.0  # radii that each search looks farther than it must, so the seeds that near need no search
_MOST_VISITED = 20_000  # vertices in the search round one seed
_MOST_EDGES = 64  # edges that a search follows from one vertex
_UNSEEN = -2


class _Graph(NamedTuple):
    """A mesh of n vertices and m faces.

    Attributes:
        vertices: (n, 3) float32.
        radii: (n,) float32, the unit of length at each vertex; 0 keeps loops off a vertex.
        half_edges: its connectivity.
        marks: (3 m,) int64, the mark of each half-edge's edge.
    """

    vertices: np.ndarray
    radii: np.ndarray
    half_edges: HalfEdges
    marks: np.ndarray


class _Paths(NamedTuple):
    """The state of Dijkstra's search from one seed.

    Attributes:
        lengths: (n,) float32, of the shortest path to each vertex, in radii. Infinite between searches.
        via: (n,) int32, the last half-edge of that path.
        sums: (n,) int64, the exclusive or of its marks.
        visited, front: int32 lists of the vertices reached, and of those whose edges are yet to be followed.
    """

    lengths: np.ndarray
    via: np.ndarray
    sums: np.ndarray
    visited: np.ndarray
    front: np.ndarray


class LoopFinder:
    """The loops of a manifold mesh with (n, 3) float32 vertices and (m, 3) faces.

    A loop is an int64 array of half-edges, numbered as in `half_edges`.
    """

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        self._vertices, self.half_edges = vertices, HalfEdges.of(faces, len(vertices))
        self._marks = np.zeros(faces.size, np.int64)
        entry = np.full(max(len(faces), len(vertices)), _UNSEEN, np.int32)
        used, queue = np.zeros(faces.size, np.uint8), np.empty(faces.size, np.int32)
        _mark(self.half_edges, used, self._marks, queue, entry, np.zeros(len(faces), np.int64))

    def shorter_than(
        self, longest: float, radii: np.ndarray, clear: np.ndarray
    ) -> list[tuple[float, np.ndarray]]:
        """The non-separating loops shorter than `longest`, with their lengths, shortest first.

        Lengths are in units of the vertices' (n,) `radii`. Loops keep off boundaries. `clear` is an (n,) mask
        of the vertices known to be on no such loop, and the search adds to it.
        """
        count, radii, (tails, twins, _) = len(self._vertices), radii.copy(), self.half_edges
        radii[tails[twins < 0]] = 0
        graph = _Graph(self._vertices, radii, self.half_edges, self._marks)
        lengths, via = np.full(count, np.inf, np.float32), np.empty(count, np.int32)
        visited, front = np.empty((2, _MOST_VISITED + _MOST_EDGES), np.int32)
        paths = _Paths(lengths, via, np.empty(count, np.int64), visited, front)
        found, done = [], clear | (radii == 0)
        for seed in np.flatnonzero(np.bincount(tails[self._marks != 0])).tolist():
            if not done[seed]:
                edge, length = _search(seed, longest, graph, paths, done, clear)
                if length < longest:
                    found.append((length, _loop_through(edge, seed, tails, twins, via)))
        return sorted(found, key=lambda item: item[0])

    def homology(self, loop: np.ndarray) -> int:
        """Bits that cancel, under exclusive or, over any set of loops that together separate the surface."""
        return int(np.bitwise_xor.reduce(self._marks[loop])) & (1 << 63) - 1

    def faces_round(self, loop: np.ndarray) -> np.ndarray:
        """The faces that touch a loop, some of them twice."""
        return np.concatenate([self.half_edges.leaving(v) for v in self.half_edges.tails[loop]]) // 3


def _loop_through(edge: int, seed: int, tails: np.ndarray, twin: np.ndarray, via: np.ndarray) -> np.ndarray:
    """The half-edges out along one shortest path, across `edge`, and back along another."""
    paths: list[list[int]] = [[], []]
    for path, vertex in zip(paths, (tails[edge], tails[twin[edge]]), strict=True):
        while vertex != seed:
            path.append(via[vertex])
            vertex = tails[via[vertex]]
    out, back = paths
    while out and back and out[-1] == back[-1]:
        del out[-1], back[-1]
    return np.array([*out[::-1], edge, *twin[back]], np.int64)


@inlined
def _enter(start: int, half_edges: HalfEdges, entry: np.ndarray, queue: np.ndarray, filled: int) -> int:
    """Queue an unseen vertex, and with it the whole boundary that it is on. Returns the queue's length."""
    (tails, twins, (first, following)), vertex = half_edges, np.int64(start)
    while entry[vertex] == _UNSEEN:
        entry[vertex], queue[filled], edge = -1, vertex, first[vertex]
        filled += 1
        while edge >= 0:
            if twins[edge] < 0:
                vertex = np.int64(tails[next_in_face(edge)])
            edge = following[edge]
    return filled


@native
def _mark(
    half_edges: HalfEdges, used: np.ndarray, marks: np.ndarray, queue: np.ndarray, entry: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Fill in the `marks` by a tree-cotree decomposition. The other arrays are scratch space.

    A spanning tree of the vertices that includes the boundaries has no marks. Of the other edges, those that
    a spanning tree of the faces leaves over, two for each handle, get a random mark. The edges of the faces'
    tree then get the marks that make each face's three cancel.
    """
    tails, twin, (first, following) = half_edges
    for root in range(len(first)):
        done, filled = 0, _enter(root, half_edges, entry, queue, 0)
        while done < filled:
            edge = first[queue[done]]
            while edge >= 0:
                if entry[tails[next_in_face(edge)]] == _UNSEEN:
                    used[edge] = used[twin[edge]] = 1
                    filled = _enter(tails[next_in_face(edge)], half_edges, entry, queue, filled)
                edge = following[edge]
            done += 1
    for face in range(len(sums)):
        entry[face] = _UNSEEN
    done = filled = 0
    for root in range(len(sums)):
        if entry[root] == _UNSEEN:
            entry[root], queue[filled] = -1, root
            filled += 1
        while done < filled:
            for edge in range(3 * queue[done], 3 * queue[done] + 3):
                other = twin[edge]
                if other < 0 or used[edge]:
                    continue
                used[edge] = used[other] = 1
                if entry[other // 3] == _UNSEEN:
                    entry[other // 3], queue[filled] = other, other // 3
                    filled += 1
                else:
                    mark = (edge + 1) * 0x2545F4914F6CDD1D
                    marks[edge] = marks[other] = (mark ^ mark >> 29) * 0x5851F42D4C957F2D
                    sums[edge // 3] ^= marks[edge]
                    sums[other // 3] ^= marks[edge]
            done += 1
    for slot in range(filled - 1, -1, -1):
        face, edge = queue[slot], entry[queue[slot]]
        if edge >= 0 and sums[face]:
            marks[edge] = marks[twin[edge]] = sums[face]
            sums[twin[edge] // 3] ^= sums[face]


@native
def _search(
    seed: int, longest: float, graph: _Graph, paths: _Paths, done: np.ndarray, clear: np.ndarray
) -> tuple[int, float]:
    """The shortest non-separating loop through a seed: its half-edge farthest from there, and its length.

    Vertices found to be on no loop shorter than `longest` are marked `clear`. They are also marked `done`, as
    are those so near the seed that a search from them would find much the same loop.
    """
    vertices, radii, (tails, _, (first, following)), marks = graph
    lengths, via, sums, visited, front = paths
    lengths[seed], sums[seed], visited[0], front[0] = 0, 0, seed, seed
    seen, waiting, best, closing = 1, 1, longest + 2 * _CLEARED, -1
    while waiting and seen < _MOST_VISITED:
        nearest = 0
        for slot in range(waiting):
            nearest = slot if lengths[front[slot]] < lengths[front[nearest]] else nearest
        vertex, waiting = front[nearest], waiting - 1
        front[nearest] = front[waiting]
        if 2 * lengths[vertex] > best:
            break
        onward = first[vertex]
        for _ in range(_MOST_EDGES):
            if onward < 0:
                break
            edge, onward = onward, following[onward]
            head = tails[next_in_face(edge)]
            if radii[head] == 0:
                continue
            step = minus(row(vertices, head), row(vertices, vertex))
            length = np.float32(
                lengths[vertex] + 2 * np.sqrt(dot(step, step)) / (radii[head] + radii[vertex])
            )
            if lengths[head] <= lengths[vertex]:
                if sums[head] != sums[vertex] ^ marks[edge] and length + lengths[head] < best:
                    best, closing = length + lengths[head], edge
            elif length < lengths[head]:
                if lengths[head] == np.inf:
                    visited[seen], front[waiting] = head, head
                    seen, waiting = seen + 1, waiting + 1
                lengths[head], via[head], sums[head] = length, edge, sums[vertex] ^ marks[edge]
    for slot in range(seen):
        clear[visited[slot]] |= 2 * lengths[visited[slot]] < best - longest
        done[visited[slot]] |= 2 * lengths[visited[slot]] < max(best - longest, best / 4)
        lengths[visited[slot]] = np.inf
    return closing, best
