"""The record of a decimation, from which single collapses can be taken back."""

import numpy as np

from surfrec._runtime.jit import native

Record = tuple[np.ndarray, np.ndarray, np.ndarray]


class History:
    """Collapses in order, and the mesh that those still in force make.

    A record is three arrays: `links` (k, 3), with the kept vertex, the removed vertex and the number
    of their neighbours; `places` (k, 3), where the kept vertex went; and `rings`, the neighbours.

    Attributes:
        points: (n, 3) where each vertex is now.
        roots: (n,) the vertex that each original vertex has been merged into.
        latest: (n,) the last collapse that moved each vertex, or -1.
    """

    def __init__(self, points: np.ndarray, records: list[Record]) -> None:
        nothing = np.empty((0, 3), np.int32), np.empty((0, 3), points.dtype), np.empty(0, np.int32)
        self._log = tuple(np.concatenate(arrays) for arrays in zip(nothing, *records, strict=True))
        self._original = points
        self._undone = np.zeros(len(self._log[0]), bool)
        self.undo(np.empty(0, int))

    def undo(self, collapses: np.ndarray) -> None:
        """Take back some collapses, and every later one that relied on them."""
        count = len(self._original)
        self._undone[collapses] = True
        self.points, self.roots = self._original.copy(), np.arange(count, dtype=np.int32)
        self.latest = np.full(count, -1, np.int32)
        _replay(*self._log, self._undone, np.zeros(count, bool), self.points, self.roots, self.latest)

    def standing(self) -> Record:
        """The collapses still in force, as one record."""
        (links, places, rings), kept = self._log, ~self._undone
        return links.compress(kept, axis=0), places.compress(kept, axis=0), rings[kept.repeat(links[:, 2])]


@native
def _replay(
    links: np.ndarray,
    places: np.ndarray,
    rings: np.ndarray,
    undone: np.ndarray,
    altered: np.ndarray,
    points: np.ndarray,
    roots: np.ndarray,
    latest: np.ndarray,
) -> None:
    # A collapse passed its guards for one particular star. It stands only while that star is unaltered.
    filled = 0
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
