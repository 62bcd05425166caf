"""Fitting a cloud tile by tile."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from surfrec import __version__
from surfrec._progress import progress, watched_by
from surfrec._quantiles import median
from surfrec.errors import SurfrecError
from surfrec.field.field import Field
from surfrec.field.samples import pyramid
from surfrec.field.solve import MEMBERS
from surfrec.implicit import ImplicitSurface
from surfrec.info import FitInfo
from surfrec.meshing.options import MeshOptions, require_room
from surfrec.meshing.support import Support
from surfrec.model import parts
from surfrec.model.saving import write_archive
from surfrec.pipeline import add_levels, describe, evidence_of, fit_cloud
from surfrec.prepare.frame import Frame
from surfrec.prepare.normals import Story
from surfrec.prepare.scan import Scan, prepare
from surfrec.resources import Resources
from surfrec.settings import Settings
from surfrec.source import Source
from surfrec.spatial import PointTree
from surfrec.spatial.order import bounding_box
from surfrec.tiles import spool
from surfrec.tiles.layout import Layout, Tile, divide, within
from surfrec.tiles.store import Contents, Place, rows_of
from surfrec.tiles.surface import Fitted, TiledSurface
from surfrec.tiles.workspace import Workspace

_MARGIN = 8  # times the reach of a sample: about 18 spacings
_MODEL_BYTES = 180  # on disk, for each point
_CLUSTER_SHARES = 7.5  # rounds up to eight tiles or more, so that workers finish together


@dataclass(frozen=True)
class _Plan:
    """What every tile's task is told."""

    folder: Path
    overview: Place
    settings: Settings
    record: np.dtype


def fit_tiled(
    source: Source, settings: Settings, resources: Resources, options: MeshOptions | None
) -> TiledSurface:
    """Fit in bounded memory. A cell size in `options` that would not fit is refused before any tile is."""
    size = resources.tile_points()
    workspace = Workspace(resources)
    try:
        with workspace.guarded():
            return _fit(source, settings, workspace, size, options)
    except BaseException:
        workspace.close()
        raise


def _fit(
    source: Source, settings: Settings, workspace: Workspace, size: int, options: MeshOptions | None
) -> TiledSurface:
    progress("reading")
    if workspace.resources.scheduler is not None:
        size = min(size, max(int(source.estimate() / _CLUSTER_SHARES), 20_000))
    found = spool.survey(source, settings, max(size // 4, 20_000))
    progress("fitting the overview")
    with watched_by(None):
        overview = cast(ImplicitSurface, fit_cloud([found.sample], settings))
    layout = _layout(overview, found.count / len(found.sample.points), size)
    tiles = layout.tiles()
    if options and options.cell_size:
        support, scale = overview._support, overview._frame.scale
        areas = [scale**2 * float(support.areas[within(support.points, tile.box())].sum()) for tile in tiles]
        require_room(options.cell_size, max(areas), scale, memory=workspace.resources.tile_mesh_memory())

    stamp = hashlib.sha256(repr((__version__, found.digest, settings, tiles)).encode()).hexdigest()
    folder = workspace.open(stamp)
    plan = _Plan(
        folder, Place(str(folder / "overview.npz")), settings, spool.record_type(found.sample, settings)
    )
    wanted = {number for number in range(len(tiles)) if not _tile_file(folder, number).exists()}
    workspace.require_space(found.count * len(wanted) / len(tiles) * _MODEL_BYTES)
    write_archive(plan.overview.path, {}, overview._state()[1])
    if wanted:
        progress("tiling")
        spool.deal(source, settings, overview._frame, layout, plan.record, folder, wanted, found.count)
    reports = workspace.run("fitting tiles", _fit_tile, list(enumerate(tiles)), plan)

    info = _merged_info(overview.info, [report for report in reports if report["levels"]], reports)
    info.drop("used by no face", found.unused)
    info.notes.append(f"fitted in {len(tiles):,} tiles")
    places = [Place(str(_tile_file(folder, number))) for number in range(len(tiles))]
    fitted = [
        Fitted(tile, place, report["box"], report["bounds"], len(report["levels"]), report["area"])
        for tile, place, report in zip(tiles, places, reports, strict=True)
    ]
    if resumed := len(tiles) - len(wanted):
        info.notes.append(f"resumed with {resumed:,} of them fitted already")
    return TiledSurface(info, overview, plan.overview, fitted, stamp, workspace)


def _layout(overview: ImplicitSurface, thinning: float, size: int) -> Layout:
    """Tiles that are neither too many points to fit nor, where points are sparse, too much area to mesh."""
    frame, evidence, info = overview._frame, overview._evidence, overview.info
    points = np.concatenate([evidence.points, frame.to_local(overview._outliers)])
    reach = np.append(evidence.reach, np.full(len(overview._outliers), np.median(evidence.reach)))
    area = reach.astype(np.float64) ** 2
    loads = np.maximum(1, 0.6 * area / area.mean()) * thinning / size
    margins = np.maximum(_MARGIN * reach / np.sqrt(thinning), 12 * info.noise / frame.scale)
    return divide(points, loads, margins)


def _tile_file(folder: Path, number: int) -> Path:
    return folder / f"tile{number}.npz"


def _fit_tile(plan: _Plan, job: tuple[int, Tile]) -> dict[str, Any]:
    """Fit one tile unless that is done, and return its header."""
    number, tile = job
    path = _tile_file(plan.folder, number)
    if not path.exists():
        write_archive(path, *_fitted(plan, number, tile))
    spool.points_file(plan.folder, number).unlink(missing_ok=True)
    with Place(str(path)).opened() as archive:
        return archive.header()


def _fitted(plan: _Plan, number: int, tile: Tile) -> tuple[dict[str, Any], parts.Arrays]:
    with plan.overview.opened() as archive:
        frame, thinned = parts.unpack_frame(archive), parts.unpack_data(archive)[0]
        coarse = Field(parts.unpack_base(archive), parts.unpack_levels(archive))
    thinned = rows_of(thinned, within(thinned.points, tile.box(tile.margin), thinned.reach))
    scan = spool.read_points(plan.folder, number, plan.record).sorted()
    count = int(np.count_nonzero(within(scan.points, tile.box())))
    if not plan.settings.keep_outliers and len(thinned.points):
        scan, lonely = _without_lonely(scan, thinned)
    else:
        lonely = scan.points[:0]
    try:
        prepared = prepare(
            scan, plan.settings.in_frame(frame.scale), lambda points: _outward(thinned, points)
        )
    except SurfrecError:  # a few stray points, or a line of them: the coarse field stands here
        return {"points": 0, "outliers": count, "area": 0, "levels": [], "box": None, "bounds": None}, {}
    evidence, outliers = evidence_of(scan, prepared)
    outliers = np.concatenate([outliers, lonely])
    del scan
    info = FitInfo(kernel=plan.settings.kernel, tolerance=plan.settings.tolerance)
    describe(info, prepared, frame.scale)
    story, support = prepared.normals, Support.of(prepared.samples, coarse.base.closed)
    # The last copy would be hardly finer than the overview.
    levels = pyramid(prepared.samples, max(2 * len(thinned.points), 1000), every=info.tolerance is not None)
    levels = [level for level in levels if level is levels[0] or len(level.points) > 2 * len(thinned.points)]
    del prepared
    evidence = rows_of(evidence, within(evidence.points, tile.box()))
    field = add_levels(
        coarse, levels, info, evidence.points if len(evidence.points) else support.points, frame.scale
    )
    return _packed(
        Contents(field.levels[len(coarse.levels) :], support, evidence),
        tile,
        info,
        story,
        count,
        field,
        frame,
        outliers,
    )


def _packed(
    contents: Contents,
    tile: Tile,
    info: FitInfo,
    story: Story,
    count: int,
    field: Field,
    frame: Frame,
    outliers: np.ndarray,
) -> tuple[dict[str, Any], parts.Arrays]:
    """The tile without what only its margin needed, and a header that counts only what is its own."""
    reach, evidence = tile.box(tile.margin / 2), contents.evidence
    levels = tuple(level.take(within(level.centres, reach, level.radii)) for level in contents.levels)
    support = rows_of(contents.support, within(contents.support.points, tile.box()))
    own = len(support.points) / len(contents.support.points)
    header = {
        "points": len(evidence.points),
        "outliers": count - len(evidence.points),
        "samples": len(support.points),
        "area": float(support.areas.sum(dtype=np.float64)) * frame.scale**2,
        "noise": info.noise,
        "normals": [story.origin, round(story.estimated * own), round(story.turned * own)],
        "levels": [
            found | {"samples": round(found["samples"] * own), "patches": len(level.radii)}
            for found, level in zip(info.levels, levels, strict=True)
        ],
        "warnings": info.warnings,
        "box": field.box().tolist(),
        "bounds": bounding_box(evidence.points).tolist() if len(evidence.points) else None,
    }
    contents = Contents(levels, support, evidence)
    outliers = frame.to_world(outliers[within(outliers, tile.box())])
    return header, contents.pack(outliers) | parts.under("rim", contents.rim(tile).pack())


def _without_lonely(scan: Scan, thinned: Support) -> tuple[Scan, np.ndarray]:
    """Set apart points that are far from the overview's samples and sparser even than those.

    A tile's walls cut through the wide neighbourhoods by which such outliers are otherwise known.
    """
    near, gaps = PointTree(thinned.points).nearest(scan.points, 1)
    far = np.flatnonzero(gaps > thinned.reach[near[:, 0]])
    if len(far):
        far = far[PointTree(scan.points).nearest(scan.points[far], MEMBERS)[1] > 2 * median(thinned.reach)]
    return (scan.take(np.delete(np.arange(len(scan.points)), far)) if len(far) else scan), scan.points[far]


def _outward(thinned: Support, points: np.ndarray) -> np.ndarray:
    """The normal of the overview's nearest sample, or zero where it has none near."""
    if len(thinned.points) == 0:
        return np.zeros_like(points)
    near, gaps = PointTree(thinned.points).nearest(points, 1)
    return thinned.normals[near[:, 0]] * (gaps < thinned.reach[near[:, 0]])[:, None]


def _merged_info(overview: FitInfo, fitted: list[dict[str, Any]], every: list[dict[str, Any]]) -> FitInfo:
    """One record for the whole cloud. Tiles with fewer levels than others lack the coarser ones."""
    if not any(tile["points"] for tile in fitted):
        raise SurfrecError("no tile holds a surface")
    points, samples = (sum(tile[name] for tile in fitted) for name in ("points", "samples"))
    info = replace(
        overview,
        points=points,
        samples=samples,
        dropped={},
        levels=list(overview.levels),
        notes=list(overview.notes),
    )
    info.drop("not finite", overview.dropped.get("not finite", 0))
    info.drop("outliers", sum(tile["outliers"] for tile in every))
    info.spacing = float(np.sqrt(sum(tile["area"] for tile in fitted) / max(samples, 1)))
    info.noise = float(np.sqrt(sum(tile["noise"] ** 2 * tile["points"] for tile in fitted) / points))
    origin = Counter(tile["normals"][0] for tile in fitted).most_common(1)[0][0]
    info.normals = str(Story(origin, *(sum(tile["normals"][i] for tile in fitted) for i in (1, 2))))
    info.warnings = (
        overview.warnings
        or [f"in one tile, {warning}" for tile in fitted for warning in tile["warnings"]][:1]
    )
    for depth in range(max(len(tile["levels"]) for tile in fitted), 0, -1):
        found = [
            (tile["levels"][-depth], tile["points"] + 1e-9) for tile in fitted if len(tile["levels"]) >= depth
        ]
        square = sum(level["residual"] ** 2 * count for level, count in found) / sum(
            count for _, count in found
        )
        totals = {name: sum(level[name] for level, _ in found) for name in ("samples", "patches")}
        info.levels.append(totals | {"residual": float(np.sqrt(square))})
    return info
