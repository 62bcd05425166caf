"""Binary STL. Its 80-byte header records the offset, the unit and as much of the name as fits."""

from typing import BinaryIO

import numpy as np

from surfrec.io.write.escape import comment_text
from surfrec.io.write.meshes.single import single_triangles
from surfrec.io.write.output import ROWS, MeshOutput


def write(file: BinaryIO, output: MeshOutput) -> None:
    words = ["surfrec"]  # never "solid", which announces an ASCII file
    if output.coordinates.offset:
        words.append(f"offset {output.coordinates.offset_text}")
    if output.coordinates.units:
        words.append(f"units {output.coordinates.units}")
    if output.name:
        words.append(f"name {comment_text(output.name)}")
    file.write(" ".join(words).encode("ascii")[:80].ljust(80))
    file.write(len(output.mesh.faces).to_bytes(4, "little"))

    buffer = np.zeros(ROWS, [("normal", "<f4", 3), ("corners", "V36"), ("spare", "<u2")])
    for faces, corners, normals in single_triangles(output):
        records = buffer[: len(faces)]
        records["normal"] = normals
        records["corners"] = corners.reshape(-1, 9).view("V36")[:, 0]
        file.write(records.data)
