"""Binary PLY with double coordinates, colours, per-vertex error and attributes."""

from typing import BinaryIO

import numpy as np

from surfrec.io.write.escape import comment_text
from surfrec.io.write.output import ROWS, MeshOutput


def write(file: BinaryIO, output: MeshOutput) -> None:
    mesh = output.mesh
    header = ["ply", "format binary_little_endian 1.0", *(f"comment {line}" for line in output.comments())]
    header += [f"element vertex {len(mesh.vertices)}", *(f"property double {axis}" for axis in "xyz")]
    # Rows are packed without alignment. NumPy copies such fields fastest as opaque bytes.
    fields = [("xyz", "V24")]
    if mesh.colors is not None:
        header += [f"property uchar {channel}" for channel in ("red", "green", "blue")]
        fields.append(("rgb", "V3"))
    if mesh.error is not None:
        header.append("property float error")
        fields.append(("error", "<f4"))
    attributes = output.attributes()
    for number, (name, values) in enumerate(attributes.items()):
        kind, code = ("float", "<f4") if values.dtype.kind == "f" else ("int", "<i4")
        header.append(f"property {kind} {comment_text(name).replace(' ', '%20')}")
        fields.append((f"attribute{number}", code))
    index = "int" if len(mesh.vertices) <= 2**31 else "uint"
    header += [f"element face {len(mesh.faces)}", f"property list uchar {index} vertex_indices"]
    file.write("\n".join([*header, "end_header", ""]).encode("ascii"))

    buffer = np.empty(ROWS, fields)
    for rows, points in output.vertices():
        records = buffer[: len(points)]
        records["xyz"] = _opaque(points, "<f8")
        if mesh.colors is not None:
            records["rgb"] = _opaque(mesh.colors[rows], "u1")
        if mesh.error is not None:
            records["error"] = output.error(rows)
        for number, values in enumerate(attributes.values()):
            records[f"attribute{number}"] = values[rows]
        file.write(records.data)

    buffer = np.empty(ROWS, [("count", "u1"), ("corners", "V12")])
    buffer["count"] = 3
    for faces in output.faces():
        records = buffer[: len(faces)]
        records["corners"] = _opaque(faces, "<i4" if index == "int" else "<u4")
        file.write(records.data)


def _opaque(rows: np.ndarray, dtype: str) -> np.ndarray:
    """A (k, 3) array as (k,) items of raw bytes."""
    rows = np.ascontiguousarray(rows, dtype)
    return rows.view(f"V{3 * rows.itemsize}")[:, 0]
