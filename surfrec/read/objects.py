"""Arrays out of Open3D's, trimesh's and PyVista's objects, told apart without importing them."""

import os
from typing import Any

import numpy as np

from surfrec.cloud import Cloud
from surfrec.errors import SurfrecError
from surfrec.read.polygons import triangulate


def unpack(data: Any) -> tuple[Cloud, np.ndarray | None]:
    """The object's arrays, unchecked, and its triangles if it is a mesh. Anything else is the points."""
    if isinstance(data, str | os.PathLike):
        raise SurfrecError(f"expected points, not a file name; use read_cloud({str(data)!r})")
    normals = colors = faces = None
    if hasattr(data, "point_data") and hasattr(data, "points"):
        points, normals, colors, faces = _pyvista(data)
    elif hasattr(data, "to_legacy"):  # Open3D's tensor classes
        arrays = data.point if hasattr(data, "point") else data.vertex
        points, normals, colors = (_tensor(arrays, name) for name in ("positions", "normals", "colors"))
        faces = _tensor(data.triangle, "indices") if hasattr(data, "triangle") else None
    elif hasattr(data, "has_vertex_normals"):
        points, normals, colors, faces = (
            data.vertices,
            data.vertex_normals,
            data.vertex_colors,
            data.triangles,
        )
    elif hasattr(data, "has_normals"):
        points, normals, colors = data.points, data.normals, data.colors
    elif hasattr(data, "vertices"):  # trimesh, or our own Mesh
        points, faces, colors = data.vertices, getattr(data, "faces", None), getattr(data, "colors", None)
        if getattr(getattr(data, "visual", None), "kind", None) == "vertex":
            colors = data.visual.vertex_colors
        normals = getattr(data, "metadata", {}).get("normals")
    elif hasattr(data, "geometry") and hasattr(data, "to_geometry"):  # a trimesh scene
        return unpack(data.to_geometry())
    else:
        return Cloud(data), None

    points = np.empty((0, 3)) if points is None else np.asarray(points)
    normals, colors, faces = (_filled(part) for part in (normals, colors, faces))
    if faces is not None:
        faces = triangulate(points, faces.ravel(), np.full(len(faces), faces.shape[1]))
    return Cloud(points, normals, None if colors is None else colors[..., :3]), faces


def _filled(values: Any) -> np.ndarray | None:
    return None if values is None or not len(values) else np.asarray(values)


def _tensor(arrays: Any, name: str) -> np.ndarray | None:
    return arrays[name].cpu().numpy() if name in arrays else None


def _pyvista(data: Any) -> tuple[Any, Any, Any, Any]:
    arrays = data.point_data
    by_name = {name.lower(): name for name in arrays}
    normals = arrays[by_name["normals"]] if "normals" in by_name else arrays.active_normals
    found = (
        arrays[by_name[name]] for name in ("rgb", "rgba", "colors", "colours", "color") if name in by_name
    )
    colors = next((array for array in found if array.ndim == 2), None)
    faces = None
    if hasattr(data, "GetNumberOfPolys") and data.GetNumberOfPolys() + data.GetNumberOfStrips():
        faces = data.triangulate().regular_faces
    return data.points, normals, colors, faces
