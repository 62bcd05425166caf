"""Finding primitives from the top down.

The guide mesh is cut at its creases, and the largest piece is classified whole. A piece that no primitive
fits is halved. One that fits takes all the free triangles round it that lie on its surface. So large faces
are found first, from wide support, and a small face is sought only in what they leave.
"""

import heapq
from itertools import count

import numpy as np

from surfrec._runtime.jit import native
from surfrec.cad.regions import FREE, Regions, Triangles, misfit_of
from surfrec.cad.scene import Scene, grouped
from surfrec.cad.surfaces.kinds import PLANE
from surfrec.cad.surfaces.primitives import Primitive, table_of
from surfrec.cad.surfaces.recognise import recognise
from surfrec.geometry.quantiles import probes

_FEWEST = 24  # triangles of a piece that is classified
_SAMPLE = 200  # points that a piece is classified by
_WHOLE = 0.85  # the share of a piece that must lie on its primitive
_SPREADS, _SETTLED = 6, 1.05  # the most fits while a face spreads; the growth at which it has stopped


def divide(scene: Scene, smallest: float = 0.0) -> Regions:
    """Label the triangles that lie on primitives. Pieces under the `smallest` share of the area stay free."""
    guide, order = scene.guide, count()
    regions = Regions(scene, [], np.full(len(guide.faces), FREE, np.int32))
    flood, fewest = Flood(regions), max(_FEWEST, smallest * len(guide.faces))
    waiting: list[tuple[int, int, np.ndarray]] = []

    def wait_for(triangles: np.ndarray, sides: np.ndarray) -> None:
        piece = guide.smooth_pieces(triangles, sides)[0]
        large = np.bincount(piece) >= fewest
        for rows in grouped(np.where(large, np.cumsum(large) - 1, -1)[piece], int(large.sum())):
            heapq.heappush(waiting, (-len(rows), next(order), triangles[rows]))

    wait_for(np.arange(len(guide.faces), dtype=np.int32), regions.labels)
    while waiting:
        triangles = heapq.heappop(waiting)[2]
        if not (free := regions.labels[triangles] == FREE).all():
            wait_for(triangles[free], regions.labels[triangles[free]])
        elif _claim(regions, flood, triangles):
            heapq.heappush(waiting, (-len(triangles), next(order), triangles))
        else:
            wait_for(triangles, guide.halves(triangles, guide.normals))
    return regions


def _claim(regions: Regions, flood: "Flood", triangles: np.ndarray) -> bool:
    """Make a face of a piece and of the free triangles round it, if one primitive fits the piece."""
    scene, few = regions.scene, probes(triangles, _SAMPLE)
    primitive = recognise(scene.sample_on(triangles, _SAMPLE))
    if len(starts := flood.reached(primitive, few, 0)) < _WHOLE * len(few) or _is_folded(
        scene, primitive, few
    ):
        return False
    face = triangles
    for _ in range(_SPREADS):
        before, face = len(face), flood.reached(primitive, starts, len(regions.labels))
        if len(face) < _SETTLED * before:
            break
        wider = recognise(scene.sample_on(ordered := np.sort(face), 2 * _SAMPLE), (primitive,))
        if _is_folded(scene, wider, probes(ordered, _SAMPLE)):
            break
        primitive = wider
    if not np.isin(few, face).any():
        return False
    regions.labels[face] = len(regions.primitives)
    regions.primitives.append(primitive)
    return True


def _is_folded(scene: Scene, primitive: Primitive, triangles: np.ndarray) -> bool:
    """Whether two planes face the way of some triangles better than a curved primitive does.

    Within a wide tolerance, a cone can pass for two sides of a slab.
    """
    if primitive.kind == PLANE:
        return False
    normals, side = scene.guide.normals[triangles], scene.guide.halves(triangles, scene.guide.normals)
    flat = [normals[half] - np.median(normals[half], axis=0) for half in (side, ~side)]
    curved = normals - primitive.offsets(scene.guide.centres[triangles])[1]
    misses = [np.median(np.linalg.norm(turns, axis=1)) for turns in (np.vstack(flat), curved)]
    return bool(2 * misses[0] < misses[1])


class Flood:
    """Finds the connected triangles on a primitive. If `confined`, a face spills only onto free ones."""

    def __init__(self, regions: Regions, confined: bool = False) -> None:
        self._barriers = regions.labels if confined else regions.labels[:0]
        self._triangles, self._labels = Triangles.of(regions.scene), regions.labels
        self._work = np.empty_like(regions.labels), np.zeros(len(regions.labels), bool)

    def reached(self, primitive: Primitive, starts: np.ndarray, most: int) -> np.ndarray:
        """The free starts that lie on it; and then, up to `most`, the free triangles that they lead to."""
        found = _flood(table_of([primitive]), self._triangles, starts, self._labels, 1.0, most, self._work)
        return self._work[0][:found].copy()

    def share_on(self, primitive: Primitive, triangles: np.ndarray) -> float:
        """The share of some triangles, free or not, that lie on a primitive."""
        data = table_of([primitive]), self._triangles, triangles.astype(np.int32), self._labels[:0]
        return float(_flood(*data, 1.0, 0, self._work) / len(triangles))

    def spill(self, primitive: Primitive, face: np.ndarray, widening: float) -> float:
        """How many times as large a face would be, at most 2, with a wider tolerance and no neighbours."""
        data = table_of([primitive]), self._triangles, face.astype(np.int32), self._barriers
        on_it = max(_flood(*data, 1.0, 0, self._work), 1)
        return float(_flood(*data, widening**2, 2 * on_it, self._work) / on_it)


@native
def _flood(
    table: np.ndarray, triangles: Triangles, starts: np.ndarray, labels: np.ndarray, bar: float, most: int,
    work: tuple[np.ndarray, np.ndarray],
) -> int:  # fmt: skip
    """Queue the triangles whose misfit is under a bar, breadth first, up to `most`. Returns how many.

    If there are `labels`, only free triangles are taken. `work` is the queue, and (m,) flags that stay false.
    """
    (queue, queued), found, done, candidates = work, 0, 0, starts
    while True:
        for i in candidates:
            open_to = i >= 0 and not queued[i] and (len(labels) == 0 or labels[i] == FREE)
            if open_to and misfit_of(table, triangles, i, 0) < bar:
                queued[i], queue[found], found = True, i, found + 1
        if done == found or found >= most:
            break
        candidates, done = triangles.across[queue[done]], done + 1
    for slot in range(found):
        queued[queue[slot]] = False
    return found
