"""The whole fit of a height field."""

from dataclasses import replace
from typing import Literal

import numpy as np

from surfrec._progress import progress
from surfrec._quantiles import median
from surfrec.cloud import Cloud
from surfrec.errors import SurfrecError
from surfrec.height import survey as surveying
from surfrec.height.outline import may_be_outermost, outline, signed_area
from surfrec.height.relief import Relief, smoothing_for
from surfrec.height.surface import HeightSurface
from surfrec.height.survey import Survey, flat, to_plan
from surfrec.info import FitInfo
from surfrec.prepare.frame import Frame
from surfrec.prepare.graph import FEWEST
from surfrec.prepare.merge import merge_redundant
from surfrec.settings import Settings
from surfrec.spatial import spatial_order

_FEWEST_CELLS = 50_000
_TOP_SMOOTHING = 3.0  # the top of a layered cloud is full of steps, at which an interpolant would ring


def fit_height(cloud: Cloud, settings: Settings, info: FitInfo) -> HeightSurface:
    """Fit z = f(x, y) to a cloud, and record in `info` what was found. Noise and tolerance are vertical."""
    progress("finding neighbours")
    rows = np.arange(len(cloud.points)) if cloud.unused is None else np.flatnonzero(~cloud.unused)
    frame = _frame(cloud.points[rows])
    rows = rows[spatial_order(flat(to_plan(frame, cloud.points[rows])))]
    points = cloud.points.take(rows, axis=0)
    plan, heights = to_plan(frame, points), points[:, 2] - frame.origin[2]
    survey = Survey.of(plan, heights, np.arange(len(rows), dtype=np.int32))

    progress("cleaning")
    # A table of heights has one at each place, in a unit that may not compare with x and y.
    if not cloud.heights:
        surveying.refuse_wall(survey, frame.scale)
    layered = not cloud.heights and surveying.is_layered(survey, frame.scale)
    if layered:
        survey = _top_layer(survey, frame.scale, info)
    survey = surveying.merge_repeats(survey)
    visible = survey.graph.home >= 0
    if not settings.keep_outliers:
        survey = surveying.without_outliers(survey)
    noise = survey.noise() if settings.noise is None and not layered else settings.noise
    if noise == 0:
        survey = surveying.merge_steep_pairs(survey)
    kept = survey.graph.home >= 0
    outliers, points = points[visible & ~kept], points[kept]
    info.drop("outliers", len(outliers))
    rings, reach = _footprint(survey)
    area = sum(map(signed_area, rings))
    info.surface, info.points, info.samples = "height", len(points), len(survey.plan)
    info.spacing = frame.scale * float(np.sqrt(area / info.samples))
    info.normals = "not needed; the sheet faces up"

    progress("fitting")
    smoothing: float | Literal["auto"]
    if settings.noise:
        smoothing = smoothing_for(settings.noise, survey.plan, survey.heights, info.kernel)
    else:
        smoothing = 0.0 if noise == 0 else _TOP_SMOOTHING if layered else "auto"
    relief = Relief.fit(survey.plan, survey.heights, info.kernel, smoothing)
    relief = _record_levels(relief, plan[kept], heights[kept], settings, info)
    info.noise = info.levels[-1]["residual"] if noise is None else noise
    if not layered and _overshoots(relief, survey):
        advice = "--noise" if info.kernel == "terbf" else "--kernel terbf"
        info.warnings.append(f"the sheet overshoots where the heights change abruptly; try {advice}")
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


def _top_layer(survey: Survey, scale: float, info: FitInfo) -> Survey:
    """What is seen of a layered cloud from above."""
    hidden = surveying.hidden(survey, scale)
    info.drop("below the top", int(hidden.sum()))
    info.warnings.append(
        "several heights share a place, as under trees or overhangs, so the sheet follows the highest; "
        "for bare terrain, keep the ground with --classes 2"
    )
    return survey.without(hidden)


def _overshoots(relief: Relief, survey: Survey) -> bool:
    """Whether the fit strays, between places, well beyond every height round them."""
    around = survey.graph.neighbours[:: max(1, len(survey.plan) // 20_000)]
    between = relief.function((survey.plan[around[:, 0]] + survey.plan[around[:, 3]]) / 2)
    low, high = survey.heights[around].min(axis=1), survey.heights[around].max(axis=1)
    beyond = np.maximum(between - high, low - between)
    relevant = 0.02 * np.ptp(survey.heights) + 1e-9 * abs(survey.heights).max()
    return bool(np.count_nonzero(beyond > np.maximum(0.25 * (high - low), relevant)) > 3 + 3e-4 * len(around))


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
    regular = np.mean(abs(steps - [0, step]).max(axis=1) < 1e-3 * step) > 0.9
    if regular and 2 * step**2 * len(survey.plan) > area:  # scan lines are regular too, but far apart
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
