"""One tile's task: the finer levels that its points add to the overview."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.field.field import Field
from surfrec.field.samples import pyramid
from surfrec.info import FitInfo
from surfrec.meshing.support import Support
from surfrec.model import parts
from surfrec.model.saving import write_archive
from surfrec.pipeline import add_levels, describe, evidence_of
from surfrec.prepare.normals import Story
from surfrec.prepare.scan import prepare
from surfrec.settings import Settings
from surfrec.spatial.order import bounding_box
from surfrec.tiles import spool
from surfrec.tiles.context import Context
from surfrec.tiles.layout import Tile, within
from surfrec.tiles.store import Contents, Place, rows_of


@dataclass(frozen=True)
class Plan:
    """What every tile's task is told."""

    folder: Path
    overview: Place
    settings: Settings
    record: np.dtype


class _Detail(NamedTuple):
    """A tile's fit with its margin, the box of its field, and its own outliers in the input's units."""

    contents: Contents
    info: FitInfo
    story: Story
    box: np.ndarray
    outliers: np.ndarray


def tile_file(folder: Path, number: int) -> Path:
    return folder / f"tile{number}.npz"


def fit_tile(plan: Plan, job: tuple[int, Tile]) -> dict[str, Any]:
    """Fit one tile unless that is done, and return its header."""
    number, tile = job
    path = tile_file(plan.folder, number)
    if not path.exists():
        write_archive(path, *_fitted(plan, number, tile))
    spool.points_file(plan.folder, number).unlink(missing_ok=True)
    return Place(str(path)).header()


def _fitted(plan: Plan, number: int, tile: Tile) -> tuple[dict[str, Any], parts.Arrays]:
    with plan.overview.opened() as archive:
        frame, context = parts.unpack_frame(archive), Context(parts.unpack_data(archive)[0], tile)
        coarse = Field(parts.unpack_base(archive), parts.unpack_levels(archive))
    scan = spool.read_points(plan.folder, number, plan.record).sorted()
    count, lonely = int(np.count_nonzero(within(scan.points, tile.box()))), np.empty((0, 3), np.float32)
    if not plan.settings.keep_outliers:
        scan, lonely = context.without_lonely(scan)
    try:
        prepared = prepare(scan, plan.settings.in_frame(frame.scale), context)
    except SurfrecError:  # a few stray points, or a line of them: the coarse field stands here
        return {"points": 0, "outliers": count, "area": 0, "levels": [], "box": None, "bounds": None}, {}
    evidence, outliers = evidence_of(scan, prepared)
    outliers = np.concatenate([outliers, lonely])
    del scan
    info = FitInfo(kernel=plan.settings.kernel, tolerance=plan.settings.tolerance)
    describe(info, prepared, frame.scale)
    story, support = prepared.normals, Support.of(prepared.samples, coarse.base.closed)
    # A copy with fewer samples would be hardly finer than the overview.
    fewest = 2 * len(context.near.points)
    levels = pyramid(prepared.samples, max(fewest, 1000), every=info.tolerance is not None)
    levels = [level for level in levels if level is levels[0] or len(level.points) > fewest]
    del prepared
    evidence = rows_of(evidence, within(evidence.points, tile.box()))
    probes = evidence.points if len(evidence.points) else support.points
    field = add_levels(coarse, levels, info, probes, frame.scale)
    contents = Contents(field.levels[len(coarse.levels) :], support, evidence)
    outliers = frame.to_world(outliers[within(outliers, tile.box())])
    return _packed(_Detail(contents, info, story, field.box(), outliers), tile, count, frame.scale)


def _packed(detail: _Detail, tile: Tile, count: int, scale: float) -> tuple[dict[str, Any], parts.Arrays]:
    """The tile without what only its margin needed, and a header that counts only what is its own."""
    whole, info, story = detail[:3]
    reach, evidence = tile.box(tile.margin / 2), whole.evidence
    levels = tuple(level.take(within(level.centres, reach, level.radii)) for level in whole.levels)
    support = rows_of(whole.support, within(whole.support.points, tile.box()))
    own = len(support.points) / len(whole.support.points)
    header = {
        "points": len(evidence.points),
        "outliers": count - len(evidence.points),
        "samples": len(support.points),
        "area": float(support.areas.sum(dtype=np.float64)) * scale**2,
        "noise": info.noise,
        "normals": [story.origin, round(story.estimated * own), round(story.turned * own)],
        "levels": [
            found | {"samples": round(found["samples"] * own), "patches": len(level.radii)}
            for found, level in zip(info.levels, levels, strict=True)
        ],
        "warnings": info.warnings,
        "box": detail.box.tolist(),
        "bounds": bounding_box(evidence.points).tolist() if len(evidence.points) else None,
    }
    contents = Contents(levels, support, evidence)
    return header, contents.pack(detail.outliers) | parts.under("rim", contents.rim(tile).pack())
