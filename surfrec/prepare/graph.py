"""The working copy of a cloud: points in Morton order, linked to their nearest neighbours."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges, meanwhile
from surfrec.errors import SurfrecError
from surfrec.field.dipoles import Dipoles
from surfrec.field.solve import MEMBERS
from surfrec.geometry import PointTree, spatial_order
from surfrec.geometry.around import groups
from surfrec.geometry.rows import dot, positions_in, sum_by, taken, unit
from surfrec.prepare.areas import voronoi_areas
from surfrec.prepare.planes import Planes, local_planes

FEWEST = 8
ALL = slice(None)
_OPPOSED = -0.5  # the cosine between normals that differ only by a wrong sign
_MOSTLY_KEPT = 0.9  # if fewer points are, finding all neighbours again is faster


@dataclass(frozen=True, eq=False)
class Graph:
    """All float32 but the indices.

    Attributes:
        points: (n, 3).
        normals: (n, 3) unit vectors, or zero where unknown; None if all are.
        to_scanner: (n, 3) unit vectors towards the scanner, likewise.
        neighbours, knn_radius: as in `Samples`.
        sample_of: for each input point, the point here that stands for it, or -1 once it is rejected.
        tree: over the points.
    """

    points: np.ndarray
    normals: np.ndarray | None
    to_scanner: np.ndarray | None
    neighbours: np.ndarray
    knn_radius: np.ndarray
    sample_of: np.ndarray
    tree: PointTree

    @classmethod
    def link(
        cls,
        points: np.ndarray,
        normals: np.ndarray | None,
        to_scanner: np.ndarray | None,
        sample_of: np.ndarray,
    ) -> "Graph":
        _require_enough(len(points))
        tree = PointTree(points)
        return cls(points, normals, to_scanner, *tree.nearest(points, MEMBERS), sample_of, tree)

    @classmethod
    def sorted(
        cls,
        points: np.ndarray,
        normals: np.ndarray | None,
        to_scanner: np.ndarray | None,
        sample_of: np.ndarray,
    ) -> "Graph":
        """`link`, for points that are not in Morton order yet."""
        order, index = spatial_order(points), np.full(len(points) + 1, -1, np.int32)
        index[order] = np.arange(len(order))
        normals, to_scanner = (None if rows is None else rows[order] for rows in (normals, to_scanner))
        return cls.link(points[order], normals, to_scanner, index[sample_of])

    @cached_property
    def planes(self) -> Planes:
        """The plane through each point's neighbours, without the point itself."""
        return local_planes(self.points, self.neighbours, first=1)

    @cached_property
    def areas(self) -> np.ndarray:
        """(n,) the area that each point stands for, in the plane of its normal, which must be known."""
        return voronoi_areas(self.points, cast(np.ndarray, self.normals), self.neighbours, self.knn_radius)

    @property
    def inputs(self) -> int:
        """How many input points the graph still stands for."""
        return int(np.count_nonzero(self.sample_of >= 0))

    def inputs_each(self) -> np.ndarray:
        """(n,) how many input points each point stands for."""
        return np.bincount(self.sample_of + 1, minlength=len(self.points) + 1)[1:]

    def with_normals(self, normals: np.ndarray | None) -> "Graph":
        """The same points and planes, with other normals."""
        graph = replace(self, normals=normals)
        vars(graph)["planes"] = self.planes
        return graph

    def turned(self, signs: np.ndarray) -> "Graph":
        """The same points, planes and areas, with each normal multiplied by +1 or -1."""
        graph = self.with_normals(cast(np.ndarray, self.normals) * signs[:, None])
        vars(graph)["areas"] = self.areas
        return graph

    @cached_property
    def dipoles(self) -> Dipoles:
        """The points as oriented discs, for their winding number."""
        moments = cast(np.ndarray, self.normals) * self.areas[:, None]
        return Dipoles(self.points, moments, self.areas, self.tree.boxes)

    @cached_property
    def _an_input(self) -> np.ndarray:
        """(n,) one of the input points that each point stands for, or -1."""
        return positions_in(self.sample_of, len(self.points))

    def of_inputs(self, rows: np.ndarray, among: np.ndarray | slice = ALL) -> np.ndarray:
        """For each point `among` the graph's, the row of an input point that it stands for, or zeros."""
        chosen = self._an_input[among]
        found = taken(rows, chosen.clip(0))
        found[np.flatnonzero(chosen < 0)] = 0
        return found

    def to_inputs(self, values: np.ndarray) -> np.ndarray:
        """For each input point, the (n,) float32 value of the point that stands for it, or 0."""
        return taken(np.append(values, np.float32(0)), self.sample_of)

    def groups(self, mask: np.ndarray) -> np.ndarray:
        """Number the connected groups of masked points; -1 for the others."""
        return groups(self.neighbours, mask)

    def by_group(self, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The masked points, one connected group after another, and their groups."""
        chosen = np.flatnonzero(mask)
        group = self.groups(mask)[chosen]
        order = np.argsort(group, kind="stable")
        return chosen[order], group[order]

    def without(self, rejected: np.ndarray) -> "Graph":
        """The graph less the points of a mask. Only the neighbourhoods that lose one are found again."""
        kept = np.flatnonzero(~rejected).astype(np.int32)
        index = positions_in(kept, len(rejected) + 1)
        renumbering = meanwhile(taken, index, self.sample_of)
        normals, to_scanner = (
            None if rows is None else taken(rows, kept) for rows in (self.normals, self.to_scanner)
        )
        if len(kept) < max(MEMBERS, _MOSTLY_KEPT * len(rejected)):
            return Graph.link(taken(self.points, kept), normals, to_scanner, renumbering())
        tree = self.tree.among(kept)
        neighbours, knn_radius = np.empty((len(kept), MEMBERS), np.int32), taken(self.knn_radius, kept)
        lost = np.empty(len(kept), bool)
        in_ranges(_renumber, len(kept), self.neighbours, kept, index, neighbours, lost, step=1 << 14)
        stale = np.flatnonzero(lost)
        neighbours[stale], knn_radius[stale] = tree.nearest(tree.points[stale], MEMBERS)
        graph = Graph(tree.points, normals, to_scanner, neighbours, knn_radius, renumbering(), tree)
        if "planes" in vars(self):
            vars(graph)["planes"] = planes = Planes._make(taken(rows, kept) for rows in self.planes)
            for rows, fresh in zip(
                planes, local_planes(tree.points, neighbours[stale], first=1), strict=True
            ):
                rows[stale] = fresh
        return graph

    def represented(self, chosen: np.ndarray, group: np.ndarray) -> "Graph":
        """The ascending `chosen` points, each standing for its `group`."""
        if len(chosen) < _MOSTLY_KEPT * len(group):
            return self.merged(group, self.points.take(chosen, axis=0))
        others = np.ones(len(group), bool)
        others[chosen] = False
        return replace(self, sample_of=np.append(chosen[group], np.int32(-1)).take(self.sample_of)).without(
            others
        )

    def merged(self, group: np.ndarray, points: np.ndarray | None = None) -> "Graph":
        """One point for each `group` from 0 up: the given one, or the group's mean."""
        count = int(group.max()) + 1
        first = positions_in(group, count)
        if points is None:
            anchor = self.points.take(first, axis=0)
            shift = sum_by(group, self.points - anchor.take(group, axis=0), count)
            points = anchor + shift / np.bincount(group).astype(np.float32)[:, None]
        normals = to_scanner = None
        if self.normals is not None:
            # Signs may be wrong still, so they follow one member's instead of cancelling.
            against = dot(self.normals, self.normals.take(first[group], axis=0)) < _OPPOSED
            normals = unit(sum_by(group, np.where(against[:, None], -self.normals, self.normals), count))
        if self.to_scanner is not None:
            to_scanner = unit(sum_by(group, self.to_scanner, count))
        return Graph.link(
            points,
            normals,
            to_scanner,
            taken(np.append(group.astype(np.int32, copy=False), np.int32(-1)), self.sample_of),
        )


@native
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
