"""VTK XML PolyData with raw appended arrays: double coordinates, colours, error and attributes."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from surfrec.io.write.escape import encodable, xml_text
from surfrec.io.write.output import MeshOutput

_TYPES = {"UInt8": "u1", "Int32": "<i4", "Int64": "<i8", "Float32": "<f4", "Float64": "<f8"}


def write(file: BinaryIO, output: MeshOutput) -> None:
    mesh, colors = output.mesh, output.mesh.colors
    points, faces = len(mesh.vertices), len(mesh.faces)
    blocks: list[tuple[int, str, Iterable[np.ndarray]]] = []

    def array(name: str, kind: str, rows: int, width: int, slices: Iterable[np.ndarray]) -> str:
        """The XML tag of a (rows, width) array, whose slices are queued for the end of the file."""
        offset = sum(8 + size for size, _, _ in blocks)
        blocks.append((rows * width * np.dtype(_TYPES[kind]).itemsize, _TYPES[kind], slices))
        return (
            f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{width}" '
            f'format="appended" offset="{offset}"/>'
        )

    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        "<PolyData><FieldData>",
    ]
    for key, text in (("name", output.name), ("units", output.coordinates.units), ("crs", output.crs)):
        if text:  # VTK stores a string as its byte values, ending in zero
            codes = " ".join(str(byte) for byte in encodable(text).encode() + b"\0")
            lines.append(
                f'<Array type="String" Name="{key}" NumberOfTuples="1" format="ascii">{codes}</Array>'
            )
    lines += ["</FieldData>", f'<Piece NumberOfPoints="{points}" NumberOfPolys="{faces}"><PointData>']
    if colors is not None:
        lines.append(array("colors", "UInt8", points, 3, (colors[rows] for rows in output.vertex_rows())))
    if mesh.error is not None:
        lines.append(array("error", "Float32", points, 1, map(output.error, output.vertex_rows())))
    for name, values in output.attributes().items():
        kind = "Float32" if values.dtype.kind == "f" else "Int32"
        lines.append(array(xml_text(name), kind, points, 1, map(values.__getitem__, output.vertex_rows())))
    ends = (3 * np.arange(rows.start + 1, rows.stop + 1) for rows in output.face_rows())
    lines += [
        "</PointData><Points>",
        array("Points", "Float64", points, 3, (placed for _, placed in output.vertices())),
        "</Points><Polys>",
        array("connectivity", "Int64", 3 * faces, 1, output.faces()),
        array("offsets", "Int64", faces, 1, ends),
        '</Polys></Piece></PolyData><AppendedData encoding="raw">_',
    ]
    file.write("\n".join(lines).encode())
    for size, dtype, slices in blocks:
        file.write(size.to_bytes(8, "little"))
        for values in slices:
            file.write(np.ascontiguousarray(values, dtype).data)
    file.write(b"\n</AppendedData></VTKFile>\n")
