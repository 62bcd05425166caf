"""Triangles that cross or touch other triangles of the same mesh."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.check._parts import checked_faces
from surfrec.geometry.search.moving_boxes import Tree, box_of, build, next_face
from surfrec.geometry.single_triangles import intersect, normal_of, triangle_at
from surfrec.geometry.vectors import dot, row

_FOLDED_FLAT = 1 - 1e-12  # the cosine between two triangles that lie on each other


def self_intersections(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(m,) bool: the triangles that meet another one outside the vertices and edges that they share.

    Triangles of zero area are ignored.
    """
    faces = checked_faces(faces, len(vertices))
    if not len(faces):
        return np.zeros(0, bool)
    return intersecting(build(np.require(vertices, np.float64, ["C", "W"]), faces), np.ones(len(faces), bool))


def intersecting(tree: Tree, suspects: np.ndarray) -> np.ndarray:
    """Both triangles of each intersecting pair with one among `suspects`; in the order before sorting."""
    hit, found = np.zeros(len(suspects), bool), np.empty(len(suspects), bool)
    in_ranges(_mark, len(hit), tree.points, tree.faces, tree.boxes, suspects[tree.order], hit)
    found[tree.order] = hit
    return found


@native
def _mark(
    start: int,
    stop: int,
    points: np.ndarray,
    faces: np.ndarray,
    boxes: np.ndarray,
    suspects: np.ndarray,
    hit: np.ndarray,
) -> None:
    for face in range(start, stop):
        one = triangle_at(points, row(faces, face))
        if not suspects[face] or dot(normal_of(one), normal_of(one)) == 0:
            continue
        box, other = box_of(one), -1
        while True:
            other = next_face(points, faces, boxes, box, other)
            if other < 0:
                break
            if other <= face and suspects[other]:
                continue
            two = triangle_at(points, row(faces, other))
            if dot(normal_of(two), normal_of(two)) > 0 and intersect(
                one, row(faces, face), two, row(faces, other), _FOLDED_FLAT
            ):
                hit[face] = hit[other] = True
