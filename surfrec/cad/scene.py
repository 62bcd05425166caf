"""What a solid is made from: the points, and a fine mesh of them that gives the topology.

Everything is centred, and scaled to a diagonal of 1.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from surfrec._runtime.jit import native
from surfrec.cad.lumps import far_from, without_lumps
from surfrec.geometry import PointTree, spatial_order
from surfrec.geometry.frame import Frame
from surfrec.geometry.mesh import MeshData
from surfrec.geometry.order import bounding_box
from surfrec.geometry.quantiles import quantile
from surfrec.geometry.rows import cross, dot, unit
from surfrec.geometry.search.triangles import TriangleTree
from surfrec.geometry.sets import number_sets, set_of
from surfrec.geometry.sort import sort_keys
from surfrec.geometry.vectors import row

_MOST_POINTS = 500_000
_TOLERANCE, _NOISE_LEVELS = 5e-4, 4  # the default tolerance is this much of the diagonal, or so many of them
_STATED = 2  # times that, is what the user asks for and is told: the points' own noise needs room too
_FORM_ERROR = 1 / 8  # of the tolerance: even clean points are taken to stray so far from the designer's faces
_RUN = 512  # neighbouring points that share an estimate of their noise
_MEDIAN = 0.62  # distance from the mesh, in noise levels. The mesh follows a little of the noise


class Skin:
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

    def moved(self, vertices: np.ndarray) -> "Skin":
        """The same triangles in the same order, between other vertices."""
        (skin := copy(self))._place(vertices, _centres(vertices, self.faces))
        return skin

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


@dataclass(frozen=True, eq=False)
class Scene:
    """The data, in `frame`.

    Attributes:
        points: (n, 3) in Morton order. Where nothing was measured, the mesh's vertices stand in.
        measured: (n,) false for those.
        gaps: (n,) from the mesh.
        normals: (n, 3) of the triangle `under` each point.
        noise: (n,) how far a point typically lies from its face.
        tolerance: how far the faces may lie from the surface that the points show.
    """

    frame: Frame
    skin: Skin
    points: np.ndarray
    measured: np.ndarray
    gaps: np.ndarray
    under: np.ndarray
    normals: np.ndarray
    noise: np.ndarray
    tolerance: float

    @classmethod
    def of(cls, mesh: MeshData, points: np.ndarray, tolerance: float | None) -> "Scene":
        low, high = bounding_box(mesh.vertices)
        frame = Frame((low + high) / 2, float(np.linalg.norm(high - low)))
        vertices, faces = (mesh.vertices - frame.origin) / frame.scale, np.asarray(mesh.faces)
        points = (points - frame.origin) / frame.scale
        points, unseen = points[spatial_order(points.astype(np.float32))], np.ones(len(vertices), bool)
        if mesh.error is not None and len(points):
            vertices, unseen = without_lumps(vertices, faces, np.isnan(mesh.error))
            # Only the tip of a long lump is unseen, and its stump is left.
            vertices, left = without_lumps(vertices, faces, far := far_from(points, vertices))
            unseen = unseen & (left == far)
        skin, unseen = Skin(vertices, faces), vertices[unseen]
        points = points[:: -(-len(points) // _MOST_POINTS) or 1]
        order = spatial_order(np.vstack([points, unseen]).astype(np.float32))
        points, measured = np.vstack([points, unseen])[order], order < len(points)
        gaps, under = skin.nearest(points)
        noise = np.zeros(len(points))
        noise[measured] = _local_medians(gaps[measured]) / _MEDIAN
        usual = _NOISE_LEVELS * quantile(noise[measured], 0.75) if measured.any() else 0.0
        tolerance = max(tolerance / frame.scale / _STATED, usual / 2) if tolerance else max(usual, _TOLERANCE)
        noise = np.maximum(noise, _FORM_ERROR * tolerance)
        return cls(frame, skin, points, measured, gaps, under, skin.normals[under], noise, tolerance)

    def moved(self, vertices: np.ndarray) -> "Scene":
        """With the mesh's vertices elsewhere. The points that stand in for them follow."""
        skin, points = self.skin.moved(vertices), self.points.copy()
        shifted = (skin.centres != self.skin.centres).any(axis=1)[self.under] & ~self.measured
        points[shifted] = skin.centres[self.under[shifted]]
        return replace(self, skin=skin, points=points, normals=skin.normals[self.under])

    @property
    def stated_tolerance(self) -> float:
        """How far the points may lie from the faces."""
        return _STATED * self.tolerance

    @property
    def unseen_share(self) -> float:
        """Of the mesh, that is far from every point. 0 if there are no points to go by."""
        return float(np.count_nonzero(~self.measured) / len(self.skin.vertices) * self.measured.any())

    @property
    def gap(self) -> float:
        """How far an edge may lie from either of its faces."""
        return min(self.tolerance, 4 * _TOLERANCE) / 4

    @property
    def stray(self) -> float:
        """How far a face may lie from the mesh, which rounds corners off."""
        return max(min(6 * self.tolerance, 2 * self.tolerance + 4 * _TOLERANCE), 1.5 * self.skin.cell)

    @cached_property
    def usual_noise(self) -> float:
        return quantile(self.noise, 0.5)

    @cached_property
    def tree(self) -> PointTree:
        return PointTree(self.points.astype(np.float32))

    def remoteness(self, places: np.ndarray) -> np.ndarray:
        """Each place's distance from the mesh or, where that has worn a sharp edge away, from the points."""
        distances = self.skin.nearest(places)[0]
        if len(far := np.flatnonzero(distances > self.stray)):
            nearest = self.points[self.tree.nearest(places[far].astype(np.float32), 1)[0][:, 0]]
            distances[far] = np.minimum(distances[far], np.linalg.norm(nearest - places[far], axis=1))
        return distances

    def sample(self, members: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places, normals and noise of at most `count` of some points."""
        few = members[:: -(-len(members) // count) or 1]
        return self.points[few], self.normals[few], self.noise[few]


def grouped(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label from 0 to `count`, where it occurs. Others are left out."""
    keys = labels.astype(np.int64) - min(int(labels.min(initial=0)), 0)
    order = sort_keys(keys)
    ends = np.searchsorted(labels[order], np.arange(count + 1))
    return [order[ends[label] : ends[label + 1]] for label in range(count)]


def _centres(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    a, b, c = (vertices.take(corners, axis=0) for corners in faces.T)
    return (a + b + c) / 3


def _local_medians(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return values
    runs = np.array_split(values, max(1, len(values) // _RUN))
    return np.repeat([np.median(run) for run in runs], [len(run) for run in runs])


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
