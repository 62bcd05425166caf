"""How near a recovered solid is to the designer's, in shape and in faces."""

from typing import Any, NamedTuple

import numpy as np
import trimesh
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepBuilderAPI import BRepBuilderAPI_Copy, BRepBuilderAPI_NurbsConvert
from OCP.BRepGProp import BRepGProp
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.GProp import GProp_GProps
from OCP.ShapeUpgrade import ShapeUpgrade_ShapeDivideClosed
from scipy.spatial import KDTree

from surfrec.cad.occt.exchange import faces_of, is_valid, triangles_of, volumes
from surfrec.geometry.search.triangles import distance_to_mesh

_PROBES = 100_000


class Tessellation(NamedTuple):
    """A fine mesh of a shape, the kind of surface under each triangle, and the shape's number of faces."""

    mesh: trimesh.Trimesh
    kinds: np.ndarray
    faces: int

    @classmethod
    def of(cls, shape: Any) -> "Tessellation":
        # Open CASCADE's mesher leaves holes in a few faces, and other holes if they are halved or splines.
        halver = ShapeUpgrade_ShapeDivideClosed(BRepBuilderAPI_Copy(shape).Shape())
        halver.Perform()
        BRepGProp.SurfaceProperties_s(shape, mass := GProp_GProps())
        versions = (shape, halver.Result(), BRepBuilderAPI_NurbsConvert(shape, True).Shape())
        tried = []
        for version, source in zip(versions, (*versions[:2], shape), strict=True):
            BRepMesh_IncrementalMesh(version, 5e-5 * sum(volumes(shape)) ** (1 / 3), False, 0.2, False)
            pieces = [trimesh.Trimesh(*triangles_of(face), process=False) for face in faces_of(version)]
            kinds = [int(BRepAdaptor_Surface(face).GetType()) for face in faces_of(source)]
            mesh, sizes = trimesh.util.concatenate(pieces), [len(one.faces) for one in pieces]
            tried.append(cls(mesh, np.repeat(kinds, sizes), len(faces_of(shape))))
            if abs(mesh.area / mass.Mass() - 1) < 1e-4:
                break
        return min(tried, key=lambda one: abs(one.mesh.area - mass.Mass()))


class Score(NamedTuple):
    """Distances are shares of the diagonal; `right`, of the analytic area that has the designer's kind."""

    valid: bool
    faces: int
    designed: int
    right: float
    p99: float
    worst: float
    volume: float

    @property
    def sound(self) -> bool:
        return self.valid and self.p99 < 1e-3 and self.worst < 5e-3 and abs(self.volume) < 5e-3

    @property
    def editable(self) -> bool:
        return self.sound and self.faces <= 1.5 * self.designed + 4 and self.right >= 0.95


def score(shape: Any, truth: Tessellation, seen: np.ndarray | None = None) -> Score:
    """With the points that a scanner has `seen`, only surface near them counts, and the volume does not."""
    ours, gaps, size = Tessellation.of(shape), [], truth.mesh.scale
    for source, target in ((ours, truth), (truth, ours)):
        probes, under = trimesh.sample.sample_surface(source.mesh, _PROBES, seed=3)[:2]
        if seen is not None:
            near = KDTree(seen).query(probes)[0] < 2.5e-3 * size
            probes, under = probes[near], under[near]
        distances, nearest = distance_to_mesh(probes, target.mesh.vertices, target.mesh.faces)
        gaps.append(distances / size)
    analytic = truth.kinds[under] < 5
    right = float(np.mean((ours.kinds[nearest] == truth.kinds[under])[analytic]))
    every, volume = np.concatenate(gaps), ours.mesh.volume / truth.mesh.volume - 1 if seen is None else 0.0
    valid = is_valid(shape) and len(volumes(shape)) == 1
    return Score(valid, ours.faces, truth.faces, right, np.quantile(every, 0.99), every.max(), volume)
