"""COLMAP's `points3D`, as text or binary. Each point ends in the list of images that see it."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.decoding import open_text
from surfrec.io.read.lines import blocks, table
from surfrec.io.read.raw import BLOCK_ROWS, Raw, Request, require_room

_POINT = np.dtype([("id", "<u8"), ("xyz", "<f8", 3), ("rgb", "u1", 3), ("error", "<f8"), ("views", "<u8")])
_VIEW_BYTES = 8


def read(path: Path, request: Request) -> Iterator[Raw]:
    yield from _binary(path) if path.suffix.lower() == ".bin" else _text(path)


def _text(path: Path) -> Iterator[Raw]:
    with open_text(path) as file:
        for text in blocks(file):
            lines = (line.split(None, 8)[:8] for line in text.split("\n"))
            rows = table([" ".join(words) for words in lines if words and words[0][0] != "#"], 8, "points")
            yield _block(rows[:, 1:4], rows[:, 4:7], rows[:, 7])


def _binary(path: Path) -> Iterator[Raw]:
    size, damaged = path.stat().st_size, SurfrecError("is cut short or damaged, or is not COLMAP's points3D")
    with open(path, "rb") as file:
        count = int.from_bytes(file.read(8), "little")
        require_room(count, "points", count * _POINT.itemsize, size - 8)
        for start in range(0, count, BLOCK_ROWS):
            records = []
            for _ in range(min(BLOCK_ROWS, count - start)):
                if len(record := file.read(_POINT.itemsize)) < _POINT.itemsize:
                    raise damaged
                file.seek(min(_VIEW_BYTES * struct.unpack("<Q", record[-8:])[0], size), 1)
                records.append(record)
            rows = np.frombuffer(b"".join(records), _POINT)
            yield _block(rows["xyz"], rows["rgb"], rows["error"])
        if file.tell() != size:
            raise damaged


def _block(points: np.ndarray, colors: np.ndarray, errors: np.ndarray) -> Raw:
    return Raw(
        points, colors=colors.astype(np.uint8), attributes={"reprojection_error": errors.astype(np.float32)}
    )
