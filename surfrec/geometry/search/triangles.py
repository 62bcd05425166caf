"""Exact distance from points to a triangle mesh."""

from functools import cached_property
from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import (
    WIDTH,
    buffer,
    gather,
    if_less,
    index_bits,
    lanes,
    least,
    less,
    most,
    root,
    store,
)
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.order import spatial_order
from surfrec.geometry.quantiles import median, probes
from surfrec.geometry.search.boxes import STACK_ROWS, BoxTree, box_tree, next_near_leaf
from surfrec.geometry.search.close_triangles import Nearest, outline, search_close, squared_gaps
from surfrec.geometry.single_triangles import triangle_at
from surfrec.geometry.vectors import cross, dot, minus, row

_CLOSE = 0.3  # points within this share of a typical leaf's length from the mesh take the quicker search


def distance_to_mesh(
    points: np.ndarray, vertices: np.ndarray, faces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For (k, 3) points: the (k,) float64 distances to a mesh, and the (k,) int32 nearest faces.

    `vertices` are (n, 3) and `faces` (m, 3). Distances are good to about 1e-7 of the mesh's size.
    """
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    origin, size = (low + high) / 2, float((high - low).max()) or 1.0
    corners = np.ascontiguousarray((vertices - origin) / size, np.float32)
    queries = np.ascontiguousarray((points - origin) / size, np.float32)
    by_point = spatial_order(queries)
    gaps, nearest = TriangleTree(corners, np.ascontiguousarray(faces, np.int32)).nearest(queries[by_point])
    distance, face = np.empty(len(points)), np.empty(len(points), np.int32)
    distance[by_point], face[by_point] = gaps, nearest
    return distance * size, face


class TriangleTree:
    """Nearest-triangle search among (n, 3) float32 vertices and (m, 3) int32 faces."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        self.vertices, self.faces, self.boxes = vertices, faces, box_tree(vertices, faces=faces)

    @cached_property
    def _leaf_length(self) -> float:
        boxes, links, _ = self.boxes
        leaves = boxes[probes(np.flatnonzero(links[:-1, 1] == np.arange(1, len(links))), 200)]
        return median((leaves[:, 3:] - leaves[:, :3]).max(axis=1))

    def nearest(self, points: np.ndarray) -> Nearest:
        """The search for (k, 3) float32 points, which is fastest if they are in `spatial_order`."""
        found = Nearest(np.empty(len(points), np.float32), np.empty(len(points), np.int32))
        mesh, close = (self.vertices, self.faces, self.boxes), _CLOSE * self._leaf_length

        def search(start: int, stop: int) -> None:
            search_close(start, stop, *mesh, points, close, found)
            if len(far := start + np.flatnonzero(found.face[start:stop] < 0)):
                _nearest(*mesh, points, far.astype(np.int32), found)

        in_ranges(search, len(points))
        return found


@inlined
def _outside(at: Any, a: float, b: float, c: float) -> Any:
    """How far each lane is beyond the range of three numbers."""
    return most(most(min(a, b, c) - at, at - max(a, b, c)), 0)


@native
def _nearest(
    vertices: np.ndarray, faces: np.ndarray, tree: BoxTree, points: np.ndarray, pending: np.ndarray,
    result: Nearest,
) -> None:  # fmt: skip
    """The general search, for the points that `pending` lists."""
    (boxes, links, order), (distance, nearest) = tree, result
    scratch, found, stack = buffer(1, np.float32), buffer(1, np.int32), buffer(STACK_ROWS, np.int32)
    for first in range(0, len(pending), WIDTH):
        px, py, pz = gather(points, pending, first, 1, len(pending) - first)
        best, index = lanes(np.inf), lanes(0)
        stack[0], stack[1] = 1, 0
        while True:
            leaf = next_near_leaf(boxes, links, stack, px, py, pz, best)
            if leaf < 0:
                break
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                face = np.uint32(order[slot])
                a, b, c = triangle_at(vertices, row(faces, face))
                dx, dy = _outside(px, a[0], b[0], c[0]), _outside(py, a[1], b[1], c[1])
                dz = _outside(pz, a[2], b[2], c[2])
                if not less(dx * dx + dy * dy + dz * dz, best):
                    continue
                normal = cross(minus(a, c), minus(b, a))
                gap = squared_gaps((px, py, pz), outline(a, b, c, normal, np.sqrt(dot(normal, normal))))
                index, best = if_less(gap, best, index_bits(face), index), least(gap, best)
        store(scratch, 0, root(best))
        store(found, 0, index)
        for lane in range(min(WIDTH, len(pending) - first)):
            distance[pending[first + lane]], nearest[pending[first + lane]] = scratch[lane], found[lane]
