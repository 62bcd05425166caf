"""STL, binary and ASCII. Corners with equal coordinates become one vertex."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.decoding import open_text
from surfrec.io.read.lines import blocks, opening_text, table
from surfrec.io.read.metadata.units import unit_named
from surfrec.io.read.polygons import weld
from surfrec.io.read.raw import Raw, Request, moved_back, require_indexable, require_room

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read(path: Path, request: Request) -> Iterator[Raw]:
    with open(path, "rb") as file:
        start = file.read(1024)
    count, room = int.from_bytes(start[80:84], "little"), path.stat().st_size - 84
    units = None
    # Binary files often start with "solid" too, so their exact size is the surer sign.
    if count * _FACET.itemsize != room and _opens_as_text(path):
        corners = _text_corners(path)
    else:
        require_room(count, "triangles", count * _FACET.itemsize, room)
        require_indexable(count)
        corners = np.fromfile(path, _FACET, count, offset=84)["corners"].reshape(-1, 3)
        if stated := re.search(rb"(?i)\bunits?[ =:]+([a-z-]+)", start[:80]):
            units = unit_named(stated[1].decode())
    if len(corners):
        firsts, index = weld(corners)
        offset = re.match(rb"surfrec offset (\S+) (\S+) (\S+) ", start[:80])
        yield moved_back(
            Raw(corners[firsts], units=units, faces=index.reshape(-1, 3)), offset.groups() if offset else None
        )


def _opens_as_text(path: Path) -> bool:
    text = opening_text(path, 1024).lower()
    # A binary file's header may say "solid". Zero bytes follow it, but they may also pad a text file's name.
    return bool(
        re.search(r"outer\s+loop", text) or ("\0" not in text and re.search(r"\b(solid|facet)\b", text))
    )


def _text_corners(path: Path) -> np.ndarray:
    """The (3 m, 3) corners of the m facets of an ASCII file."""
    parts, loops, ended = [np.empty((0, 3))], 0, False
    with open_text(path) as file:
        for block in blocks(file):
            text = block.lower()
            if "solid" in text:
                text = re.sub(r"solid.*", "solid", text)  # a name may hold any word
            found = re.findall(r"vertex[ \t]+(\S.*)", text)
            parts.append(table(found, 3, "vertices")[:, :3])
            loops += text.count("endloop")
            ended = "endsolid" in text or "end solid" in text or (ended and not found)
    corners = np.concatenate(parts)
    if len(corners) != 3 * loops:
        raise SurfrecError(f"is cut short or damaged: its {loops:,} facets have {len(corners):,} corners")
    if not ended:
        raise SurfrecError("is cut short: it has no 'endsolid' line")
    return corners
