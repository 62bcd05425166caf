"""Another reconstruction tool as a whole process: peers.py TOOL CLOUD MESH SETTING THREADS."""

import sys


def open3d(cloud: str, mesh: str, depth: str, threads: int) -> None:
    import open3d as o3d

    points = o3d.io.read_point_cloud(cloud)
    if not points.has_normals():
        points.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(10))
        points.orient_normals_consistent_tangent_plane(10)
    poisson = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson
    o3d.io.write_triangle_mesh(mesh, poisson(points, depth=int(depth), n_threads=threads)[0])


def pymeshlab(cloud: str, mesh: str, depth: str, threads: int) -> None:
    from pymeshlab import MeshSet

    meshes = MeshSet()
    meshes.load_new_mesh(cloud)
    if not meshes.current_mesh().vertex_normal_matrix().any():
        meshes.compute_normal_for_point_clouds(k=10)
    meshes.generate_surface_reconstruction_screened_poisson(depth=int(depth), threads=threads)
    meshes.save_current_mesh(mesh)


def pyvista(cloud: str, mesh: str, spacing: str, threads: int) -> None:
    from pyvista import read

    read(cloud).reconstruct_surface(nbr_sz=10, sample_spacing=float(spacing)).save(mesh)


def ferreus(cloud: str, mesh: str, spacing: str, threads: int) -> None:
    """One global biharmonic RBF through the points and two offset copies of them."""
    import numpy as np
    from ferreus_rbf import RBFInterpolator
    from ferreus_rbf.interpolant_config import (
        FittingAccuracy,
        FittingAccuracyType,
        InterpolantSettings,
        RBFKernelType,
    )

    import surfrec

    data, cell = surfrec.read_cloud(cloud), float(spacing)
    offsets = np.array([0, 0.3 * cell, -0.3 * cell])
    sites = (data.points + offsets[:, None, None] * data.normals).reshape(-1, 3)
    accuracy = FittingAccuracy(0.01 * cell, FittingAccuracyType.Absolute)
    settings = InterpolantSettings(RBFKernelType.Linear, fitting_accuracy=accuracy)
    fitted = RBFInterpolator(sites, np.repeat(offsets, len(data.points))[:, None], settings)
    result = fitted.build_isosurface(
        np.r_[sites.min(axis=0) - 3 * cell, sites.max(axis=0) + 3 * cell], cell, 0.0
    )
    surfrec.Mesh(np.asarray(result.vertices), np.asarray(result.facets, np.int32)).save(mesh)


if __name__ == "__main__":
    tools = {tool.__name__: tool for tool in (open3d, pymeshlab, pyvista, ferreus)}
    tools[sys.argv[1]](*sys.argv[2:5], int(sys.argv[5]))
