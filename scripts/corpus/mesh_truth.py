"""Scoring a mesh against the surface that was scanned, or against the scan's own points."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import trimesh
from scipy.spatial import KDTree

from corpus.case import Row
from surfrec.check import topology
from surfrec.geometry.search.triangles import distance_to_mesh

PROBES = 40_000


def height_range(points: np.ndarray) -> tuple[float, float]:
    return points[:, 2].min(), points[:, 2].max()


class MeshTruth(NamedTuple):
    """What a mesh should be.

    Attributes:
        mesh: all of the true surface. Without it, the result is measured against `points`.
        points: (n, 3) places that the result must pass through.
        normals: (n, 3) their outward unit normals, if those are known.
        closed: whether the result must be watertight.
        pieces, handles: the right counts. Where they are not known, fewer is taken to be better.
        heights: the lowest and highest z of the input, if it is terrain.
        either_side: whether the result may be inside out as a whole, as a room may.
    """

    mesh: trimesh.Trimesh | None
    points: np.ndarray
    normals: np.ndarray | None = None
    closed: bool = False
    pieces: int = 1
    handles: int = 0
    heights: tuple[float, float] | None = None
    either_side: bool = False

    def score(self, result: Path) -> Row:
        return self.figures(trimesh.load_mesh(result, process=False))

    def figures(self, ours: trimesh.Trimesh) -> Row:
        """Distances are in 1e-5 of the truth's diagonal."""
        unit = 1e-5 * np.linalg.norm(np.ptp(self.points, axis=0))
        missed, nearest = distance_to_mesh(self.points, ours.vertices, ours.faces)
        probes = trimesh.sample.sample_surface(ours, PROBES, seed=1)[0]
        if self.mesh is None:
            added = KDTree(self.points).query(probes)[0]
        else:
            added = distance_to_mesh(probes, self.mesh.vertices, self.mesh.faces)[0]
        found = topology(ours.vertices, ours.faces)
        row: Row = {
            "outcome": "done",
            "missed": missed.mean() / unit,
            "added": added.mean() / unit,
            "p99": np.quantile(np.r_[missed, added], 0.99) / unit,
            "triangles": len(ours.faces),
            "pieces_off": abs(found.parts - self.pieces),
            "manifold": found.genus is not None,
        }
        if found.genus is not None:
            row["handles_off"] = abs(found.genus - self.handles)
        if self.closed:
            row["closed"] = found.watertight
        if self.normals is not None:
            cosines = (ours.face_normals[nearest] * self.normals).sum(axis=1)
            outward = np.mean(cosines > 0)
            row["outward"] = max(outward, 1 - outward) if self.either_side else outward
            row["tilt"] = np.degrees(np.arccos(abs(cosines).clip(0, 1))).mean()
        if self.heights:
            low, high = ours.bounds[:, 2]
            row["overshoot"] = max(0, self.heights[0] - low, high - self.heights[1]) / unit
        return row
