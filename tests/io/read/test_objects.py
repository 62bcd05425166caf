"""Clouds from arrays and from other libraries' objects."""

import numpy as np
import pytest

from surfrec import Cloud, Mesh, SurfrecError
from surfrec.io.read.objects import as_cloud


def test_non_finite_rows_are_counted_and_the_arguments_left_alone():
    points, normals = np.arange(12.0).reshape(4, 3), np.ones((4, 3), np.float32)
    points[1, 2], normals[2, 0] = np.inf, np.nan
    points.flags.writeable = normals.flags.writeable = False
    cloud = as_cloud(points, normals)
    assert np.array_equal(cloud.points, points[[0, 2, 3]]) and cloud.dropped == 1
    assert cloud.normals.tolist() == [[1, 1, 1], [0, 0, 0], [1, 1, 1]] and len(cloud.notes) == 1
    again = as_cloud(cloud)
    assert again.dropped == 1 and again.notes == cloud.notes


def test_lists_and_masked_arrays():
    assert as_cloud([[1, 2, 3]]).points.dtype == np.float64
    assert as_cloud(np.ma.masked_equal([[1, 2, 3], [4, 0, 6]], 0)).dropped == 1


@pytest.mark.parametrize(
    "data, normals, cause",
    [
        (np.zeros((5, 2)), None, r"shape \(n, 3\), not \(5, 2\)"),
        (np.zeros((3, 5)), None, "transpose"),
        (np.zeros((5, 3)), np.zeros((4, 3)), "5 points but 4 normals"),
        ([[1, 2, 3], [4, 5]], None, "array of numbers"),
        (np.zeros((5, 3), complex), None, "real numbers"),
        ("scan.ply", None, "read_cloud"),
        ({"x": 1}, None, "dict"),
        (Cloud(np.zeros((5, 3)), scans=np.zeros(2)), None, "scans"),
    ],
)
def test_clear_errors(data, normals, cause):
    with pytest.raises(SurfrecError, match=cause):
        as_cloud(data, normals)


@pytest.mark.parametrize("library", ["open3d", "trimesh", "pyvista"])
def test_round_trip(library, make):
    module, data = pytest.importorskip(library, exc_type=ImportError), make.scan()
    cloud = as_cloud(Cloud(data.points, data.normals, data.colors))
    objects = [getattr(cloud, f"to_{library}")()]
    if library == "open3d":
        objects.append(module.t.geometry.PointCloud.from_legacy(objects[0]))
    for back in map(as_cloud, objects):
        for name in ("points", "normals", "colors"):
            assert np.array_equal(getattr(back, name), getattr(cloud, name))


@pytest.mark.parametrize("library", ["open3d", "trimesh", "pyvista", "surfrec"])
def test_mesh_gives_vertices_with_normals(library, make):
    module = pytest.importorskip(library, exc_type=ImportError)
    if library == "open3d":
        tensor = module.t.geometry.TriangleMesh(
            module.core.Tensor(make.CUBE), module.core.Tensor(make.TRIANGLES)
        )
        meshes = [tensor, tensor.to_legacy()]
    elif library == "trimesh":
        meshes = [module.Trimesh(make.CUBE, make.TRIANGLES)]
    elif library == "pyvista":
        meshes = [module.PolyData.from_regular_faces(make.CUBE, make.QUADS)]
    else:
        meshes = [Mesh(make.CUBE, make.TRIANGLES)]
    for cloud in map(as_cloud, meshes):
        assert np.allclose(cloud.normals, (2 * make.CUBE - 1) / np.sqrt(3)) and cloud.colors is None
