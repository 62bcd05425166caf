"""Wavefront OBJ: `v` with optional colours, `vn` and `f`. Everything else is passed over."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.decoding import open_text
from surfrec.io.read.lines import blocks, ragged, table
from surfrec.io.read.metadata.crs import commented_crs
from surfrec.io.read.metadata.units import commented_unit
from surfrec.io.read.polygons import triangulate
from surfrec.io.read.raw import Raw, Request


def read(path: Path, request: Request) -> Iterator[Raw]:
    vertices, normals, corners, sizes, normal_corners = [], [], [], [], []
    totals = {"v": 0, "vn": 0}
    units = crs = None
    for text in _statements(path):
        if not totals["v"]:
            units = units or commented_unit(text[:2000])
            crs = crs or commented_crs(text[:20_000])
        lines: dict[str, list[str]] = defaultdict(list)
        before = []  # how many vertices and normals precede each face, for negative indices
        text = re.sub("#.*", "", text).replace("\t", " ")
        for key, run in groupby(map(str.strip, text.split("\n")), lambda line: line[:2]):
            if (kind := key.rstrip().lower()) in ("v", "vn", "f"):
                rests = [line[2:] or "(nothing)" for line in run]
                lines[kind] += rests
                if kind == "f":
                    before.append((totals["v"], totals["vn"], len(rests)))
                else:
                    totals[kind] += len(rests)
        if lines["v"]:
            vertices.append(table(lines["v"], 3, "vertices"))
        normals.append(table(lines["vn"], 3, "normals")[:, :3])
        if lines["f"]:
            indices, counts = _corners(lines["f"])
            runs = np.array(before)
            known = np.repeat(np.repeat(runs[:, :2], runs[:, 2], axis=0), counts, axis=0)
            indices = np.where(indices < 0, indices + known, indices - 1)
            corners.append(indices[:, 0])
            normal_corners.append(indices[:, 1])
            sizes.append(counts)
    if not vertices:
        return
    width = 6 if min(part.shape[1] for part in vertices) >= 6 else 3
    rows = np.concatenate([part[:, :width] for part in vertices])
    points, listed = rows[:, :3], np.concatenate(normals)
    stored = listed if len(listed) == len(points) else None
    faces = triangulate(points, np.concatenate(corners), np.concatenate(sizes)) if corners else None
    notes: tuple[str, ...] = ()
    if faces is not None:
        chosen = np.concatenate(normal_corners)
        if (valid := (chosen >= 0) & (chosen < len(listed))).any():
            owners, picked = np.concatenate(corners)[valid].astype(int), listed[chosen[valid].astype(int)]
            stored = np.column_stack([np.bincount(owners, axis, len(points)) for axis in picked.T])
            if (picked != picked[_first_of(owners, len(points))]).any():
                stored = None  # a vertex has several normals, so compute its one from the faces
    elif len(listed) and stored is None:
        notes = (f"ignored its {len(listed):,} normals, which do not pair with its {len(points):,} vertices",)
    yield Raw(
        points, stored, rows[:, 3:] if width == 6 else None, units=units, notes=notes, crs=crs, faces=faces
    )


def _first_of(owners: np.ndarray, count: int) -> np.ndarray:
    """For (c,) corners on the vertices `owners`, a corner of the same vertex that stands for all of them."""
    one = np.zeros(count, np.int64)
    one[owners] = np.arange(len(owners))
    return one[owners]


def _statements(path: Path) -> Iterator[str]:
    """Blocks of text with the lines that a backslash continues joined."""
    with open_text(path) as file:
        carried = ""
        for block in blocks(file):
            text, carried = carried + block, ""
            if "\\" in text:
                text = re.sub(r"(?<=[\d \t])\\[ \t]*\n", " ", re.sub(r"(?m)(#.*)\\[ \t]*$", r"\1", text))
                if text.endswith("\\"):
                    text, _, carried = (text + " ").rpartition("\n")
                    carried += "\n"
            yield text


def _corners(lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The (c, 2) vertex and normal number of each corner (0 for none), and each face's number of corners."""
    text = "\n".join(lines).replace("//", "/0/")
    width = lines[0].split()[0].count("/") + 1
    words = len(text.split())
    if text.count("/") != words * (width - 1) or re.search(r"/(\s|$)|(^|\s)/", text):
        width = 3
        text = re.sub(r"\S+", lambda corner: _padded(corner[0]), text)
    values, sizes = ragged(text.replace("/", " ").split("\n"), "faces")
    if len(values) != words * width or (sizes % width).any():
        raise SurfrecError("is damaged: a face's corners are not written as v, v/vt, v//vn or v/vt/vn")
    values = values.reshape(-1, width)
    return np.column_stack([values[:, 0], values[:, 2] if width > 2 else np.zeros(words)]), sizes // width


def _padded(corner: str) -> str:
    return "/".join(part or "0" for part in [*corner.split("/"), "", ""][:3])
