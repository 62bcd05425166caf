"""The record of a mesh's edge collapses, from which single ones can be undone."""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import native


class Collapses(NamedTuple):
    """k edge collapses, in the order in which they were made.

    Attributes:
        links: (k, 3) int32: the kept vertex, the removed vertex, and the length of the collapse's ring.
        places: (k, 3), where the kept vertex went.
        rings: int32, each collapse's ring in turn. A ring lists the other neighbours of the two vertices,
            perhaps with repeats.
    """

    links: np.ndarray
    places: np.ndarray
    rings: np.ndarray

    @classmethod
    def with_room(cls, count: int, ring: int, dtype: np.dtype) -> "Collapses":
        """Unfilled arrays for `count` collapses with rings of up to `ring` vertices."""
        links, rings = np.empty((count, 3), np.int32), np.empty(count * ring + 1, np.int32)
        return cls(links, np.empty((count, 3), dtype), rings)

    def trimmed(self, count: int, ring_total: int) -> "Collapses":
        """A copy of the first `count` collapses, whose rings are `ring_total` long together."""
        return Collapses(
            self.links[:count].copy(), self.places[:count].copy(), self.rings[:ring_total].copy()
        )


class History:
    """The collapses made on a mesh of n vertices, and the result of those that have not been undone.

    Attributes:
        points: (n, 3), where each vertex is now.
        roots: (n,) int32, the vertex that each has been merged into, or itself.
        latest: (n,) int32, the last collapse that moved each vertex, or -1.
    """

    def __init__(self, points: np.ndarray, records: list[Collapses]) -> None:
        nothing = Collapses.with_room(0, 0, points.dtype).trimmed(0, 0)
        self._log = Collapses._make(np.concatenate(arrays) for arrays in zip(nothing, *records, strict=True))
        self._original = points
        self._undone = np.zeros(len(self._log.links), bool)
        self.undo(np.empty(0, int))

    def undo(self, collapses: np.ndarray) -> None:
        """Undo the collapses of the given numbers, and every later one that relied on them."""
        count = len(self._original)
        self._undone[collapses] = True
        self.points, self.roots = self._original.copy(), np.arange(count, dtype=np.int32)
        self.latest = np.full(count, -1, np.int32)
        _replay(self._log, self._undone, np.zeros(count, bool), self.points, self.roots, self.latest)

    def standing(self) -> Collapses:
        """The collapses that have not been undone."""
        (links, places, rings), kept = self._log, ~self._undone
        rings = rings[kept.repeat(links[:, 2])]
        return Collapses(links.compress(kept, axis=0), places.compress(kept, axis=0), rings)


@native
def _replay(
    log: Collapses, undone: np.ndarray, altered: np.ndarray, points: np.ndarray, roots: np.ndarray,
    latest: np.ndarray,
) -> None:  # fmt: skip
    # A collapse was found legal for the triangles that were round its edge at the time. So it is undone too
    # if undoing an earlier collapse has altered those triangles.
    (links, places, rings), filled = log, 0
    for index in range(len(links)):
        kept, removed, ring = links[index, 0], links[index, 1], links[index, 2]
        if undone[index] or altered[kept] or altered[removed]:
            undone[index] = altered[kept] = altered[removed] = True
            for at in range(filled, filled + ring):
                altered[rings[at]] = True
        else:
            latest[kept] = index
            for k in range(3):
                points[kept, k] = places[index, k]
        filled += ring
    for index in range(len(links) - 1, -1, -1):
        if not undone[index]:
            roots[links[index, 1]] = roots[links[index, 0]]
