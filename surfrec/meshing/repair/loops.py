"""Finding short loops of edges that do not separate a mesh, and so go round or through a handle.

Half-edge `3 f + k` runs from corner k of face f to the next corner.
"""

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.vectors import dot, minus, row

_CLEARED = 1.0  # each search looks this much farther than it must, and so rules out the seeds within it
_MOST_VISITED, _MOST_EDGES = 20_000, 64  # vertices in the search round one seed; edges followed from one


class LoopFinder:
    """A manifold mesh's connectivity.

    Attributes:
        tails: the vertex that each half-edge starts from.
        twin: the half-edge that runs against each, or -1 on a boundary.
    """

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        self._vertices, self.tails = vertices, faces.ravel()
        count, self._starts = len(self.tails), np.zeros(len(vertices) + 2, np.int32)
        self._outgoing, self.twin = np.empty((2, count), np.int32)
        self._links = (self.tails, self._starts, self._outgoing, self.twin)
        _connect(*self._links)
        self._marks, entry = np.zeros(count, np.int64), np.full(max(len(faces), len(vertices)), -2, np.int32)
        used, queue = np.zeros(count, np.uint8), np.empty(count, np.int32)
        _mark(*self._links, used, self._marks, queue, entry, np.zeros(len(faces), np.int64))

    def shorter_than(
        self, longest: float, radii: np.ndarray, clear: np.ndarray
    ) -> list[tuple[float, np.ndarray]]:
        """The lengths, in the vertices' `radii`, and the half-edges of such loops, shortest first.

        Loops keep off boundaries. `clear` masks the vertices known to be on none, and gains more.
        """
        count, radii = len(self._vertices), radii.copy()
        radii[self.tails[self.twin < 0]] = 0
        lengths, via = np.full(count, np.inf, np.float32), np.empty(count, np.int32)
        scratch = np.empty(count, np.int64), *np.empty((2, _MOST_VISITED + _MOST_EDGES), np.int32)
        found, done = [], clear | (radii == 0)
        for seed in np.flatnonzero(np.bincount(self.tails[self._marks != 0])).tolist():
            if not done[seed]:
                mesh = (self._vertices, radii, *self._links, self._marks)
                edge, length = _search(seed, longest, *mesh, lengths, via, *scratch, done, clear)
                if length < longest:
                    found.append((length, _loop_through(edge, seed, self.tails, self.twin, via)))
        return sorted(found, key=lambda item: item[0])

    def homology(self, loop: np.ndarray) -> int:
        """Bits that cancel, under exclusive or, over any set of loops that together separate the surface."""
        return int(np.bitwise_xor.reduce(self._marks[loop])) & (1 << 63) - 1

    def faces_round(self, loop: np.ndarray) -> np.ndarray:
        starts = self._starts
        return np.concatenate([self._outgoing[starts[v] : starts[v + 1]] for v in self.tails[loop]]) // 3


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


@native
def _connect(tails: np.ndarray, starts: np.ndarray, outgoing: np.ndarray, twin: np.ndarray) -> None:
    """Each vertex's half-edges as `outgoing[starts[v]:starts[v + 1]]`, and each half-edge's twin or -1."""
    for vertex in tails:
        starts[vertex + 2] += 1
    for vertex in range(2, len(starts)):
        starts[vertex] += starts[vertex - 1]
    for edge in range(len(tails)):
        outgoing[starts[tails[edge] + 1]] = edge
        starts[tails[edge] + 1] += 1
    for edge in range(len(tails)):
        head, twin[edge] = tails[_following(edge)], -1
        for slot in range(starts[head], starts[head + 1]):
            if tails[_following(outgoing[slot])] == tails[edge]:
                twin[edge] = outgoing[slot]


@inlined
def _following(edge: int) -> int:
    return edge + 1 if np.uint32(edge) % np.uint32(3) < 2 else edge - 2


@inlined
def _enter(
    first: int, tails: np.ndarray, starts: np.ndarray, outgoing: np.ndarray, twin: np.ndarray,
    entry: np.ndarray, queue: np.ndarray, filled: int,
) -> int:  # fmt: skip
    """Queue a new vertex, and with it the whole boundary that it is on. Returns the queue's length."""
    vertex = np.int64(first)
    while entry[vertex] == -2:
        entry[vertex], queue[filled] = -1, vertex
        filled += 1
        for slot in range(starts[vertex], starts[vertex + 1]):
            if twin[outgoing[slot]] < 0:
                vertex = np.int64(tails[_following(outgoing[slot])])
    return filled


@native
def _mark(
    tails: np.ndarray, starts: np.ndarray, outgoing: np.ndarray, twin: np.ndarray, used: np.ndarray,
    marks: np.ndarray, queue: np.ndarray, entry: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """Mark edges so that the marks along a loop cancel exactly when it separates the surface.

    A spanning tree of the vertices that includes the boundaries has no marks. Of the other edges, those that
    a spanning tree of the faces leaves over, two for each handle, get a random one. The rest get the marks
    that make every face's cancel.
    """
    for root in range(len(starts) - 2):
        done, filled = 0, _enter(root, tails, starts, outgoing, twin, entry, queue, 0)
        while done < filled:
            for slot in range(starts[queue[done]], starts[queue[done] + 1]):
                edge = outgoing[slot]
                if entry[tails[_following(edge)]] == -2:
                    used[edge] = used[twin[edge]] = 1
                    filled = _enter(
                        tails[_following(edge)], tails, starts, outgoing, twin, entry, queue, filled
                    )
            done += 1
    for face in range(len(sums)):
        entry[face] = -2
    done = filled = 0
    for root in range(len(sums)):
        if entry[root] == -2:
            entry[root], queue[filled] = -1, root
            filled += 1
        while done < filled:
            for edge in range(3 * queue[done], 3 * queue[done] + 3):
                other = twin[edge]
                if other < 0 or used[edge]:
                    continue
                used[edge] = used[other] = 1
                if entry[other // 3] == -2:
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
    seed: int, longest: float, vertices: np.ndarray, radii: np.ndarray, tails: np.ndarray, starts: np.ndarray,
    outgoing: np.ndarray, twin: np.ndarray, marks: np.ndarray, lengths: np.ndarray, via: np.ndarray,
    sums: np.ndarray, visited: np.ndarray, front: np.ndarray, done: np.ndarray, clear: np.ndarray,
) -> tuple[int, float]:  # fmt: skip
    """Dijkstra's search for the shortest marked loop through a seed: its far edge, and its length."""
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
        for slot in range(starts[vertex], min(starts[vertex + 1], starts[vertex] + _MOST_EDGES)):
            edge = outgoing[slot]
            head = tails[_following(edge)]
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
