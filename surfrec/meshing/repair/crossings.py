"""Finding the triangles of a float32 mesh that cross others, quickly enough to check every mesh.

`check.self_intersections` is the plain reference. Here sixteen boxes are compared at once, and triangles that
share a vertex are not compared if all that vertex's triangles lie side by side, seen along its normal.
"""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, index_bits, less, load, lowest_bit, most, same
from surfrec._runtime.threads import in_ranges, meanwhile
from surfrec.geometry.search.boxes import BoxTree
from surfrec.geometry.search.moving_boxes import box_at, box_of, overlap
from surfrec.geometry.search.triangles import TriangleTree
from surfrec.geometry.single_triangles import intersect, normal_of, triangle_at
from surfrec.geometry.vectors import along, cross, dot, minus, row

_FOLD = 1 - 1e-6  # the cosine between two triangles that rounding could lay on each other


def crossing(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, TriangleTree]:
    """(m,) bool: the triangles that have no area, or meet another outside what they share; and their tree."""
    building = meanwhile(TriangleTree, vertices, faces)
    turns, hit = np.zeros(len(vertices), np.uint8), np.zeros(len(faces), bool)
    _count_turns(vertices, faces, np.zeros_like(vertices), turns)
    tree = building()
    in_ranges(_mark, len(tree.boxes.boxes), vertices, faces, tree.boxes, turns, hit, step=1024)
    return hit, tree


@native
def _count_turns(vertices: np.ndarray, faces: np.ndarray, normals: np.ndarray, turns: np.ndarray) -> None:
    """How often each fan winds round its vertex's normal; at least 2 if a triangle faces away from that."""
    for face in range(len(faces)):
        normal = normal_of(triangle_at(vertices, row(faces, face)))
        scale = np.float32(1) / np.sqrt(dot(normal, normal) + np.float32(1e-36))
        for vertex in row(faces, face):
            at = np.uint32(vertex)
            normals[at, 0], normals[at, 1], normals[at, 2] = along(row(normals, at), normal, scale)
    aside = (np.float32(0.5377), np.float32(-0.2619), np.float32(0.8014))
    for face in range(len(faces)):
        corners = row(faces, face)
        a, b, c = triangle_at(vertices, corners)
        normal = normal_of((a, b, c))
        for vertex, own, p, q in ((corners[0], a, b, c), (corners[1], b, c, a), (corners[2], c, a, b)):
            up = row(normals, vertex)
            side = cross(up, aside)
            passes = (dot(minus(p, own), side) < 0) & (dot(minus(q, own), side) >= 0)
            turns[np.uint32(vertex)] = min(turns[np.uint32(vertex)] + passes + 2 * (dot(up, normal) <= 0), 2)


@inlined
def _wide(vertices: np.ndarray, corners: Any) -> Any:
    """A triangle in float64."""
    a, b, c = triangle_at(vertices, corners)
    return along((0.0, 0.0, 0.0), a, 1.0), along((0.0, 0.0, 0.0), b, 1.0), along((0.0, 0.0, 0.0), c, 1.0)


@native
def _mark(
    start: int, stop: int, vertices: np.ndarray, faces: np.ndarray, tree: BoxTree, turns: np.ndarray,
    hit: np.ndarray,
) -> None:  # fmt: skip
    """Compare the triangles of each leaf in a range of nodes, one to a lane, with all those near them."""
    boxes, links, order = tree
    bounds, own = buffer(6, np.float32), buffer(3, np.int32)
    for leaf in range(start, stop):
        if links[leaf, 1] != leaf + 1:
            continue
        first, count, whole = links[leaf, 0], links[leaf + 1, 0] - links[leaf, 0], box_at(boxes, leaf)
        for lane in range(WIDTH):
            corners = row(faces, order[first + min(lane, count - 1)])
            box, normal = box_of(triangle_at(vertices, corners)), normal_of(_wide(vertices, corners))
            if dot(normal, normal) == 0:
                hit[order[first + min(lane, count - 1)]] = True
            for k in range(3):
                bounds[k * WIDTH + lane], bounds[(k + 3) * WIDTH + lane] = box[k], box[k + 3]
                own[k * WIDTH + lane] = corners[k] if turns[np.uint32(corners[k])] < 2 else -1
        node = leaf  # earlier leaves have been compared with this one
        while node < len(boxes):
            if not overlap(whole, box_at(boxes, node)):
                node = links[node, 1]
                continue
            for slot in range(links[node, 0], links[node + 1, 0]):
                a, b, c = row(faces, order[slot])
                box = box_of(triangle_at(vertices, (a, b, c)))
                gap = most(load(bounds, 0) - box[3], box[0] - load(bounds, 3 * WIDTH))
                gap = most(gap, most(load(bounds, WIDTH) - box[4], box[1] - load(bounds, 4 * WIDTH)))
                gap = most(gap, most(load(bounds, 2 * WIDTH) - box[5], box[2] - load(bounds, 5 * WIDTH)))
                near = less(gap, 1e-30) & (1 << min(count, slot - first)) - 1
                if not near:
                    continue
                for k in range(3):
                    calm = load(own, k * WIDTH)
                    near &= ~(
                        same(calm, index_bits(a)) | same(calm, index_bits(b)) | same(calm, index_bits(c))
                    )
                while near:
                    face, near = order[first + lowest_bit(near)], near & near - 1
                    corners = row(faces, face)
                    if not _apart(vertices, corners, (a, b, c)) and intersect(
                        _wide(vertices, corners), corners, _wide(vertices, (a, b, c)), (a, b, c), _FOLD
                    ):
                        hit[face] = hit[order[slot]] = True
            node += 1


@inlined
def _apart(vertices: np.ndarray, first: Any, second: Any) -> bool:
    """Whether the line between two triangles' centres is a separating axis, as it is for most neighbours."""
    (a, b, c), (p, q, r) = triangle_at(vertices, first), triangle_at(vertices, second)
    b, c, p, q, r = minus(b, a), minus(c, a), minus(p, a), minus(q, a), minus(r, a)
    axis = along(along(minus(p, b), minus(q, c), np.float32(1)), r, np.float32(1))
    nearest = min(dot(axis, p), dot(axis, q), dot(axis, r))
    return max(np.float32(0), dot(axis, b), dot(axis, c)) < np.float32(0.999) * nearest
