"""The working copy of a cloud: points in Morton order, linked to their nearest neighbours."""

from dataclasses import dataclass

import numpy as np

from surfrec._jit import lean
from surfrec._threads import in_ranges
from surfrec.errors import SurfrecError
from surfrec.field.solve import MEMBERS
from surfrec.spatial import PointTree

FEWEST = 8


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Row by row."""
    if len(a) < 1 << 18 or len(a) != len(b):
        return np.einsum("...i,...i->...", a, b)
    return np.concatenate(
        in_ranges(lambda start, stop: dot(a[start:stop], b[start:stop]), len(a), step=1 << 17)
    )


def unit(vectors: np.ndarray) -> np.ndarray:
    """Rows scaled to length 1; zero rows stay zero."""
    lengths = np.sqrt(dot(vectors, vectors))
    return vectors / np.where(lengths > 0, lengths, 1)[:, None]


def sum_by(group: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """(count, 3) float32 sums of (n, 3) rows."""
    return np.stack([np.bincount(group, rows[:, axis], count) for axis in range(3)], axis=1).astype(
        np.float32
    )


@dataclass(frozen=True, eq=False)
class Graph:
    """All float32 but the indices.

    Attributes:
        points: (n, 3).
        normals: (n, 3) unit vectors, or zero where unknown; None if all are.
        sights: (n, 3) unit vectors towards the scanner, likewise.
        neighbours, reach: as in `Samples`.
        home: for each input point, the point here that stands for it, or -1 once it is rejected.
    """

    points: np.ndarray
    normals: np.ndarray | None
    sights: np.ndarray | None
    neighbours: np.ndarray
    reach: np.ndarray
    home: np.ndarray

    @classmethod
    def link(
        cls, points: np.ndarray, normals: np.ndarray | None, sights: np.ndarray | None, home: np.ndarray
    ) -> "Graph":
        _require_enough(len(points))
        return cls(points, normals, sights, *PointTree(points).nearest(points, MEMBERS), home)

    def without(self, rejected: np.ndarray) -> "Graph":
        """The graph less the points of a mask. Only the neighbourhoods that lose one are found again."""
        kept = np.flatnonzero(~rejected)
        index = np.full(len(rejected) + 1, -1, np.int32)
        index[kept] = np.arange(len(kept))
        points, home = self.points.take(kept, axis=0), index.take(self.home)
        normals, sights = (
            None if rows is None else rows.take(kept, axis=0) for rows in (self.normals, self.sights)
        )
        if len(kept) < max(MEMBERS, 0.9 * len(rejected)):
            return Graph.link(points, normals, sights, home)
        neighbours, reach = np.empty((len(kept), MEMBERS), np.int32), self.reach[kept]
        lost = np.empty(len(kept), bool)
        in_ranges(_renumber, len(kept), self.neighbours, kept, index, neighbours, lost, step=1 << 16)
        stale = np.flatnonzero(lost)
        neighbours[stale], reach[stale] = PointTree(points).nearest(points[stale], MEMBERS)
        return Graph(points, normals, sights, neighbours, reach, home)

    def merged(self, group: np.ndarray, points: np.ndarray | None = None) -> "Graph":
        """One point for each `group` from 0 up: the given one, or the group's mean."""
        count = int(group.max()) + 1
        first = np.zeros(count, np.int32)
        first[group] = np.arange(len(group))
        if points is None:
            anchor = self.points.take(first, axis=0)
            shift = sum_by(group, self.points - anchor.take(group, axis=0), count)
            points = anchor + shift / np.bincount(group).astype(np.float32)[:, None]
        normals = sights = None
        if self.normals is not None:
            # Signs may be wrong still, so they follow one member's instead of cancelling.
            against = dot(self.normals, self.normals.take(first[group], axis=0)) < -0.7
            normals = unit(sum_by(group, np.where(against[:, None], -self.normals, self.normals), count))
        if self.sights is not None:
            sights = unit(sum_by(group, self.sights, count))
        return Graph.link(points, normals, sights, np.append(group, -1).astype(np.int32).take(self.home))


@lean
def _renumber(
    start: int,
    stop: int,
    old: np.ndarray,
    kept: np.ndarray,
    index: np.ndarray,
    new: np.ndarray,
    lost: np.ndarray,
) -> None:
    for row in range(start, stop):
        lowest = 0
        for rank in range(MEMBERS):
            new[row, rank] = index[np.uint32(old[kept[row], rank])]
            lowest = min(lowest, new[row, rank])
        lost[row] = lowest < 0


def _require_enough(count: int) -> None:
    if count < FEWEST:
        raise SurfrecError(f"a surface needs at least {FEWEST} distinct points, and there are {count}")
