"""Binary glTF 2.0. The offset and the coordinate system, if any, are in the node's `extras`."""

import json
import struct
from typing import Any, BinaryIO

import numpy as np

from surfrec.errors import LocatedError
from surfrec.io.write.escape import encodable
from surfrec.io.write.meshes.single import single_triangles
from surfrec.io.write.output import MeshOutput

_FLOAT, _UNSIGNED_INT = 5126, 5125
_VERTEX_BUFFER, _INDEX_BUFFER = 34962, 34963


def write(file: BinaryIO, output: MeshOutput) -> None:
    colors = output.mesh.colors
    document = _document(output)
    text = json.dumps(document, separators=(",", ":")).encode("ascii")
    text += b" " * (-len(text) % 4)
    size = document["buffers"][0]["byteLength"]
    if (total := 28 + len(text) + size) >= 2**32:
        raise LocatedError(f"{output.path}: cannot write: GLB holds at most 4 GB; use PLY, or decimate")
    file.write(struct.pack("<4sIII4s", b"glTF", 2, total, len(text), b"JSON") + text)
    file.write(struct.pack("<I4s", size, b"BIN\0"))
    for faces, _, _ in single_triangles(output):
        file.write(faces.astype("<u4").tobytes())
    for _, points in output.vertices():
        file.write(points.astype("<f4").tobytes())
    if colors is not None:
        # Scanners store sRGB, but glTF's vertex colours are linear.
        shade = np.arange(256) / 255
        linear = np.where(shade <= 0.04045, shade / 12.92, ((shade + 0.055) / 1.055) ** 2.4).astype("<f4")
        for rows in output.vertex_rows():
            file.write(linear[colors[rows]].tobytes())


def _document(output: MeshOutput) -> dict[str, Any]:
    """The file's JSON part. The binary part that it describes holds faces, vertices and then colours."""
    mesh = output.mesh
    with np.errstate(over="ignore"):
        low, high = (corner.astype(np.float32).tolist() for corner in output.bounds())
    triples = {"componentType": _FLOAT, "type": "VEC3", "count": len(mesh.vertices)}
    accessors: list[dict[str, Any]] = [
        {"componentType": _UNSIGNED_INT, "type": "SCALAR", "count": 3 * len(mesh.faces)},
        {**triples, "min": low, "max": high},
    ]
    attributes = {"POSITION": 1}
    if mesh.colors is not None:
        accessors.append(triples)
        attributes["COLOR_0"] = 2
    views, size = [], 0
    for index, accessor in enumerate(accessors):
        accessor["bufferView"] = index
        length, target = (
            (12 * len(mesh.vertices), _VERTEX_BUFFER) if index else (12 * len(mesh.faces), _INDEX_BUFFER)
        )
        views.append({"buffer": 0, "byteOffset": size, "byteLength": length, "target": target})
        size += length
    name = encodable(output.name or "surface")
    node: dict[str, Any] = {"mesh": 0, "name": name}
    if output.coordinates.offset:
        node["extras"] = {"offset": output.coordinates.offset}
    if output.crs:
        node.setdefault("extras", {})["crs"] = encodable(output.crs)
    return {
        "asset": {"version": "2.0", "generator": "surfrec"},
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [node],
        "meshes": [{"name": name, "primitives": [{"attributes": attributes, "indices": 0, "material": 0}]}],
        # Without a material of its own, a mesh is drawn as one-sided metal.
        "materials": [{"pbrMetallicRoughness": {"metallicFactor": 0}, "doubleSided": True}],
        "accessors": accessors,
        "bufferViews": views,
        "buffers": [{"byteLength": size}],
    }
