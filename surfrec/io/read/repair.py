"""Making one surface of a file's triangles: welded, without degenerates or duplicates, and wound outward."""

from typing import NamedTuple

import numpy as np

from surfrec.check import label_parts, topology
from surfrec.check._shells import edge_table, find_shells
from surfrec.geometry.rows import dot
from surfrec.io.read.polygons import area_vectors, weld, wound_alike

_SMALL_HOLES = 0.05  # a mesh whose holes span less than this share of its area is a solid with gaps


class Repaired(NamedTuple):
    """A mesh's triangles after repair, and what they say about its surface.

    Attributes:
        faces: (m, 3) int32. Of vertices that were welded, they use only the first.
        closed: whether every edge has a triangle on both sides.
        sheet: whether it is too open to be a solid with a few holes.
        oriented: whether the winding can be trusted to show the outside.
        notes: a line for each kind of repair.
    """

    faces: np.ndarray
    closed: bool
    sheet: bool
    oriented: bool
    notes: tuple[str, ...]


def repaired(points: np.ndarray, faces: np.ndarray) -> Repaired | None:
    """The mesh of (n, 3) finite `points` and (m, 3) `faces`, repaired. None if no triangle has an area."""
    state = topology(points, faces)
    sound = state.watertight and not state.collapsed_triangles and abs(state.volume) > 0
    # Welding a watertight mesh could only join pieces that touch.
    if (found := Repaired(faces, True, False, True, ()) if sound else _mended(points, faces)) is None:
        return None
    if found.sheet or not found.oriented or not (inverted := _inside_out(points, found.faces)).any():
        return found
    note = f"turned {inverted.sum():,} triangles outward, as the mesh was inside out"
    faces = np.where(inverted[:, None], found.faces[:, ::-1], found.faces)
    return found._replace(faces=faces, notes=(*found.notes, note))


def _mended(points: np.ndarray, faces: np.ndarray) -> Repaired | None:
    """The mesh welded, without degenerate or duplicate triangles, and with neighbours wound alike."""
    used = np.flatnonzero(np.bincount(faces.ravel(), minlength=len(points)))
    firsts, index = weld(points[used])
    same = np.zeros(len(points), np.int32)
    same[used] = used[firsts][index]
    given, faces = len(faces), same[faces]
    faces = faces[(faces != faces[:, [1, 2, 0]]).all(axis=1)]
    faces = faces[weld(np.sort(faces, axis=1))[0]]
    areas = np.linalg.norm(area_vectors(points, faces), axis=1)
    if not 0 < areas.sum() < np.inf:
        return None

    edges, edge_of, uses = edge_table(faces)
    turned, orientable = _against_neighbours(faces, edge_of, uses, areas)
    closed = bool((uses > 1).all())
    oriented = (closed and orientable) or wound_alike(faces)
    faces = np.where(turned[:, None], faces[:, ::-1], faces)
    sheet = not closed and _hole_area(points, edges[uses == 1]) > _SMALL_HOLES * float(areas.sum())
    # A triangle of no area may still join its neighbours, so it is dropped only now.
    faces = faces[areas > 0]
    counts = {
        "welded {:,} vertices to others at the same position": len(used) - len(firsts),
        "left out {:,} degenerate or duplicate triangles": given - len(faces),
        "turned over {:,} triangles that were wound against their neighbours": turned.sum(),
    }
    notes = tuple(note.format(count) for note, count in counts.items() if count)
    return Repaired(faces, closed, sheet, oriented, notes)


def _against_neighbours(
    faces: np.ndarray, edge_of: np.ndarray, uses: np.ndarray, areas: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The (m,) mask of triangles to turn over so that neighbours agree, and whether they then all do.

    Each connected patch keeps the winding of most of its area. `edge_of` and `uses` are from `edge_table`.
    """
    count, edge_of = len(faces), edge_of.ravel()
    rising = (faces < faces[:, [1, 2, 0]]).ravel()
    if (np.bincount(edge_of, rising)[uses == 2] == 1).all():
        return np.zeros(count, bool), True
    shared = np.flatnonzero(uses[edge_of] == 2)
    first, second = shared[np.argsort(edge_of[shared], kind="stable")].reshape(-1, 2).T
    # Node f stands for face f as it is, and node f + m for it turned over. Nodes that agree are linked.
    own, other = first // 3, second // 3 + count * (rising[first] == rising[second])
    nodes = np.arange(2 * count)
    tails, heads = np.r_[own, own + count, nodes], np.r_[other, (other + count) % (2 * count), nodes]
    labels, patches = label_parts(np.column_stack([tails, heads, heads]), 2 * count)
    as_is, turned = labels[:count], labels[count:]
    votes = np.bincount(as_is, areas, patches)
    losing = (votes[as_is] < votes[turned]) | ((votes[as_is] == votes[turned]) & (as_is > turned))
    return losing, bool((as_is != turned).all())


def _hole_area(points: np.ndarray, boundary: np.ndarray) -> float:
    """About the area that the loops of (k, 2) boundary edges span: that of a fan from each loop's centre."""
    loop = label_parts(boundary[:, [0, 1, 1]], len(points))[0][boundary[:, 0]]
    tails, heads = points[boundary.T]
    sums = np.column_stack([np.bincount(loop, axis) for axis in (tails + heads).T])
    centres = (sums / (2 * np.bincount(loop))[:, None])[loop]
    return float(np.linalg.norm(np.cross(tails - centres, heads - centres), axis=1).sum() / 2)


def _inside_out(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The (m,) mask of triangles that face into the solid. A cavity's walls rightly face the cavity."""
    corners = points[faces[:, 0]]
    inward = np.full(len(faces), dot(corners - corners.mean(axis=0), area_vectors(points, faces)).sum() < 0)
    if label_parts(faces, len(points))[1] > 1:
        for shell in find_shells(points, np.where(inward[:, None], faces[:, ::-1], faces)):
            inward[shell.rows] ^= shell.inside_out
    return inward
