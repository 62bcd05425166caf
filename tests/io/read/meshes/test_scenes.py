"""GLB and 3MF: parts of their specifications that are easy to miss."""

import io
import json
import struct
import zipfile

import numpy as np
import pytest
from synthetic import sphere

from surfrec import SurfrecError, read_cloud, read_mesh

POINTS = sphere(100).round(5)


def glb(accessor, data, views, **top):
    document = {
        "asset": {"version": "2.0"}, "scenes": [{"nodes": [0]}], "nodes": [{"mesh": 0, "scale": [2, 2, 2]}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "mode": 0}]}],
        "accessors": [{"type": "VEC3", "count": 100, **accessor}], "buffers": [{"byteLength": len(data)}],
        "bufferViews": [{"buffer": 0, **view} for view in views], **top,
    }  # fmt: skip
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    head = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + len(data), len(text), b"JSON")
    return head + text + struct.pack("<I4s", len(data), b"BIN\0") + data


@pytest.mark.parametrize("code, kind", [(5120, "i1"), (5121, "u1"), (5122, "<i2"), (5123, "<u2")])
def test_gltf_normalised_positions(code, kind, write):
    top = np.iinfo(np.dtype(kind)).max
    rows = np.rint(top * np.c_[abs(POINTS) if "u" in kind else POINTS, np.zeros(100)]).astype(kind)
    accessor = {"bufferView": 0, "componentType": code, "normalized": True}
    data = glb(accessor, rows.tobytes(), [{"byteLength": rows.nbytes, "byteStride": rows.strides[0]}])
    assert read_cloud(write("a.glb", data)).points == pytest.approx(2 * (rows[:, :3] / top), abs=1e-6)


def test_gltf_sparse_positions(write):
    sparse = {"count": 1, "indices": {"bufferView": 1, "componentType": 5125}, "values": {"bufferView": 2}}
    views = [{"byteOffset": at, "byteLength": size} for at, size in ((0, 1200), (1200, 4), (1204, 12))]
    data = np.float32(POINTS).tobytes() + struct.pack("<I3f", 7, 4, 5, 6)
    cloud = read_cloud(
        write("a.glb", glb({"bufferView": 0, "componentType": 5126, "sparse": sparse}, data, views))
    )
    assert cloud.points == pytest.approx(2 * np.vstack([POINTS[:7], [4, 5, 6], POINTS[8:]]), abs=1e-6)


@pytest.mark.parametrize(
    "key, name, word",
    [
        ("extensionsRequired", "KHR_draco_mesh_compression", "Draco"),
        ("extensionsRequired", "EXT_meshopt_compression", "meshopt"),
        ("extensionsRequired", "ACME_bending", "ACME_bending"),
        ("extensionsUsed", "EXT_mesh_gpu_instancing", "instancing"),
    ],
)
def test_gltf_extensions_that_change_the_shape_are_refused(key, name, word, write):
    with pytest.raises(SurfrecError, match=word):
        read_cloud(
            write("a.glb", glb({"componentType": 5126}, bytes(8), [{"byteLength": 8}], **{key: [name]}))
        )


def threemf(make, build, required="p"):
    def model(body, unit="millimeter"):
        return (
            f'<model xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02" unit="{unit}" '
            'xmlns:p="http://schemas.microsoft.com/3dmanufacturing/production/2015/06" '
            'xmlns:b="http://schemas.microsoft.com/3dmanufacturing/beamlattice/2017/02" '
            f'requiredextensions="{required}">{body}</model>'
        )

    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in make.CUBE)
    triangles = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in make.TRIANGLES)
    cube = f'<object id="1"><mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh>'
    mirror = '<component objectid="1" p:path="/3D/cube.model" transform="-2 0 0 0 1 0 0 0 1 0 0 0"/>'
    own = f'<resources><object id="1"><components>{mirror}</components></object></resources>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("3D/3dmodel.model", model(f"{own}<build>{build}</build>"))
        archive.writestr("3D/cube.model", model(f"<resources>{cube}</object></resources><build/>"))
    return stream.getvalue()


def test_3mf_objects_in_other_parts(make, write):
    build = (
        '<item objectid="1" transform="1 0 0 0 1 0 0 0 1 0 5 0"/><item objectid="1" p:path="/3D/cube.model"/>'
    )
    mesh = read_mesh(write("a.3mf", threemf(make, build)))
    assert (mesh.vertices == np.vstack([make.CUBE * [-2, 1, 1] + [0, 5, 0], make.CUBE])).all()
    assert mesh.volume == pytest.approx(3) and mesh.units == "mm"
    with pytest.raises(SurfrecError, match="beamlattice"):
        read_mesh(write("b.3mf", threemf(make, build, "p b")))
