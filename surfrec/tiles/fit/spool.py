"""Two passes over the input, a chunk at a time: to thin it, then to deal it into tiles."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfrec._runtime.progress import progress
from surfrec._runtime.resources import Resources
from surfrec.errors import SurfrecError
from surfrec.geometry.attributes import LABEL, SCALAR, Kinds, kinds_of, names_of
from surfrec.geometry.cloud import Cloud, select
from surfrec.geometry.frame import Frame
from surfrec.io.read.merge import merge
from surfrec.io.source import Source
from surfrec.prepare.scan import Scan
from surfrec.settings import Settings
from surfrec.tiles.layout import TileTree

ROWS = 200_000
_GREY = 128
# The seed is unusual, because with a common one the draws could be the very numbers that placed a test cloud.
_SEED = 0x5EED_0F_7155


@dataclass(frozen=True)
class Subsample:
    """What the first pass finds.

    Attributes:
        sample: a random thinning of the input.
        count: the number of the input's points to be fitted.
        unused: the number of a mesh file's vertices that no face uses.
        digest: a hash of the whole input.
    """

    sample: Cloud
    count: int
    unused: int
    digest: str


def subsample(source: Source, settings: Settings, resources: Resources, size: int) -> Subsample:
    """Keep the `size` points that draw the lowest numbers. The sample has every chunk's notes and counts."""
    rng, digest, expected = np.random.default_rng(_SEED), hashlib.sha256(), max(source.estimate(), 1)
    kept: list[Cloud] = []
    draws: list[np.ndarray] = []
    count, unused, bar = 0, 0, 1.0
    for chunk in source.chunks(ROWS):
        for array in (chunk.points, chunk.normals, chunk.colors, chunk.viewpoints, chunk.scans, chunk.unused):
            digest.update(b"-" if array is None else np.ascontiguousarray(array).data)
        for name, values in chunk.attributes.items():
            digest.update(name.encode(errors="replace") + values.tobytes())
        draw = rng.random(len(chunk.points))
        if chunk.unused is not None:
            draw[chunk.unused], unused = 1.0, unused + int(np.count_nonzero(chunk.unused))
        count, chosen = count + len(draw), np.flatnonzero(draw < bar)
        if settings.is_height(chunk) and resources.needs_tiles(count):
            raise SurfrecError(
                "a height field is fitted in memory, with no scheduler; "
                "raise --memory-limit, or use --surface open, which works in tiles"
            )
        kept, draws = [*kept, select(chunk, chosen)], [*draws, draw[chosen]]
        if sum(map(len, draws)) > 2 * size:
            kept, draws, bar = _lowest(kept, draws, size, bar)
        progress("reading", min(count / expected, 1))
    if not kept:
        raise SurfrecError("there are no points")
    sample = merge(_lowest(kept, draws, size, bar)[0])
    return Subsample(replace(sample, unused=None), count - unused, unused, digest.hexdigest())


def _lowest(
    clouds: list[Cloud], draws: list[np.ndarray], size: int, bar: float
) -> tuple[list[Cloud], list[np.ndarray], float]:
    if len(every := np.concatenate(draws)) > size:
        bar = float(np.partition(every, size)[size])
    clouds = [select(cloud, draw < bar) for cloud, draw in zip(clouds, draws, strict=True)]
    return clouds, [draw[draw < bar] for draw in draws], bar


def record_type(sample: Cloud, settings: Settings) -> np.dtype:
    """The layout of one point in a tile's file."""
    viewed = sample.viewpoints is not None or settings.viewpoint is not None
    wanted = {
        "points": True,
        "normals": sample.normals is not None,
        "to_scanner": viewed,
        "colors": sample.colors is not None,
    }
    fields = [
        (name, "u1" if name == "colors" else "<f4", (3,)) for name, present in wanted.items() if present
    ]
    for name, code, kind in (("labels", "<i4", LABEL), ("scalars", "<f4", SCALAR)):
        if width := len(names_of(kinds_of(sample.attributes), kind)):
            fields.append((name, code, (width,)))
    return np.dtype(fields)


def points_file(folder: Path, number: int) -> Path:
    return folder / f"points{number}.bin"


def unused_file(folder: Path, number: int) -> Path:
    """A tile's share of a mesh file's unused vertices, which are measured but not fitted."""
    return folder / f"unused{number}.bin"


class Destination(NamedTuple):
    """Where the second pass puts points.

    Attributes:
        layout: the tiles.
        wanted: the numbers of the tiles whose files are to be written.
        folder: where those files go.
        record: the layout of one point in them, from `record_type`.
    """

    layout: TileTree
    wanted: set[int]
    folder: Path
    record: np.dtype


def deal(
    source: Source, count: int, settings: Settings, frame: Frame, kinds: Kinds, destination: Destination
) -> None:
    """Write the source's `count` points, in the frame, to the file of each tile whose margin holds them."""
    layout, wanted, folder, record = destination
    for number in wanted:
        points_file(folder, number).write_bytes(b"")
        unused_file(folder, number).write_bytes(b"")
    done = 0
    for chunk in source.chunks(ROWS):
        scan = Scan.of(settings.applied_to(chunk), frame, kinds)
        rows = np.zeros(len(scan.points), record)
        for name in record.names or ():
            column = getattr(scan, name)
            rows[name] = _GREY * (name == "colors") if column is None else column
        tables = [(points_file, scan.points, rows.view(f"V{record.itemsize}"))]
        if chunk.unused is not None and chunk.unused.any():
            unused = frame.to_local(chunk.points[chunk.unused])
            tables.append((unused_file, unused, unused))
        for file_of, points, table in tables:
            for number, index in layout.deal(points):
                if number in wanted:
                    with open(file_of(folder, number), "ab") as file:
                        file.write(table.take(index, axis=0).data)
        done += len(rows)
        progress("tiling", min(done / count, 1))
    if done != count:
        raise SurfrecError("the input changed while it was being read")


def read_points(folder: Path, number: int, record: np.dtype) -> Scan:
    rows = np.fromfile(points_file(folder, number), record)
    return Scan(**{name: np.ascontiguousarray(rows[name]) for name in record.names or ()})
