"""Each format gives back what was written to it."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from surfrec import SurfrecError, read_cloud
from surfrec.io.read.scans.lzf import decompress


def test_round_trip(cloud_file, make, write):
    data, cloud = make.scan(), read_cloud(write(*cloud_file))
    assert cloud.points.dtype == np.float64 and np.array_equal(cloud.points, data.points)
    assert cloud.colors.dtype == np.uint8 and np.array_equal(cloud.colors, data.colors)
    if not cloud_file[0].endswith((".pts", ".ptx")):
        assert cloud.normals.dtype == np.float32 and np.allclose(cloud.normals, data.normals, atol=1e-6)
    assert (cloud.viewpoints is not None) == cloud_file[0].endswith(".ptx")


def test_binary_ply_needs_only_numpy(make, write):
    path = write("a.ply", make.ply_cloud(make.scan(), "binary_little_endian"))
    code = "import sys, surfrec; surfrec.read_cloud(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert "numpy" in modules and not {"scipy", "numba", "trimesh", "laspy", "pyvista"} & set(modules)


def test_contents_outrank_the_suffix(make, write):
    data = make.scan()
    assert np.array_equal(
        read_cloud(write("a.txt", make.ply_cloud(data, "binary_big_endian"))).points, data.points
    )


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_binary_ply_whose_data_starts_with_a_line_feed(end, write):
    lines = [b"ply", b"format binary_little_endian 1.0", b"comment end_header caf\xe9", b"element vertex 1"]
    lines += [b"property uchar " + axis for axis in (b"x", b"y", b"z")]
    assert read_cloud(write("a.ply", end.join([*lines, b"end_header", b"\n\r\n"]))).points.tolist() == [
        [10, 13, 10]
    ]


def test_organised_pcd_drops_nan_and_sees_from_the_origin(make, write):
    data = make.scan()
    data.points[::4] = np.nan
    cloud = read_cloud(write("a.pcd", make.pcd(data, "binary", shape=(10, 6))))
    assert cloud.dropped == 15 and cloud.viewpoints.tolist() == [[0, 0, 0]] and cloud.scans is None
    assert np.array_equal(cloud.colors, np.delete(data.colors, np.s_[::4], axis=0))


def test_pcd_viewpoint(make, write):
    cloud = read_cloud(write("a.pcd", make.pcd(make.scan(), "ascii", viewpoint="1 2 3 1 0 0 0")))
    assert cloud.viewpoints.tolist() == [[1, 2, 3]]


def test_lzf_repeats():
    assert decompress(b"\x01ab\x20\x01\xe0\x03\x00", 17).tobytes() == b"ababa" + b"a" * 12
    with pytest.raises(SurfrecError):
        decompress(b"\x01ab\x20\x02", 5)  # reaches back before the start


@pytest.mark.parametrize(
    "compress, version, scale", [(False, "1.2", 1), (True, "1.4", 256), (True, "1.2", 257)]
)
def test_las_colours_and_classes(compress, version, scale, make, write):
    if compress:
        pytest.importorskip("lazrs")
    data, classes = make.scan(), np.arange(60) % 3 + 1
    cloud = read_cloud(write("a.las", make.las(data, compress, version, classes, scale)), classes=[1, 3])
    assert np.array_equal(cloud.points, data.points[classes != 2])
    assert np.array_equal(cloud.colors, data.colors[classes != 2])
    assert cloud.notes == ("left out 20 points of other classes",)


def test_las_units_and_empty_colours(make, write):
    from laspy.vlrs.known import WktCoordinateSystemVlr

    wkt = 'COMPD_CS["",PROJCS["",GEOGCS["",UNIT["degree",0.017]],UNIT["metre",1]],'
    wkt += 'VERT_CS["",UNIT["foot",0.3048]]]'
    contents = make.las(make.scan(), version="1.4", color_scale=0, records=[WktCoordinateSystemVlr(wkt)])
    cloud = read_cloud(write("a.las", contents))
    assert cloud.units == "m" and "z is in ft" in cloud.notes[0] and cloud.colors is None


def test_class_filter_that_leaves_nothing(make, write):
    with pytest.raises(SurfrecError, match=r"a\.las: has no points of class 9, only 2"):
        read_cloud(write("a.las", make.las(make.scan(), classes=np.full(60, 2))), classes=[9])
    with pytest.raises(SurfrecError, match="no point classes"):
        read_cloud(write("a.xyz", "1 2 3"), classes=[2])


def test_e57_poses(make, tmp_path):
    import pye57

    data, turn, shift = make.scan(), Rotation.from_rotvec([0.3, -0.5, 1]), np.array([5e5, 4e6, 100])
    fields = dict(zip(["cartesianX", "cartesianY", "cartesianZ"], data.points.T, strict=True))
    fields |= zip(["colorRed", "colorGreen", "colorBlue"], data.colors.T, strict=True)
    fields["cartesianInvalidState"] = np.int8(np.arange(60) == 59)
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        file.write_scan_raw(fields)
        file.write_scan_raw(fields, rotation=np.roll(turn.as_quat(), 1), translation=shift)
    cloud, kept = read_cloud(tmp_path / "a.e57"), data.points[:59]
    assert np.allclose(cloud.points, np.vstack([kept, turn.apply(kept) + shift]), rtol=0, atol=1e-6)
    assert np.array_equal(cloud.colors[59:], data.colors[:59]) and cloud.dropped == 2 and cloud.units == "m"
    assert np.array_equal(cloud.viewpoints[cloud.scans[[0, -1]]], [[np.nan] * 3, shift], equal_nan=True)


def test_ptx_poses_and_missing_returns(write):
    axes, rays = "1 0 0\n0 1 0\n0 0 1\n", "1 0 0 0.5 9 8 7\n0 0 0 0.5\n0 2 1 0.5 6 5 4\n"
    still = f"3\n1\n0 0 0\n{axes}1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n{rays}"
    turned = f"1\n3\n10 20 30\n{axes}0 1 0 0\n-1 0 0 0\n0 0 1 0\n10 20 30 1\n{rays}"
    cloud = read_cloud(write("a.ptx", still + turned))
    assert cloud.points.tolist() == [[1, 0, 0], [0, 2, 1], [10, 21, 30], [8, 20, 31]] and cloud.dropped == 2
    assert cloud.viewpoints[cloud.scans].tolist() == [[0, 0, 0]] * 2 + [[10, 20, 30]] * 2
    assert cloud.colors.tolist() == [[9, 8, 7], [6, 5, 4]] * 2


def test_ptx_already_in_map_coordinates_has_no_scanner(make, write):
    header = "2\n1\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n" + make.text(np.eye(4))
    assert read_cloud(write("a.ptx", header + "600000 800000 1 0\n600009 800005 2 0\n")).viewpoints is None


def test_conf_places_range_scans(write):
    header = "ply\nformat ascii 1.0\nelement vertex 2\nproperty float x\nproperty float y\nproperty float z\n"
    write("a.ply", header + "element range_grid 1\nproperty list uchar int i\nend_header\n1 0 0\n-1 0 0\n0\n")
    cloud = read_cloud(write("a.conf", "camera 0 0 0 0 0 0 1\nbmesh a.ply 0 5 0 0 -1 0 1\n"))
    assert np.allclose(cloud.points, [[0, 5, -1], [0, 5, 1]])
    assert np.allclose(cloud.viewpoints, [[200, 5, 0]])
    with pytest.raises(SurfrecError, match=r"b\.conf.*gone\.ply: no such file"):
        read_cloud(write("b.conf", "bmesh gone.ply 0 0 0 0 0 0 1\n"))


def test_matlab(make, write):
    data = make.scan()
    cloud = read_cloud(
        write("a.mat", make.saved(savemat, {"scan": {"dsites": data.points.T, "normals": data.normals}}))
    )
    assert np.array_equal(cloud.points, data.points) and np.allclose(cloud.normals, data.normals)
    cloud = read_cloud(
        write("b.mat", make.saved(savemat, {"dsites": data.points[:, :2], "rhs": data.points[:, 2]}))
    )
    assert np.array_equal(cloud.points, data.points) and cloud.heights


def test_numpy_layouts(make, write):
    points = make.scan().points
    for array in (points.T, points.reshape(6, 10, 3), np.rec.fromarrays(points.T, names="X,Y,Z")):
        assert np.array_equal(read_cloud(write("a.npy", make.saved(np.save, array))).points, points)
    with pytest.raises(SurfrecError, match="pickled"):
        read_cloud(write("a.npy", make.saved(np.save, points.astype(object))))
    with pytest.raises(SurfrecError, match="one named 'points'"):
        read_cloud(write("a.npz", make.saved(np.savez, first=points, second=points)))


def test_public_files_have_their_stated_counts(public_data):
    with open(public_data / "SOURCES.tsv") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["path"].startswith("formats/")]
    assert rows
    pytest.importorskip("lazrs")
    for row in rows:
        assert len(read_cloud(public_data / row["path"]).points) == int(row["vertex_count"]), row["path"]


def test_stanford_scans_align_with_the_bunny_and_face_their_scanners(public_data):
    scans = read_cloud(public_data / "stanford/scans/bun.conf")
    bunny = read_cloud(public_data / "stanford/bun_zipper.ply")
    assert len(scans.viewpoints) == 10 and bunny.unused.sum() == 1113
    points, numbers = scans.points[::20], scans.scans[::20]
    gaps, nearest = KDTree(bunny.points[~bunny.unused]).query(points)
    facing = ((scans.viewpoints[numbers] - points) * bunny.normals[~bunny.unused][nearest]).sum(1) > 0
    for number in range(10):
        assert np.median(gaps[numbers == number]) < 1e-3  # the bunny's own spacing
        assert facing[numbers == number].mean() > 0.99
