"""Removing self-intersections, by taking back the steps that made them.

Marching cubes keeps each triangle in its own cell, so its mesh has next to none. They come from moving
vertices and collapsing edges where two sheets are close.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import meanwhile
from surfrec.geometry.rows import taken
from surfrec.geometry.search.triangles import TriangleTree
from surfrec.meshing.contour.polish import relax
from surfrec.meshing.history import History
from surfrec.meshing.repair.crossings import crossing
from surfrec.meshing.repair.fair import grown, touching

_ROUNDS, _RINGS = 20, 3  # checks of the whole mesh; how far round a crossing it is looked at between them
_RELAXED, _SPENT = 3, 9  # every so many moves, a vertex goes back to its anchor; it has so many in all


class Untangled(NamedTuple):
    """A mesh; whether each of the vertices was kept in it; and how many of its triangles still cross."""

    tree: TriangleTree
    kept: np.ndarray
    crossed: int


def untangle(
    history: History, vertices: np.ndarray, anchors: np.ndarray, faces: np.ndarray, fixed: np.ndarray
) -> Untangled:
    """A mesh after those of the collapses in its `history` that can stand.

    The `vertices`, which the history began with, move in place unless `fixed`. `anchors` are as in `Piece`.
    """
    tries = np.where(fixed, np.uint8(_SPENT), np.uint8(0))
    for done in range(_ROUNDS + 1):
        left, kept = np.empty_like(faces), np.zeros(len(vertices), bool)
        left = left[: _merged(faces, history.roots, left, kept)]
        points = meanwhile(np.compress, kept, history.points, 0)
        renumbered = taken(np.cumsum(kept, dtype=np.int32) - 1, left)
        crossed, tree = crossing(points(), renumbered)
        if not crossed.any() or done == _ROUNDS:
            break
        near = np.zeros(len(vertices), bool)
        near[left[crossed]] = True
        left = left[grown(left, near, _RINGS)]
        near[left] = True
        history.undo(_mend(history, vertices, anchors, faces[touching(faces, near)], left, tries))
    return Untangled(tree, kept, int(np.count_nonzero(crossed)))


def _mend(
    history: History, vertices: np.ndarray, anchors: np.ndarray, fine: np.ndarray, faces: np.ndarray,
    tries: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Move the vertices of some `faces` while that may help. Returns the collapses that must go.

    `fine` are the faces round them before any collapse. Moving comes first, as undoing spreads far.
    """
    used, local = np.unique(np.concatenate([fine, faces]), return_inverse=True)
    fine, faces = np.split(local.reshape(-1, 3).astype(np.int32), [len(fine)])
    places, points, latest, own = vertices[used], history.points[used], history.latest[used], tries[used]
    while True:
        crossed = faces[crossing(points, faces)[0]]
        movers = np.zeros(len(used), bool)
        movers[crossed] = True
        if not (movers := movers & (latest < 0) & (own < _SPENT)).any():
            break
        own += movers
        anchored = movers & (own % _RELAXED == 0)
        places = relax(places, fine, ~movers, 1)
        places[anchored] = anchors[used[anchored]]
        points[movers] = places[movers]
    vertices[used], tries[used], undone = places, own, latest[crossed].max(axis=1)
    return undone[undone >= 0]


@native
def _merged(faces: np.ndarray, roots: np.ndarray, left: np.ndarray, kept: np.ndarray) -> int:
    count = 0
    for face in range(len(faces)):
        a, b, c = (
            roots[np.uint32(faces[face, 0])],
            roots[np.uint32(faces[face, 1])],
            roots[np.uint32(faces[face, 2])],
        )
        left[count, 0], left[count, 1], left[count, 2] = a, b, c
        if a != b and b != c and c != a:
            kept[np.uint32(a)] = kept[np.uint32(b)] = kept[np.uint32(c)] = True
            count += 1
    return count
