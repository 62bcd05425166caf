"""Finding the face under a point by walking over a mesh from a face nearby."""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec.geometry.halfedges import faces_across
from surfrec.geometry.search.moving_boxes import Tree, nearest_face
from surfrec.geometry.single_triangles import triangle_at
from surfrec.geometry.vectors import Vector, cross, dot, minus, row

_WALK = 24  # the most faces to walk over; a search of the tree is quicker than a longer walk


class IndexedMesh(NamedTuple):
    """A manifold mesh that can be both searched and walked over.

    Attributes:
        tree: its points and m faces, with their bounding boxes.
        across: (m, 3) int32, as `faces_across` gives for the tree's faces.
    """

    tree: Tree
    across: np.ndarray

    @classmethod
    def of(cls, tree: Tree) -> "IndexedMesh":
        return cls(tree, faces_across(tree.faces, len(tree.points)))


@inlined
def walk(mesh: IndexedMesh, point: Vector, face: int) -> tuple[float, int]:
    """Walk from `face` to one that `point` is straight above or below.

    Returns the squared distance and that face, or infinity and the last face if none is found soon.
    """
    points, faces, across, previous = mesh.tree.points, mesh.tree.faces, mesh.across, -1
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
def near_face(mesh: IndexedMesh, point: Vector, face: int, enough: float) -> tuple[float, int]:
    """Like `nearest_face`, and quicker where a walk finds a face within the squared distance `enough`."""
    squared, face = walk(mesh, point, face)
    if squared <= enough:
        return squared, face
    return nearest_face(mesh.tree, point, face, enough)
