"""Mesh files, as meshes and as clouds."""

import numpy as np
import pytest

from surfrec import SurfrecError, read_cloud, read_mesh


def volume(mesh):
    return np.linalg.det(mesh.vertices[mesh.faces]).sum() / 6


def test_cube(cube_file, write):
    mesh, cloud = read_mesh(write(*cube_file)), read_cloud(write(*cube_file))
    assert mesh.vertices.shape == (8, 3) and mesh.faces.shape == (12, 3) and mesh.faces.dtype == np.int32
    assert volume(mesh) == pytest.approx(1)
    assert np.allclose(cloud.normals, (2 * cloud.points - 1) / np.sqrt(3)) and cloud.unused is None


@pytest.mark.parametrize("suffix", ["glb", "3mf"])
def test_scene_parts_are_moved_into_place(suffix, write):
    trimesh = pytest.importorskip("trimesh")
    scene, box = trimesh.Scene(), trimesh.creation.box()
    scene.add_geometry(box, transform=np.diag([-2.0, 1, 1, 1]))
    scene.add_geometry(box, transform=trimesh.transformations.translation_matrix([5, 0, 0]))
    mesh = read_mesh(write(f"a.{suffix}", scene.export(file_type=suffix)))
    assert volume(mesh) == pytest.approx(3) and np.ptp(mesh.vertices[:, 0]) == 6.5
    assert mesh.units == {"glb": "m", "3mf": "mm"}[suffix]


def test_vtp(make, tmp_path):
    import pyvista

    pyvista.PolyData.from_regular_faces(make.CUBE, make.QUADS).save(tmp_path / "a.vtp")
    assert volume(read_mesh(tmp_path / "a.vtp")) == pytest.approx(1)


def test_unused_vertices_are_kept_and_marked(make, write):
    points = np.vstack([make.CUBE, [[np.nan, 0, 0], [9, 9, 9]]])
    path = write("a.ply", make.ply_mesh("ascii", make.QUADS, points))
    cloud = read_cloud(path)
    assert cloud.unused.tolist() == [False] * 8 + [True] and cloud.dropped == 1
    assert not cloud.normals[8].any() and "no face" in cloud.notes[0]
    assert np.isfinite(read_mesh(path).vertices).all()


@pytest.mark.parametrize(
    "ring, area",
    [([(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)], 3), ([(0, 0), (2, 1), (4, 0), (2, 3)], 4)],
)
def test_concave_polygon_is_covered_once(ring, area, write):
    contents = "".join(f"v {x} {y} 0\n" for x, y in ring) + "f " + " ".join(map(str, range(-len(ring), 0)))
    mesh = read_mesh(write("a.obj", contents))
    a, b, c = mesh.vertices[mesh.faces.T]
    areas = np.cross(b - a, c - a)[:, 2] / 2
    assert (areas > 0).all() and areas.sum() == area


def test_obj_oddities(write):
    contents = "# C:\\scans\\\n# units mm\nv 0 0 0 1\n\tv\t1,0 0 0\nv 0 1 \\\n0\nf -3 -2 -1 # one\n"
    contents += "v 0 0 1\nvn 1 0 0\nl 1 2\nf 1//1 3/1/1 -1\nusemtl fine\n"
    mesh = read_mesh(write("a.obj", contents))
    assert mesh.vertices.tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    assert mesh.faces.tolist() == [[0, 1, 2], [0, 2, 3]] and mesh.units == "mm"


def test_off_with_colours_before_normals(write):
    cloud = read_cloud(write("a.off", "NCOFF\n1 0 0\n1 2 3 10 20 30 255 0 -1 0\n"))
    assert cloud.normals.tolist() == [[0, -1, 0]] and cloud.colors.tolist() == [[10, 20, 30]]


def test_glb_colours_are_linear(make, write):
    trimesh = pytest.importorskip("trimesh")
    cube = trimesh.Trimesh(make.CUBE, make.TRIANGLES, vertex_colors=np.uint8([[0, 55, 255]] * 8))
    assert read_mesh(write("a.glb", cube.export(file_type="glb"))).colors.tolist() == [[0, 128, 255]] * 8


def test_triangle_strips(write):
    header = "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
    header += "element tristrips 1\nproperty list int int vertex_indices\nend_header\n"
    mesh = read_mesh(write("a.ply", header + "0 0 0\n1 0 0\n0 1 0\n1 1 0\n8 0 1 2 3 -1 3 1 0\n"))
    assert mesh.faces.tolist() == [[0, 1, 2], [2, 1, 3], [3, 1, 0]]


@pytest.mark.parametrize("fault", ["none", "normals", "winding"])
def test_the_sounder_of_stored_normals_and_faces_wins(fault, make, write):
    outward = (2 * make.CUBE - 1) / np.sqrt(3)
    tilted = (2 * make.CUBE - 1) * [0.6, 0.64, 0.48]
    faces = [face[::-1] if fault == "winding" and k % 2 else face for k, face in enumerate(make.QUADS)]
    vertices = make.text(np.hstack([make.CUBE, -tilted if fault == "normals" else tilted]))
    cloud = read_cloud(write("a.off", f"NOFF\n8 6 0\n{vertices}{make.text([4, *face] for face in faces)}"))
    assert np.allclose(cloud.normals, outward if fault == "normals" else tilted)
    assert bool(cloud.notes) == (fault != "none")


def test_stl_welds_equal_coordinates_only(make, write):
    contents = make.stl(binary=False).replace(b"vertex 0 0 0", b"vertex -0 0 0", 1)
    assert len(read_mesh(write("a.stl", contents)).vertices) == 8
    assert len(read_mesh(write("a.stl", contents.replace(b"-0", b"1e-12"))).vertices) == 9


def test_refusals(make, write):
    with pytest.raises(SurfrecError, match=r"a\.xyz: has no faces"):
        read_mesh(write("a.xyz", "1 2 3\n"))
    with pytest.raises(SurfrecError, match="not among its 8"):
        read_mesh(write("a.ply", make.ply_mesh("ascii", [[0, 1, 8]])))


def test_a_volume_mesh_gives_its_surface(tmp_path):
    import pyvista

    grid = pyvista.ImageData(dimensions=(4, 4, 4)).cast_to_unstructured_grid()
    grid.point_data["Temperature"] = grid.points[:, 0]
    grid.save(tmp_path / "a.vtu", binary=False)
    cloud = read_cloud(tmp_path / "a.vtu")
    assert cloud.unused.sum() == 8 and (cloud.attributes["temperature"] == cloud.points[:, 0]).all()
    assert read_mesh(tmp_path / "a.vtu").volume == pytest.approx(27)


def test_ascii_stl_whose_name_is_padded_with_zero_bytes(make, write):
    padded = make.stl(binary=False).replace(b"test\n", b"test\0\0\0\n")
    assert read_mesh(write("a.stl", padded)).volume == pytest.approx(1)
