"""The signed distance of a fit from a known shape."""

import numpy as np
from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance

from surfrec._runtime.files import PathLike
from surfrec.check import topology
from surfrec.errors import LocatedError, SurfrecError
from surfrec.geometry import distance_to_mesh
from surfrec.geometry.mesh import MeshData
from surfrec.geometry.order import bounding_box
from surfrec.geometry.rows import cross
from surfrec.io.write.interop import to_pyvista
from surfrec.units import factor

_SQUARELY = 0.99  # a point is straight above its nearest triangle if its cosine with the normal exceeds this


class Reference:
    """A mesh to measure from. A closed one is turned to face outward; an open one is taken as wound."""

    def __init__(self, mesh: MeshData) -> None:
        vertices = np.asarray(mesh.vertices, np.float64)
        normals = _normals(vertices, mesh.faces)
        proper = normals.any(axis=1)
        if not proper.any():
            raise SurfrecError("the reference has no triangle with an area")
        state = topology(vertices, mesh.faces)
        faces = mesh.faces[proper]
        self._vertices, self._units = vertices, mesh.units
        self._faces = faces[:, ::-1] if state.watertight and state.volume < 0 else faces

    def deviation(self, mesh: MeshData) -> np.ndarray:
        """(n,) distances of a mesh's vertices, in its units: positive outside the reference."""
        ratio = factor(self._units, mesh.units) if self._units and mesh.units else 1.0
        vertices = self._vertices * ratio
        _require_near(bounding_box(vertices), bounding_box(mesh.vertices))
        origin = vertices.mean(axis=0)
        vertices, points = vertices - origin, mesh.vertices - origin
        distance, nearest = distance_to_mesh(points, vertices, self._faces)
        normals = _normals(vertices, self._faces)[nearest]
        side = np.einsum("ni,ni->n", points - vertices[self._faces[nearest, 0]], normals)
        # Beside an edge or a corner one triangle's normal can give the wrong sign. VTK uses all the
        # triangles that meet there, but is too slow to ask about every point.
        doubtful = np.flatnonzero(np.abs(side) < _SQUARELY * distance)
        if len(doubtful):
            exact = vtkImplicitPolyDataDistance()
            exact.SetInput(to_pyvista(MeshData(vertices, self._faces)))
            side[doubtful] = [exact.EvaluateFunction(point) for point in points[doubtful].tolist()]
        return np.copysign(distance, side)


def _require_near(reference: np.ndarray, surface: np.ndarray) -> None:
    """Refuse (2, 3) bounding boxes that are far apart.

    From far off every triangle is about as near as any other, so the search would take hours.
    """
    gap = float(np.maximum(reference[0] - surface[1], surface[0] - reference[1]).max())
    if gap > 3 * max(np.ptp(reference, axis=0).max(), np.ptp(surface, axis=0).max()):
        raise SurfrecError(f"the reference is {gap:.6g} away from the surface; move it into place first")


def _normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The (m, 3) unit normals of the faces; zero for a face with no area."""
    normals = cross(vertices, faces)
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)


def as_reference(given: MeshData | PathLike | None) -> Reference | None:
    if given is None:
        return None
    if isinstance(given, MeshData):
        return Reference(given)
    if not isinstance(given, str) and not hasattr(given, "__fspath__"):
        raise SurfrecError(f"reference must be a surfrec.Mesh or a file name, not {type(given).__name__}")
    from surfrec.io.read import read_mesh

    mesh = read_mesh(given)
    try:
        return Reference(mesh)
    except SurfrecError as error:
        raise LocatedError(f"{given}: {error}") from error
