"""Scoring a STEP file against the part that was scanned, or against a real object's scan."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import trimesh
from solids.scoring import Tessellation, score

from corpus.case import Row
from surfrec.cad.occt.exchange import faces_of, is_valid, read, silence, volumes
from surfrec.geometry.search.triangles import distance_to_mesh

PLANE, CYLINDER = 0, 1  # Open CASCADE's numbers for these kinds of surface


def _row(result: Path, measure: Callable[[Any, dict[str, Any]], Row]) -> Row:
    """The figures of a STEP file. For one valid solid, `measure` adds more from the shape and its report."""
    solid = json.loads(result.with_name("report.json").read_text())["solid"]
    if not solid:
        return {"outcome": "faceted", "sound": False, "editable": False}
    silence()
    shape = read(result.read_bytes())
    sizes = volumes(shape)
    row: Row = {
        "outcome": "done",
        "valid": is_valid(shape) and len(sizes) == 1 and sizes[0] > 0,
        "sound": False,
        "editable": False,
        "faces": len(faces_of(shape)),
        "facets": solid["kinds"].get("facet", 0),
    }
    return row | measure(shape, solid) if row["valid"] else row


class PartTruth(NamedTuple):
    """The designer's part. All of it counts, seen or not, so a plugged hole makes a result unsound."""

    part: Tessellation

    @property
    def mesh(self) -> trimesh.Trimesh:
        return self.part.mesh

    def score(self, result: Path) -> Row:
        return _row(result, self._measure)

    def _measure(self, shape: Any, _: dict[str, Any]) -> Row:
        found = score(shape, self.part)
        return {
            "sound": bool(found.sound),
            "editable": bool(found.editable),
            "right_kind": found.right,
            "p99": 1e5 * found.p99,
            "worst": 1e5 * found.worst,
        }


class ObjectTruth(NamedTuple):
    """A real object. Its solid is sound if it meets its tolerance.

    It is editable if it also has no facets, at most `most_faces`, and over `least_share` of its area on
    surfaces of `kind`.
    """

    points: np.ndarray
    most_faces: int
    kind: int
    least_share: float
    mesh: None = None

    def score(self, result: Path) -> Row:
        return _row(result, self._measure)

    def _measure(self, shape: Any, report: dict[str, Any]) -> Row:
        ours = Tessellation.of(shape)
        share = ours.mesh.area_faces[ours.kinds == self.kind].sum() / ours.mesh.area
        distances = distance_to_mesh(self.points, ours.mesh.vertices, ours.mesh.faces)[0]
        simple = ours.faces <= self.most_faces and share > self.least_share
        return {
            "sound": report["tolerance_met"],
            "editable": bool(report["tolerance_met"] and simple and not report["kinds"].get("facet")),
            "right_kind": share,
            "p99": 1e5 * np.quantile(distances, 0.99) / np.linalg.norm(np.ptp(self.points, axis=0)),
        }
