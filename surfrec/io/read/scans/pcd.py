"""The Point Cloud Library's PCD: ascii, binary and binary_compressed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import lzf
import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.decoding import open_text
from surfrec.io.read.lines import Lines, header_text, table
from surfrec.io.read.metadata.columns import from_columns, named_roles, with_attributes
from surfrec.io.read.raw import BLOCK_ROWS, Raw, Request, require_indexable, require_room, whole_number

_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}
_MAX_RECORD_BYTES = 1 << 20
_BEST_LZF_RATIO = 88  # three bytes of LZF expand to at most 264


@dataclass(frozen=True)
class _Header:
    """The name, type and number of values of each field. The data starts after `size` bytes."""

    names: list[str]
    types: list[np.dtype]
    counts: list[int]
    points: int
    viewpoints: np.ndarray | None
    encoding: str
    size: int

    @property
    def offsets(self) -> list[int]:
        """Where each field starts in a binary record, and last the record's size."""
        return [0, *accumulate(t.itemsize * n for t, n in zip(self.types, self.counts, strict=True))]


def _header(path: Path) -> _Header:
    text = header_text(path, rb"(?i)DATA\s+binary")
    if not (end := re.search(r"(?im)(?:^|\r)[ \t]*DATA[ \t]+(\w+)[ \t]*(\r\n|\n|\r|\Z)", text)):
        raise SurfrecError("is cut short, or is not a PCD file: its header has no DATA line")
    lines = (line.partition("#")[0].split() for line in re.split("[\r\n]", text[: end.start()].lower()))
    entries = {words[0]: words[1:] for words in lines if len(words) > 1}
    names = entries.get("fields") or entries.get("columns", [])
    kinds, sizes = entries.get("type", ["f"] * len(names)), entries.get("size", ["4"] * len(names))
    counts = [whole_number(word, "COUNT") for word in entries.get("count", ["1"] * len(names))]
    codes = [kind + size for kind, size in zip(kinds, sizes, strict=False)]
    if not len(names) == len(kinds) == len(sizes) == len(counts) or not _TYPES.issuperset(codes):
        raise SurfrecError("has a damaged header: FIELDS, SIZE, TYPE and COUNT do not agree")
    width, height = (whole_number(entries.get(key, ["1"])[0], key.upper()) for key in ("width", "height"))
    points = whole_number(entries["points"][0], "POINTS") if "points" in entries else width * height
    pose = table([" ".join(entries.get("viewpoint", ["0 0 0 1 0 0 0"]))], 7, "VIEWPOINT values")[0, :7]
    # Every file has a VIEWPOINT line, so the default one is believed only for an organised cloud.
    located = min(width, height) > 1 or (pose != [1 if k == 3 else 0 for k in range(7)]).any()
    types = [np.dtype("<" + code) for code in codes]
    header = _Header(
        names, types, counts, points, pose[None, :3] if located else None, end[1].lower(), end.end()
    )
    least = {"ascii": 2 * sum(counts), "binary": header.offsets[-1], "binary_compressed": 0}
    if header.encoding not in least:
        raise SurfrecError(f"has the unknown encoding DATA {header.encoding[:30]}")
    if header.offsets[-1] > _MAX_RECORD_BYTES:
        raise SurfrecError(f"claims {header.offsets[-1]:,} bytes a point; the limit is {_MAX_RECORD_BYTES:,}")
    room = path.stat().st_size - header.size + (header.encoding == "ascii")
    require_room(points, "points", points * least[header.encoding], room)
    return header


def count(path: Path) -> int:
    return _header(path).points


def read(path: Path, request: Request) -> Iterator[Raw]:
    header = _header(path)
    names = [name if count else "" for name, count in zip(header.names, header.counts, strict=True)]
    roles = named_roles(names)
    if "x" not in roles:
        raise SurfrecError(f"has no x, y and z among its FIELDS {names[:12]}")
    if request.whole:
        require_indexable(header.points)
    types = [kind if count == 1 else None for kind, count in zip(header.types, header.counts, strict=True)]
    roles = with_attributes(roles, names, types)
    packed = next((i for i, name in enumerate(names) if name in ("rgb", "rgba")), None)
    used = [*roles.values()]
    if packed is not None and header.types[packed].itemsize == 4:
        used.append(packed)
    parse = {"ascii": _ascii, "binary": _binary, "binary_compressed": _compressed}[header.encoding]
    for columns in parse(path, header, used) if header.points else ():
        raw = from_columns(columns, roles, viewpoints=header.viewpoints)
        if packed in columns:
            raw = replace(raw, colors=_unpack_colors(columns[used[-1]]))
        yield raw


def _unpack_colors(values: np.ndarray) -> np.ndarray:
    """(n, 3) uint8 colours from (n,) values 0xAARRGGBB, which may be stored as the bits of a float."""
    if values.dtype == np.float64:
        whole = (values % 1 == 0) & (abs(values) < 2**32)
        as_float = values.astype(np.float32).view(np.uint32)
        values = np.where(whole, np.where(whole, values, 0).astype(np.int64), as_float).astype("<u4")
    return np.ascontiguousarray(values).view(np.uint8).reshape(-1, 4)[:, 2::-1]


def _ascii(path: Path, header: _Header, used: list[int]) -> Iterator[dict[int, np.ndarray]]:
    starts = [0, *accumulate(header.counts)]
    with open_text(path) as file:
        lines = Lines(file, "#")
        while lines.header_line()[:4].upper() != "DATA":
            pass
        for run in lines.runs(header.points, "points"):
            rows = table(run, starts[-1], "points")
            columns = {field: rows[:, starts[field]] for field in used}
            # PCL writes a colour as an integer. It used to write the float with the same bits, as others do.
            for field in (field for field in used if header.names[field] in ("rgb", "rgba")):
                if header.types[field] == np.float32:
                    as_floats = [not line.split()[starts[field]].isdigit() for line in run]
                    bits = columns[field].astype(np.float32).view(np.uint32)
                    columns[field] = np.where(as_floats, bits, columns[field])
            yield columns


def _binary(path: Path, header: _Header, used: list[int]) -> Iterator[dict[int, np.ndarray]]:
    *offsets, size = header.offsets
    step = max(1, BLOCK_ROWS * 32 // size)
    with open(path, "rb") as file:
        file.seek(header.size)
        for start in range(0, header.points, step):
            rows = min(step, header.points - start)
            data = file.read(rows * size)
            require_room(rows, "more points", rows * size, len(data))
            yield {
                field: np.ndarray(rows, header.types[field], data, offsets[field], (size,)) for field in used
            }


def _compressed(path: Path, header: _Header, used: list[int]) -> Iterator[dict[int, np.ndarray]]:
    with open(path, "rb") as file:
        file.seek(header.size)
        stored, size = (int.from_bytes(file.read(4), "little") for _ in range(2))
        require_room(header.points, "points", stored, path.stat().st_size - header.size - 8)
        widths = np.diff(header.offsets).tolist()
        if size != header.points * sum(widths):  # PCL leaves its padding fields out of the data
            widths = [0 if name == "_" else width for name, width in zip(header.names, widths, strict=True)]
        if size != header.points * sum(widths):
            raise SurfrecError(f"is damaged: its data does not have the size of {header.points:,} points")
        data = _decompressed(file.read(stored), size)
    starts = [0, *accumulate(header.points * width for width in widths)]  # one field after another
    yield {
        field: np.ndarray(header.points, header.types[field], data, starts[field], (widths[field],))
        for field in used
    }


def _decompressed(packed: bytes, size: int) -> bytes:
    """The `size` bytes that LZF data expands to. An impossible size is refused before it is allocated."""
    with suppress(ValueError):
        if size <= _BEST_LZF_RATIO * len(packed) and len(data := lzf.decompress(packed, size) or b"") == size:
            return data
    raise SurfrecError("is damaged: its compressed data does not expand to the size that it claims")
