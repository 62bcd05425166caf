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

_ROUNDS = 20  # the most checks of the whole mesh
_RINGS = 3  # between those checks, only this many rings of triangles round a crossing are looked at
_RELAXED = 3  # on every third move, a vertex goes back to its anchor instead of being relaxed
_SPENT = 9  # the most moves of one vertex


class Untangled(NamedTuple):
    """The result of `untangle`.

    Attributes:
        tree: the mesh, with only the vertices that it uses.
        kept: (n,) bool, which of the given vertices those are.
        crossed: the number of triangles that still cross others.
    """

    tree: TriangleTree
    kept: np.ndarray
    crossed: int


def untangle(
    history: History, vertices: np.ndarray, anchors: np.ndarray, faces: np.ndarray, fixed: np.ndarray
) -> Untangled:
    """Apply the collapses in `history`, and then move vertices or undo collapses until no triangles cross.

    The (n, 3) float32 `vertices` and (m, 3) `faces` are the mesh before any collapse. The vertices move in
    place, unless they are in the (n,) mask `fixed`. `anchors` are as in `Piece`.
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
    """Move the vertices of the crossing `faces` while that may help. Returns the collapses to undo.

    `fine` are the faces round them before any collapse, and `tries` counts each vertex's moves. Moving comes
    first, because undoing one collapse undoes all that relied on it.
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
    """Write the faces that are `left` after merging, and mark their vertices `kept`. Returns their count."""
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
