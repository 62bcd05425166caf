"""Geomview's OFF, with the prefixes ST, C and N for texture coordinates, colours and normals."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.decoding import open_text
from surfrec.io.read.lines import Lines, ragged, table
from surfrec.io.read.metadata.crs import commented_crs
from surfrec.io.read.metadata.units import commented_unit
from surfrec.io.read.polygons import spans, triangulate
from surfrec.io.read.raw import Raw, Request, require_room, whole_number


def count(path: Path) -> int:
    with open_text(path) as file:
        return _header(Lines(file, "#"), path)[1]


def _header(lines: Lines, path: Path) -> tuple[str, int, int]:
    """The letters before "OFF", the number of vertices and the number of faces."""
    line, prefix = lines.header_line().upper(), ""
    # The keyword is optional, and ModelNet's files have the counts right after it, as in OFF8 6 0.
    if keyword := re.match(r"([A-Z4]{0,6})OFF\s*", line):
        prefix, line = keyword[1], line[keyword.end() :] or lines.header_line()
    if "4" in prefix or line.startswith("BINARY"):
        raise SurfrecError("is a binary or four-dimensional OFF file; save it as plain OFF or PLY")
    if len(words := line.split()) not in (2, 3):
        raise SurfrecError(f"is not an OFF file: expected counts of vertices and faces, not {line[:40]!r}")
    vertices, faces = whole_number(words[0], "the vertex count"), whole_number(words[1], "the face count")
    require_room(vertices + faces, "vertices and faces", 6 * vertices + 2 * faces, path.stat().st_size)
    return prefix, vertices, faces


def read(path: Path, request: Request) -> Iterator[Raw]:
    with open_text(path) as file:
        lines = Lines(file, "#")
        prefix, vertex_count, face_count = _header(lines, path)
        if not vertex_count:
            return
        start = 6 if "N" in prefix else 3
        parts = [table(run, start, "vertices") for run in lines.runs(vertex_count, "vertices")]
        width = min(part.shape[1] for part in parts)
        rows = np.concatenate([part[:, :width] for part in parts])
        corners, sizes = [], []
        for run in lines.runs(face_count, "faces"):
            numbers, widths = ragged(run, "faces")
            starts = np.cumsum(widths) - widths
            if not ((numbers[starts] >= 0) & (numbers[starts] < widths)).all():
                raise SurfrecError("is cut short or damaged: a face has fewer corners than it claims")
            sizes.append(numbers[starts].astype(np.int64))
            corners.append(numbers[spans(starts + 1, sizes[-1])])
    with open(path, "rb") as tail:  # surfrec writes its comments at the end
        tail.seek(max(0, path.stat().st_size - 20_000))
        units = commented_unit(comments := tail.read().decode(file.encoding, "replace"))
    points, normals = rows[:, :3], rows[:, 3:6] if start == 6 else None
    colors = rows[:, start : start + 3] if "C" in prefix and width >= start + 3 else None
    # The format puts normals before colours, but MeshLab writes red, green, blue and alpha first.
    if "NC" in prefix and width >= 10 and (rows[:, 3:7] >= 0).all() and (rows[:, 6] > 1).all():
        normals, colors = rows[:, 7:10], rows[:, 3:6]
    faces = triangulate(points, np.concatenate(corners), np.concatenate(sizes)) if corners else None
    yield Raw(points, normals, colors, units=units, crs=commented_crs(comments), faces=faces)
