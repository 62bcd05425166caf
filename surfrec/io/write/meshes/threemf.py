"""3MF (core specification): a zipped XML mesh that states its unit."""

import zipfile
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from surfrec.check import topology
from surfrec.io.write.escape import xml_text
from surfrec.io.write.meshes.single import single_triangles
from surfrec.io.write.output import MeshOutput, text_rows

_UNITS = {"um": "micron", "mm": "millimeter", "cm": "centimeter", "m": "meter", "in": "inch", "ft": "foot"}
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_MODEL = "3D/3dmodel.model"
_PACKAGE = {
    "[Content_Types].xml": (
        '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>'
        "</Types>"
    ),
    "_rels/.rels": (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="rel0" Target="/{_MODEL}" '
        'Type="http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"/>'
        "</Relationships>"
    ),
}


def write(file: BinaryIO, output: MeshOutput) -> None:
    # Some readers lack ZIP64, so it is used only when the XML might pass 2 GB.
    large = 80 * (len(output.mesh.vertices) + len(output.mesh.faces)) >= 2**31
    # Members opened by name carry a fixed date, so the same mesh gives the same bytes.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, text in _PACKAGE.items():
            with archive.open(name, "w") as member:
                member.write((_XML + text).encode())
        with archive.open(_MODEL, "w", force_zip64=large) as member:
            for piece in _model(output):
                member.write(piece)


def _model(output: MeshOutput) -> Iterator[bytes]:
    if not topology(*output.arrays()).watertight:
        # An open mesh is still written as type="model". PrusaSlicer refuses the proper type, "surface".
        output.notes.append("the mesh is not watertight, so a slicer will have to repair it")
    name = xml_text(output.name or "surface")
    lines = [
        f'{_XML}<model unit="{_UNITS[output.coordinates.units or "mm"]}" xmlns:surfrec="urn:surfrec" '
        'xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">',
        '<metadata name="Application">surfrec</metadata>',
        f'<metadata name="Title">{name}</metadata>',
    ]
    if output.coordinates.offset:
        lines.append(f'<metadata name="surfrec:offset">{output.coordinates.offset_text}</metadata>')
    if output.crs:
        lines.append(f'<metadata name="surfrec:crs">{xml_text(output.crs)}</metadata>')
    lines.append(f'<resources><object id="1" type="model" name="{name}"><mesh><vertices>\n')
    yield "\n".join(lines).encode()
    for _, points in output.vertices():
        with np.errstate(over="ignore"):  # single_triangles reports an overflow below
            rounded = points.astype(np.float32)
        yield text_rows('<vertex x="%.9g" y="%.9g" z="%.9g"/>\n', rounded)
    yield b"</vertices><triangles>\n"
    for faces, _, _ in single_triangles(output):
        yield text_rows('<triangle v1="%d" v2="%d" v3="%d"/>\n', faces)
    yield b'</triangles></mesh></object></resources><build><item objectid="1"/></build></model>\n'
