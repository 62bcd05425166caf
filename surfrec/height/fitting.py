"""The whole fit of a height field."""

from dataclasses import replace

import numpy as np

from surfrec._progress import progress
from surfrec._quantiles import median
from surfrec.cloud import Cloud
from surfrec.errors import SurfrecError
from surfrec.height import survey as surveying
from surfrec.height.outline import may_be_outermost, outline, signed_area
from surfrec.height.relief import Relief
from surfrec.height.surface import HeightSurface
from surfrec.height.survey import Survey, to_plan
from surfrec.info import FitInfo
from surfrec.prepare.frame import Frame
from surfrec.prepare.graph import FEWEST
from surfrec.prepare.merge import merge_redundant
from surfrec.settings import Settings

_LAYERED = 0.12  # the share of places with a neighbour on another layer, above which only the top is fitted
_FEWEST_CELLS = 50_000


def fit_height(cloud: Cloud, settings: Settings, info: FitInfo) -> HeightSurface:
    """Fit z = f(x, y) to a cloud, and record in `info` what was found. Noise and tolerance are vertical."""
    progress("finding neighbours")
    rows = np.arange(len(cloud.points)) if cloud.unused is None else np.flatnonzero(~cloud.unused)
    frame = _frame(cloud.points[rows])
    rows = rows[surveying.in_order(to_plan(frame, cloud.points[rows]))]
    points = cloud.points.take(rows, axis=0)
    survey = Survey.of(
        to_plan(frame, points), points[:, 2] - frame.origin[2], np.arange(len(rows), dtype=np.int32)
    )

    progress("cleaning")
    survey, layered = _top_layer(survey, frame.scale, info)
    survey = surveying.merge_coincident(survey)
    visible = survey.graph.home >= 0
    if not settings.keep_outliers:
        survey = surveying.without_outliers(survey)
    kept = survey.graph.home >= 0
    outliers, points = points[visible & ~kept], points[kept]
    info.drop("outliers", len(outliers))
    rings, reach = _footprint(survey)
    area = sum(map(signed_area, rings))
    info.surface, info.points, info.samples = "height", len(points), len(survey.plan)
    info.spacing, info.normals = (
        frame.scale * float(np.sqrt(area / info.samples)),
        "not needed; the sheet faces up",
    )

    progress("fitting")
    noise = settings.noise if settings.noise is not None or layered else survey.noise()
    relief = Relief.fit(
        survey.plan,
        survey.heights,
        info.kernel,
        settings.noise if noise == settings.noise else noise and None,
    )
    relief = _record_levels(relief, to_plan(frame, points), points[:, 2] - frame.origin[2], settings, info)
    info.noise = info.levels[-1]["residual"] if noise is None else noise
    colors = None if cloud.colors is None else cloud.colors[rows[kept]]
    reach, cell = reach[survey.graph.home[kept]], _cell(survey, area)
    return HeightSurface(info, frame, relief, rings, cell, points, reach, colors, outliers)


def _frame(points: np.ndarray) -> Frame:
    """A frame whose scale comes from x and y alone, since heights may be in any unit."""
    if len(points) < FEWEST:
        raise SurfrecError(f"a height field needs at least {FEWEST} points, not {len(points)}")
    if not (np.ptp(points[:, 0]) or np.ptp(points[:, 1])):
        raise SurfrecError("seen from above the points are all in one place, so they are no height field")
    frame = Frame.around(points * [1, 1, 0])
    return Frame(np.r_[frame.origin[:2], median(points[:, 2])], frame.scale)


def _top_layer(survey: Survey, scale: float, info: FitInfo) -> tuple[Survey, bool]:
    """What is seen from above, and whether that hides anything."""
    if surveying.layered_share(survey, scale) < _LAYERED:
        return survey, False
    if surveying.thinness(survey.plan) < 0.02:
        raise SurfrecError(
            "the points lie on a vertical wall, so they are no height field; use --surface open"
        )
    hidden = surveying.hidden(survey, scale)
    info.drop("below the top", np.count_nonzero(hidden))
    info.warnings.append(
        "several heights share a place, as under trees or overhangs, so the sheet follows the highest; "
        "for bare terrain, keep the ground with --classes 2"
    )
    return survey.without(hidden), True


def _footprint(survey: Survey) -> tuple[list[np.ndarray], np.ndarray]:
    """The outline, and the distance from each place within which there is data."""
    # Along scan lines and contours, the gap that matters is the one to the next line.
    own = survey.graph
    graph, _ = merge_redundant(replace(own, home=np.arange(len(own.points), dtype=np.int32)))
    reach = graph.reach[graph.home]
    chosen = (may_be_outermost(graph) & ~surveying.isolated(graph))[graph.home]
    return outline(survey.plan[chosen], np.maximum(reach[chosen], median(reach))), reach


def _cell(survey: Survey, area: float) -> float:
    """A little under the spacing, or finer for few places. A raster's step is kept, or divided evenly."""
    fine = float(np.sqrt(area / _FEWEST_CELLS))
    probes = slice(None, None, max(1, len(survey.plan) // 5000))
    steps = np.sort(abs(survey.plan[survey.graph.neighbours[probes, 1]] - survey.plan[probes]), axis=1)
    step = median(steps[:, 1])
    if (
        np.mean(abs(steps - [0, step]).max(axis=1) < 1e-3 * step) > 0.9
        and 2 * step**2 * len(survey.plan) > area
    ):
        return step / int(np.ceil(step / fine))
    return min(0.8 * float(np.sqrt(area / len(survey.plan))), fine)


def _record_levels(
    relief: Relief, plan: np.ndarray, heights: np.ndarray, settings: Settings, info: FitInfo
) -> Relief:
    """Record each level, and stop at the first that is well within the tolerance of every point."""
    info.tolerance = settings.tolerance
    probes = slice(None, None, max(1, len(plan) // 4000))
    for level, (sites, _, radii) in enumerate(relief.levels(), 1):
        gaps = abs(relief.function(plan[probes], level=level) - heights[probes])
        residual = float(np.sqrt(np.mean(gaps**2)))
        info.levels.append({"samples": len(sites), "patches": len(radii), "residual": residual})
        # Half of the tolerance is left for the triangles.
        limit = (settings.tolerance or 0) / 2
        if gaps.max() < limit and abs(relief.function(plan, level=level) - heights).max() < limit:
            return relief.up_to(level)
    return relief
