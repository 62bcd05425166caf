"""Undoing the collapses that made triangles cross, or took the surface beyond its deviation limit.

Arrays here have a row for each of the m original faces. Every pass undoes at least one collapse, and looks
again only where that changed something.
"""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.check._intersections import intersecting
from surfrec.geometry import distance_to_mesh
from surfrec.geometry.search.moving_boxes import Tree, build
from surfrec.geometry.single_triangles import intersect, triangle_at
from surfrec.geometry.vectors import row
from surfrec.meshing.collapse.decimate.clearance import FOLD
from surfrec.meshing.collapse.decimate.deviation import distance_bounds, mark_near
from surfrec.meshing.collapse.decimate.walk import IndexedMesh
from surfrec.meshing.history import History

_FLOOR_SAMPLES = 65_536  # vertices to measure first; very few faces deviate more than the worst of so many


class Outcome:
    """The mesh that the collapses still in force make of the original's faces.

    Attributes:
        faces: (m, 3) int32, each original face's present corners.
        alive: (m,) bool, whether those corners are distinct.
        latest: (m,) int32, the last collapse at those corners, or -1.
        mesh: the faces that are alive. `tree` and `across` are its members.
    """

    def __init__(self, original: Tree, history: History) -> None:
        count = len(original.faces)
        self.faces, self.alive = np.empty_like(original.faces), np.empty(count, bool)
        self.latest = np.empty(count, np.int32)
        merges, result = (history.roots, history.latest), (self.faces, self.alive, self.latest)
        in_ranges(_follow, count, original.faces, merges, result, step=1 << 16)
        self.mesh = IndexedMesh.of(build(history.points, self.faces.compress(self.alive, axis=0)))
        self.tree, self.across = self.mesh

    def changed_since(self, before: "Outcome") -> np.ndarray:
        changed = self.latest != before.latest
        for corner in range(3):
            changed |= self.faces[:, corner] != before.faces[:, corner]
        return changed


@native
def _follow(start: int, stop: int, old: np.ndarray, merges: tuple, result: tuple) -> None:
    """From the `old` faces and a `History`'s roots and latest, fill in an `Outcome`'s first three arrays."""
    (roots, moves), (faces, alive, latest) = merges, result
    for face in range(start, stop):
        a, b, c = roots[old[face, 0]], roots[old[face, 1]], roots[old[face, 2]]
        faces[face, 0], faces[face, 1], faces[face, 2] = a, b, c
        alive[face], latest[face] = (a != b) & (b != c) & (c != a), max(moves[a], moves[b], moves[c])


def untangle(original: Tree, history: History, now: Outcome) -> Outcome:
    """Undo collapses until no face that they moved crosses another, or is folded onto its neighbour."""
    suspects = now.latest >= 0
    while True:
        tangled, folded = intersecting(now.tree, suspects[now.alive]), np.zeros(len(now.across), bool)
        in_ranges(_mark_folds, len(folded), now.tree.points, now.tree.faces, now.across, folded)
        tangled[now.tree.order[folded]] = True
        culprits = history.latest[now.faces[np.flatnonzero(now.alive)[tangled]]]
        if not (culprits >= 0).any():
            return now
        history.undo(culprits[culprits >= 0])
        before, now = now, Outcome(original, history)
        suspects = now.changed_since(before)


@native
def _mark_folds(
    start: int, stop: int, points: np.ndarray, faces: np.ndarray, across: np.ndarray, folded: np.ndarray
) -> None:
    for face in range(start, stop):
        one = row(faces, face)
        for other in row(across, face):
            if other > face:
                two = row(faces, other)
                if intersect(triangle_at(points, one), one, triangle_at(points, two), two, FOLD):
                    folded[face] = folded[other] = True


def certify(
    reference: IndexedMesh, history: History, now: Outcome, limit: float, rounding: float
) -> tuple[np.ndarray, float]:
    """Undo collapses until the deviation from `reference` is at most `limit`.

    Returns the (k, 3) faces and their deviation. Distances below `rounding` are not told apart.
    """
    original = reference.tree
    count = len(original.faces)
    outward, inward = np.zeros(count), np.zeros(count)  # from the new faces, and from the original ones
    samples = original.points[:: 1 + len(original.points) // _FLOOR_SAMPLES]

    def known_distance() -> float:
        """Bounds need no refining below a distance that some vertex is seen to reach."""
        reached = float(distance_to_mesh(samples, now.tree.points, now.tree.faces)[0].max())
        return min(max(reached, rounding), limit)

    def measure(new: np.ndarray, old: np.ndarray, floor: float) -> None:
        outward[new], inward[old] = 0, 0
        new, old = new & now.alive & (now.latest >= 0), old & (now.latest >= 0)
        sources = now.faces.compress(new, axis=0), original.faces.compress(old, axis=0)
        outward[new] = distance_bounds(history.points, sources[0], reference, floor)
        inward[old] = distance_bounds(original.points, sources[1], now.mesh, floor)

    floor, everywhere, repaired = known_distance(), np.ones(count, bool), False
    measure(everywhere, everywhere, floor)
    faulty = (outward > limit) | (inward > limit)
    while len(culprits := now.latest[faulty & (now.latest >= 0)]):
        history.undo(culprits)
        before, now, repaired = now, Outcome(original, history), True
        changed = now.changed_since(before)
        near = changed.copy()
        mark_near(before.tree.points, before.faces[changed & before.alive], limit, original, near)
        measure(changed, near, floor)
        faulty = (outward > limit) | (inward > limit)
        # Restored triangles were never tested against those that have since moved in beside them.
        faulty[now.alive] |= intersecting(now.tree, changed[now.alive])
    deviation = float(max(outward.max(), inward.max()))
    if repaired and deviation <= floor:  # the vertex that set the floor has been put back
        floor = known_distance()
        measure(outward > floor, inward > floor, floor)
        deviation = min(deviation, float(max(outward.max(), inward.max())))
    return now.faces.compress(now.alive, axis=0), deviation
