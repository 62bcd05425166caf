"""Which faces of a manifold mesh meet at each vertex and across each edge, and walks over them.

Corner `3 * face + k` is a face's k-th corner, and also names the edge that leaves it.
"""

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.search.moving_boxes import Tree, nearest_face
from surfrec.geometry.single_triangles import triangle_at
from surfrec.geometry.vectors import Vector, cross, dot, minus, row

_WALK = 24  # faces; a search of the tree is quicker than a longer walk


def renumbered(faces: np.ndarray, vertex_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The faces with their vertices numbered in order of first use, and each vertex's old number."""
    result, old = np.empty_like(faces), np.empty(vertex_count, np.int32)
    used = _renumber(faces.ravel(), np.full(vertex_count, -1, np.int32), result.ravel(), old)
    return result, old[:used]


@native
def _renumber(corners: np.ndarray, new: np.ndarray, result: np.ndarray, old: np.ndarray) -> int:
    used = 0
    for corner in range(len(corners)):
        vertex = corners[corner]
        if new[vertex] < 0:
            new[vertex], old[used] = used, vertex
            used += 1
        result[corner] = new[vertex]
    return used


def corner_lists(faces: np.ndarray, vertex_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's first corner, and each corner's successor at its vertex, rising. A list ends in -1."""
    first, following = np.full(vertex_count, -1, np.int32), np.empty(faces.size, np.int32)
    link(faces.ravel(), first, following)
    return first, following


@native
def link(owners: np.ndarray, first: np.ndarray, following: np.ndarray) -> None:
    """Chain the items that have the same owner. `first` starts as -1."""
    for item in range(len(owners) - 1, -1, -1):
        following[item], first[owners[item]] = first[owners[item]], item


@inlined
def wedge(faces: np.ndarray, corner: int) -> tuple[np.int64, int, int]:
    """A corner's face, and the vertices after and before it there."""
    face = np.uint32(corner) // np.uint32(3)
    k = np.uint64(corner) - np.uint64(3) * face
    after, before = np.uint64(9) >> k + k & np.uint64(3), np.uint64(18) >> k + k & np.uint64(3)  # k ± 1
    return np.int64(face), faces[face, after], faces[face, before]


def faces_across(faces: np.ndarray, vertex_count: int) -> np.ndarray:
    """(m, 3) int32: the face across the edge that leaves each corner, or -1 on the border."""
    across = np.full_like(faces, -1)
    in_ranges(_match, len(faces), faces, *corner_lists(faces, vertex_count), across.ravel(), step=1 << 15)
    return across


@native
def _match(
    start: int, stop: int, faces: np.ndarray, first: np.ndarray, following: np.ndarray, across: np.ndarray
) -> None:
    for face in range(start, stop):
        a, b, c = row(faces, face)
        for corner in range(3 * face, 3 * face + 3):
            # Searching from both ends at once keeps the hub of a large fan from taking quadratic time.
            at_a, at_b = first[a], first[b]
            while a < b and at_a >= 0 and at_b >= 0:
                other, after, _ = wedge(faces, at_b)
                if after == a:
                    across[corner], across[at_b] = other, face
                    break
                other, _, before = wedge(faces, at_a)
                if before == b:
                    across[corner], across[3 * other + (at_a + 2) % 3] = other, face
                    break
                at_a, at_b = following[at_a], following[at_b]
            a, b, c = b, c, a


@inlined
def walk(
    points: np.ndarray, faces: np.ndarray, across: np.ndarray, point: Vector, face: int
) -> tuple[float, int]:
    """Walk from `face` to one that `point` is straight above or below.

    Returns the squared distance and that face, or infinity and the last face if none is found soon.
    """
    previous = -1
    for _ in range(_WALK):
        a, b, c = triangle_at(points, row(faces, face))
        a, b, c = minus(a, point), minus(b, point), minus(c, point)
        normal = cross(minus(b, a), minus(c, a))
        ab, bc, ca = dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)
        if (ab >= 0) & (bc >= 0) & (ca >= 0) & (ab + bc + ca > 0):
            return dot(a, normal) * dot(a, normal) / dot(normal, normal), face
        side = np.int64(bc < ab)
        step = across[np.uint64(face), np.uint64(2 if ca < min(ab, bc) else side)]
        if step < 0 or step == previous:
            break
        previous, face = face, step
    return np.inf, face


@inlined
def near_face(tree: Tree, across: np.ndarray, point: Vector, face: int, enough: float) -> tuple[float, int]:
    """Like `nearest_face`, and quicker where a walk finds a face that is near enough."""
    squared, face = walk(tree.points, tree.faces, across, point, face)
    if squared <= enough:
        return squared, face
    return nearest_face(tree, point, face, enough)
