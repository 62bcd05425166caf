"""What a solid is made from: the points, and a fine mesh of them that gives the topology.

Everything is centred, and scaled to a diagonal of 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfrec.cad.guide import GuideMesh
from surfrec.cad.lumps import far_from, without_lumps
from surfrec.geometry import PointTree, spatial_order
from surfrec.geometry.frame import Frame
from surfrec.geometry.mesh import MeshData
from surfrec.geometry.order import bounding_box
from surfrec.geometry.quantiles import quantile
from surfrec.geometry.sort import sort_keys

_MOST_POINTS = 500_000
_TOLERANCE, _NOISE_LEVELS = 5e-4, 4  # the default tolerance is this much of the diagonal, or so many of them
_STATED = 2  # times that, is what the user asks for and is told: the points' own noise needs room too
_FORM_ERROR = 1 / 8  # of the tolerance: even clean points are taken to stray so far from the designer's faces
_RUN = 512  # neighbouring points that share an estimate of their noise
_MEDIAN = 0.62  # distance from the mesh, in noise levels. The mesh follows a little of the noise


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
    guide: GuideMesh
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
        guide, unseen = GuideMesh(vertices, faces), vertices[unseen]
        points = points[:: -(-len(points) // _MOST_POINTS) or 1]
        order = spatial_order(np.vstack([points, unseen]).astype(np.float32))
        points, measured = np.vstack([points, unseen])[order], order < len(points)
        gaps, under = guide.nearest(points)
        noise = np.zeros(len(points))
        noise[measured] = _local_medians(gaps[measured]) / _MEDIAN
        usual = _NOISE_LEVELS * quantile(noise[measured], 0.75) if measured.any() else 0.0
        tolerance = max(tolerance / frame.scale / _STATED, usual / 2) if tolerance else max(usual, _TOLERANCE)
        noise = np.maximum(noise, _FORM_ERROR * tolerance)
        return cls(frame, guide, points, measured, gaps, under, guide.normals[under], noise, tolerance)

    def moved(self, vertices: np.ndarray) -> "Scene":
        """With the mesh's vertices elsewhere. The points that stand in for them follow."""
        guide, points = self.guide.moved(vertices), self.points.copy()
        shifted = (guide.centres != self.guide.centres).any(axis=1)[self.under] & ~self.measured
        points[shifted] = guide.centres[self.under[shifted]]
        return replace(self, guide=guide, points=points, normals=guide.normals[self.under])

    @property
    def stated_tolerance(self) -> float:
        """How far the points may lie from the faces."""
        return _STATED * self.tolerance

    @property
    def unseen_share(self) -> float:
        """Of the mesh, that is far from every point. 0 if there are no points to go by."""
        return float(np.count_nonzero(~self.measured) / len(self.guide.vertices) * self.measured.any())

    @property
    def gap(self) -> float:
        """How far an edge may lie from either of its faces."""
        return min(self.tolerance, 4 * _TOLERANCE) / 4

    @property
    def leeway(self) -> float:
        """How far a face may lie from the mesh, which rounds corners off."""
        return max(min(6 * self.tolerance, 2 * self.tolerance + 4 * _TOLERANCE), 1.5 * self.guide.cell)

    @cached_property
    def usual_noise(self) -> float:
        return quantile(self.noise, 0.5)

    @cached_property
    def tree(self) -> PointTree:
        return PointTree(self.points.astype(np.float32))

    def remoteness(self, places: np.ndarray) -> np.ndarray:
        """Each place's distance from the mesh or, where that has worn a sharp edge away, from the points."""
        distances = self.guide.nearest(places)[0]
        if len(far := np.flatnonzero(distances > self.leeway)):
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


def _local_medians(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return values
    runs = np.array_split(values, max(1, len(values) // _RUN))
    return np.repeat([np.median(run) for run in runs], [len(run) for run in runs])
