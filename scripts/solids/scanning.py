"""Three ways in which a part reaches us. Noise, misalignment and warp are shares of the part's diagonal."""

from typing import Any

import numpy as np
import trimesh
from scans.rays import as_vtk
from scans.scanners import turntable
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import marching_cubes
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkQuadricDecimation
from vtkmodules.vtkImagingStencil import vtkImageStencilToImage, vtkPolyDataToImageStencil

from solids.scoring import Tessellation
from surfrec.geometry.search.triangles import distance_to_mesh

_BAND = 3  # cells on each side of the surface in which distances are exact


def posed(shape: Any, rng: np.random.Generator) -> Tessellation:
    """The part's fine mesh, turned at random and centred."""
    truth = Tessellation.of(shape)
    truth.mesh.vertices = Rotation.from_quat(rng.normal(size=4)).apply(truth.mesh.vertices)
    truth.mesh.vertices -= truth.mesh.bounds.mean(axis=0)
    return truth


def evenly(
    mesh: trimesh.Trimesh, rng: np.random.Generator, count: int = 100_000, noise: float = 1e-4
) -> np.ndarray:
    """Points (count, 3) from the whole surface, with white noise."""
    return rng.normal(trimesh.sample.sample_surface(mesh, count, seed=0)[0], noise * mesh.scale)


def on_turntable(
    mesh: trimesh.Trimesh, rng: np.random.Generator, pixels: int = 280, noise: float = 2e-4,
    misalignment: float = 1e-4,
) -> np.ndarray:  # fmt: skip
    """Points (n, 3) from 14 views of a centred part. They reach only part of the way into its holes."""
    unit_sized = mesh.copy().apply_scale(1 / mesh.scale)
    scan = turntable(unit_sized, rng, pixels=pixels, noise=noise, misalignment=misalignment)
    return mesh.scale * scan.points


def as_saved_mesh(
    mesh: trimesh.Trimesh, rng: np.random.Generator, cells: int = 360, triangles: int = 30_000,
    warp: float = 2e-4,
) -> trimesh.Trimesh:  # fmt: skip
    """The mesh that scanning software saves: its edges are rounded, and it is warped and decimated.

    The signed distance is blurred on a grid with `cells` along the diagonal, which rounds edges to a radius
    of about two cells and leaves flat faces in place. `warp` is the RMS of a smooth error along the normals.
    """
    cell = mesh.scale / cells
    origin = mesh.bounds[0] - 2 * _BAND * cell
    distances = _signed_distances(mesh, origin, cell, np.ceil(mesh.extents / cell).astype(int) + 4 * _BAND)
    vertices, faces = marching_cubes(ndimage.gaussian_filter(distances, 0.7), 0)[:2]
    fine = trimesh.Trimesh(origin + cell * vertices.astype(float), faces, process=False)
    waves = np.cos(fine.vertices @ rng.normal(0, 10 / mesh.scale, (3, 6)) + rng.uniform(0, 2 * np.pi, 6))
    heights = (waves - waves.mean(axis=0)).sum(axis=1, keepdims=True)
    fine.vertices += warp * mesh.scale * heights / heights.std() * fine.vertex_normals
    return _decimated(fine, triangles)


def _signed_distances(
    mesh: trimesh.Trimesh, origin: np.ndarray, cell: float, shape: np.ndarray
) -> np.ndarray:
    """A grid of `shape` with the distance to the mesh in cells, negative inside, and capped at `_BAND`."""
    stencil, image = vtkPolyDataToImageStencil(), vtkImageStencilToImage()
    stencil.SetInputData(as_vtk(trimesh.Trimesh(mesh.vertices, mesh.faces)))  # welded, so that it is closed
    stencil.SetOutputOrigin(*origin)
    stencil.SetOutputSpacing(cell, cell, cell)
    stencil.SetOutputWholeExtent(0, shape[0] - 1, 0, shape[1] - 1, 0, shape[2] - 1)
    stencil.SetTolerance(0)
    image.SetInputConnection(stencil.GetOutputPort())
    image.Update()
    inside = vtk_to_numpy(image.GetOutput().GetPointData().GetScalars()).reshape(shape[::-1]).T > 0
    band = ndimage.maximum_filter(inside, 2 * _BAND + 1) != ndimage.minimum_filter(inside, 2 * _BAND + 1)
    distances = np.full(shape, _BAND, np.float32)
    exact = distance_to_mesh(origin + cell * np.argwhere(band), mesh.vertices, mesh.faces)[0]
    distances[band] = np.minimum(exact / cell, _BAND)
    return np.where(inside, -distances, distances)


def _decimated(mesh: trimesh.Trimesh, triangles: int) -> trimesh.Trimesh:
    """Quadric decimation. Like that of scanning software, it can fold a triangle or pinch an edge."""
    decimation = vtkQuadricDecimation()
    decimation.SetInputData(as_vtk(mesh))
    decimation.SetTargetReduction(max(0, 1 - triangles / len(mesh.faces)))
    decimation.Update()
    light = decimation.GetOutput()
    faces = vtk_to_numpy(light.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return trimesh.Trimesh(vtk_to_numpy(light.GetPoints().GetData()).copy(), faces.copy())
