"""Comparing the solid that was read back with the points and the mesh that it came from."""

from typing import NamedTuple

import numpy as np

from surfrec.cad.brep.assemble import Fault
from surfrec.cad.brep.model import Brep
from surfrec.cad.occt.messages import ReadBack
from surfrec.cad.scene import Scene, grouped
from surfrec.geometry.search.triangles import TriangleTree

DEFLECTION = 0.3
"""Of the tolerance: how closely the solid is triangulated."""

_WIDEST_GAP = 2.2  # times the gap allowed, that the kernel may give an edge as its tolerance
_CROWD, _NEAR = 12, 24  # so many points that are too far, among so many neighbours, are no chance


class Measured(NamedTuple):
    """The solid's triangles in the scene's frame and the face of each; each point's distance and face."""

    vertices: np.ndarray
    triangles: np.ndarray
    face_of_triangle: np.ndarray
    distances: np.ndarray
    face_of_point: np.ndarray


def verify(
    brep: Brep, back: ReadBack, matrix: np.ndarray, scene: Scene, hard: np.ndarray, strict: bool
) -> Measured | list[Fault]:
    """`matrix` took the faces to the kernel. An empty list is a fault that no face can be blamed for.

    On the `hard` triangles of the mesh, the solid need only keep within `Scene.leeway`. If `strict`, a face
    that the reader had to mend is a fault too.
    """
    scale = float(np.linalg.norm(matrix[:, 0]))
    if len(back.faces) != len(back.sources):
        return _first_lost(brep, back, scale)
    broken = {
        source
        for source, face in zip(back.sources, back.faces, strict=True)
        if not (face.valid and len(face.triangles) and face.gap <= _WIDEST_GAP * scene.gap * scale)
        or (strict and face.mended)
    }
    broken |= set(range(len(brep.faces))) - set(back.sources)
    if broken:
        return [Fault("kernel", (face,)) for face in sorted(broken)]

    starts = np.cumsum([0, *(len(face.vertices) for face in back.faces)])
    vertices = (np.vstack([face.vertices for face in back.faces]) - matrix[:, 3]) @ matrix[:, :3] / scale**2
    triangles = np.vstack([face.triangles + start for face, start in zip(back.faces, starts, strict=False)])
    face_of = np.repeat(back.sources, [len(face.triangles) for face in back.faces])
    centres = vertices[triangles].mean(axis=1)
    if (far := scene.remoteness(centres) > 1.2 * scene.leeway).any():
        return _beyond(centres[far], face_of[far], scene)

    tree = TriangleTree(vertices.astype(np.float32), triangles.astype(np.int32))
    rough, nearest = tree.nearest(scene.tree.points)
    distances, owners = rough.astype(np.float64), face_of[nearest]
    for face, own in zip(brep.faces, grouped(owners, len(brep.faces)), strict=True):
        exact = abs(face.surface.offsets(scene.points[own])[0])
        distances[own] = np.where(
            abs(rough[own] - exact) < 2 * DEFLECTION * scene.tolerance, exact, rough[own]
        )
    if len(places := _missed(distances, scene, hard)):
        return [Fault("distance", (), place[None]) for place in places]
    bodies = sum(shell.closed and shell.body is None for shell in brep.shells)
    if not back.valid or len(back.volumes) != bodies or min(back.volumes, default=1) <= 0:
        return []
    return Measured(vertices, triangles, face_of, distances, owners)


def _missed(distances: np.ndarray, scene: Scene, hard: np.ndarray) -> np.ndarray:
    """The points that the solid misses together with their neighbours, though the mesh does not."""
    excess = np.where(scene.measured, distances - scene.gaps, 0)
    far = np.flatnonzero(excess > scene.tolerance)
    crowds = (excess[scene.tree.nearest(scene.tree.points[far], _NEAR)[0]] > scene.tolerance).sum(axis=1)
    return scene.points[far[(crowds >= _CROWD) & ~hard[scene.under[far]] | (excess[far] > scene.leeway)]]


def _beyond(places: np.ndarray, faces: np.ndarray, scene: Scene) -> list[Fault]:
    """Faces that reach where the mesh does not: a little, or because the kernel took the wrong side."""
    faults = []
    for face in np.unique(faces).tolist():
        own = places[faces == face]
        wild = scene.remoteness(own).max() > 4 * scene.leeway
        faults.append(Fault("kernel", (face,)) if wild else Fault("overhang", (face,), own))
    return faults


def _first_lost(brep: Brep, back: ReadBack, scale: float) -> list[Fault]:
    """The reader split or dropped a face. Those before it are still in step."""
    for source, face in zip(back.sources, back.faces, strict=False):
        a, b, c = face.vertices[face.triangles.T]
        area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / (2 * scale**2)
        if not 0.7 < area / brep.faces[source].area < 1.4:
            return [Fault("kernel", (source,))]
    return []
