"""Casting rays at a triangle mesh, with VTK."""

from collections.abc import Callable

import numpy as np
import trimesh
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkGenericCell, vtkPolyData, vtkStaticCellLocator


def as_vtk(mesh: trimesh.Trimesh) -> vtkPolyData:
    data, points, triangles = vtkPolyData(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(np.array(mesh.vertices), deep=True))
    triangles.SetData(3, numpy_to_vtkIdTypeArray(np.array(mesh.faces).ravel(), deep=True))
    data.SetPoints(points)
    data.SetPolys(triangles)
    return data


def ray_caster(mesh: trimesh.Trimesh) -> Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """A function of an eye (3,) and unit rays (n, 3).

    It returns the range (n,) of each ray's first hit, infinite for a miss, and the triangle (n,) that it hit.
    """
    # The locator misses hits on its own bounds, such as a room's walls. Two unused vertices widen them.
    corners = mesh.bounds + mesh.scale * np.array([[-0.013], [0.017]])
    padded = trimesh.Trimesh(np.vstack([mesh.vertices, corners]), mesh.faces, process=False)
    locator = vtkStaticCellLocator()
    locator.SetDataSet(as_vtk(padded))
    locator.SetNumberOfCellsPerNode(1)
    locator.BuildLocator()
    centre, intersect = mesh.bounds.mean(axis=0), locator.IntersectWithLine
    along, triangle = reference(0.0), reference(0)
    outputs = (along, [0.0] * 3, [0.0] * 3, reference(0), triangle, vtkGenericCell())

    def cast(eye: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, length = tuple(map(float, eye)), float(np.linalg.norm(eye - centre) + mesh.scale)
        ranges, triangles = np.full(len(rays), np.inf), np.zeros(len(rays), int)
        for ray, end in enumerate((eye + length * rays).tolist()):
            if intersect(start, end, 0.0, *outputs):
                ranges[ray], triangles[ray] = length * along.get(), triangle.get()
        return ranges, triangles

    return cast
