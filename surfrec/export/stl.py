"""Binary STL. Its 80-byte header records the offset, the unit and as much of the name as fits."""

from typing import BinaryIO

import numpy as np

from surfrec.export.escape import comment_text
from surfrec.export.single import single_triangles
from surfrec.export.source import ROWS, Source


def write(file: BinaryIO, source: Source) -> None:
    words = ["surfrec"]  # never "solid", which announces an ASCII file
    if source.frame.offset:
        words.append(f"offset {source.frame.offset_text}")
    if source.frame.units:
        words.append(f"units {source.frame.units}")
    if source.name:
        words.append(f"name {comment_text(source.name)}")
    file.write(" ".join(words).encode("ascii")[:80].ljust(80))
    file.write(len(source.mesh.faces).to_bytes(4, "little"))

    buffer = np.zeros(ROWS, [("normal", "<f4", 3), ("corners", "V36"), ("spare", "<u2")])
    for faces, corners, normals in single_triangles(source):
        records = buffer[: len(faces)]
        records["normal"] = normals
        records["corners"] = corners.reshape(-1, 9).view("V36")[:, 0]
        file.write(records.data)
