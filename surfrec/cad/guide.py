"""The guide mesh: a fine, even mesh of the scan, from which the solid takes its topology."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from surfrec._runtime.jit import native
from surfrec.geometry import spatial_order
from surfrec.geometry.rows import cross, dot, unit
from surfrec.geometry.search.triangles import TriangleTree
from surfrec.geometry.sets import number_sets, set_of
from surfrec.geometry.sort import sort_keys
from surfrec.geometry.vectors import row


class GuideMesh:
    """A manifold mesh, with what is needed to walk over its triangles.

    Half-edge `3 t + i` runs from corner i of triangle t to the next corner.

    Attributes:
        twins: (3 m,) the half-edge that runs against each, or -1 on an open boundary.
        across: (m, 3) the triangles beyond each one's sides, or -1.
        cell: the length of a typical edge.
    """

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        centres = _centres(vertices, faces)
        order = spatial_order(centres.astype(np.float32))
        self.faces = faces[order].astype(np.int32)
        self._place(vertices, centres[order])
        self.cell = float(np.sqrt(2.5 * self.areas.mean()))
        self.tails, self.heads = self.faces.ravel(), self.faces[:, [1, 2, 0]].ravel()
        keys = np.minimum(self.tails, self.heads).astype(np.int64) << 32 | np.maximum(self.tails, self.heads)
        order = sort_keys(keys)
        pairs = np.flatnonzero(keys[1:] == keys[:-1])
        self.twins = np.full(len(keys), -1, np.int32)
        self.twins[order[pairs]], self.twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
        self.across = (self.twins // 3).reshape(-1, 3)

    def _place(self, vertices: np.ndarray, centres: np.ndarray) -> None:
        doubled = cross(vertices, self.faces)
        self.vertices, self.centres = vertices, centres
        self.normals, self.areas = unit(doubled), np.sqrt(dot(doubled, doubled)) / 2
        self._tree = TriangleTree(vertices.astype(np.float32), self.faces)

    def moved(self, vertices: np.ndarray) -> "GuideMesh":
        """The same triangles in the same order, between other vertices."""
        (guide := copy(self))._place(vertices, _centres(vertices, self.faces))
        return guide

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distance from the mesh, and the nearest triangle."""
        return self._tree.nearest(np.ascontiguousarray(points, np.float32))

    def pieces(self, labels: np.ndarray, across: np.ndarray | None = None) -> tuple[np.ndarray, int]:
        """Number the connected sets of triangles that have one label."""
        parents = np.full(len(labels), -1, np.int32)
        across = self.across if across is None else across
        return parents, _pieces(across, labels.astype(np.int32, copy=False), parents)

    def borders(self, labels: np.ndarray) -> np.ndarray:
        """The half-edges that have another label, or nothing, on their right."""
        found = np.empty(self.across.size, np.int64)
        return found[: _borders(self.across, labels.astype(np.int32, copy=False), found)].copy()

    def lengths(self, edges: np.ndarray) -> np.ndarray:
        """Of some half-edges."""
        return np.linalg.norm(self.vertices[self.heads[edges]] - self.vertices[self.tails[edges]], axis=1)

    def around(self, triangles: np.ndarray, rings: int) -> np.ndarray:
        """Some triangles, and those within so many rings of them."""
        for _ in range(rings):
            triangles = self.fans(self.faces[triangles])
        return triangles

    def fans(self, vertices: np.ndarray) -> np.ndarray:
        """The triangles that have any of some vertices."""
        return np.unique(self._incidence[np.unique(vertices)].indices)

    @cached_property
    def _incidence(self) -> csr_array:
        entries = np.ones(len(self.tails), bool), (self.tails, np.arange(len(self.tails)) // 3)
        return csr_array(entries, (len(self.vertices), len(self.faces)))


def _centres(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    a, b, c = (vertices.take(corners, axis=0) for corners in faces.T)
    return (a + b + c) / 3


@native
def _pieces(across: np.ndarray, labels: np.ndarray, parents: np.ndarray) -> int:
    for triangle in range(len(labels)):
        set_of(parents, triangle)
        for other in across[triangle]:
            if 0 <= other < triangle and labels[other] == labels[triangle]:
                a, b = set_of(parents, triangle), set_of(parents, other)
                parents[max(a, b)] = min(a, b)
    return number_sets(parents)


@native
def _borders(across: np.ndarray, labels: np.ndarray, found: np.ndarray) -> int:
    count = 0
    for triangle in range(len(labels)):
        for side, other in enumerate(row(across, triangle)):
            if other < 0 or labels[np.uint32(other)] != labels[np.uint32(triangle)]:
                found[count], count = 3 * triangle + side, count + 1
    return count
