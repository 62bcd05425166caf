"""The steps that make clean, oriented samples of a scan."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from surfrec._runtime.progress import progress
from surfrec.errors import SurfrecError
from surfrec.field.samples import Samples, deviations_of
from surfrec.geometry.quantiles import median, probes
from surfrec.prepare.clean.merge import merge_lines
from surfrec.prepare.clean.outliers import remove_outliers
from surfrec.prepare.clean.volume import fills_a_volume, outer_layer
from surfrec.prepare.draft import Draft
from surfrec.prepare.enclosure import Enclosure
from surfrec.prepare.gaps.span import span_gaps
from surfrec.prepare.graph import Graph
from surfrec.prepare.guide import Guide
from surfrec.prepare.orient.normals import (
    NormalSource,
    estimated,
    fit_the_points,
    mended,
    without_lone_opposites,
)
from surfrec.prepare.scan import Scan
from surfrec.prepare.sensor import Sensor
from surfrec.prepare.smooth.denoise import denoise
from surfrec.prepare.vegetation import diffuse_share, is_overgrown
from surfrec.prepare.walls.blurred import BLURRED, blurred_solid
from surfrec.prepare.walls.plates import split_plates
from surfrec.settings import Settings


@dataclass(frozen=True, eq=False)
class Prepared:
    """Samples, and how they were made.

    Attributes:
        samples: clean and oriented.
        sample_of: for each point of the scan, the sample that stands for it; -1 if it was dropped.
        noise: the standard deviation that was smoothed away, in the frame, at a few thousand of the points.
        normals: where the normals came from, and what was mended.
        interior: how many of the dropped points are inside a filled volume.
        contacts: how many of them are between bodies that touch.
        vegetation: the share of the points that fill a volume, if the cloud is as flat as a landscape.
        lofted: how many samples were added between curves or very sparse points.
    """

    samples: Samples
    sample_of: np.ndarray
    noise: np.ndarray
    normals: NormalSource
    interior: int
    contacts: int
    vegetation: float
    lofted: int


def prepare(
    scan: Scan, settings: Settings, origin: np.ndarray, guide: Guide | None = None, *, from_mesh: bool = False
) -> Prepared:
    """Samples from a sorted scan.

    The settings' lengths, and the (3,) `origin` of the input's coordinates, must be in the frame.
    `from_mesh` says that the normals follow a consistent winding. Unless the points are noisy, they are then
    kept as they are.
    """
    progress("finding neighbours")
    rows = np.arange(len(scan.points), dtype=np.int32)
    graph = Graph.link(scan.points, scan.normals, scan.to_scanner, rows)
    draft = Draft(scan, settings, Sensor(scan.rays, origin), guide, from_mesh, graph)
    del graph, rows  # so that the steps can free them
    _take_normals(draft)
    _span_gaps(draft)
    progress("cleaning")
    _remove_outliers(draft, smooth=False)
    _require_breadth(draft.graph.points)
    _peel_volume(draft)
    _measure_noise(draft)
    _find_walls(draft)
    _smooth(draft)
    _remove_outliers(draft, smooth=True)
    progress("orienting")
    _orient(draft)
    _split_plates(draft)
    return _prepared(draft)


def _take_normals(draft: Draft) -> None:
    normals = draft.scan.normals
    wanted = normals is not None and draft.settings.orient != "estimate"
    draft.supplied = wanted and bool(np.any(normals))
    draft.trusted = draft.supplied and draft.settings.orient == "keep"
    if not draft.supplied:
        draft.graph = replace(draft.graph, normals=None)
        draft.source = NormalSource("estimated, as the input's are all zero" if wanted else "estimated")


def _span_gaps(draft: Draft) -> None:
    may_loft = draft.guide is None and not draft.from_mesh
    draft.graph, draft.lofted = span_gaps(draft.graph, draft.scan.rays, may_loft)
    draft.supplied |= draft.lofted > 0


def _remove_outliers(draft: Draft, *, smooth: bool) -> None:
    if not draft.settings.keep_outliers:
        draft.graph = remove_outliers(draft.graph, draft.sensor, smooth=smooth)


def _peel_volume(draft: Draft) -> None:
    graph, settings = draft.graph, draft.settings
    may_fill = not settings.keep_outliers and settings.surface != "open" and graph.normals is None
    if draft.guide.filled if draft.guide else may_fill and fills_a_volume(graph):
        draft.graph, draft.supplied, draft.trusted = outer_layer(graph, draft.guide), False, True
        draft.interior = graph.inputs - draft.graph.inputs


def _measure_noise(draft: Draft) -> None:
    """The noise shows the scale at which the input's normals can be judged."""
    draft.measure_noise(walls=draft.may_be_solid and draft.graph.normals is None)
    draft.trusted |= draft.supplied and draft.from_mesh and not draft.noise.sigma.any()
    if draft.supplied and not draft.trusted and not fit_the_points(draft.graph, draft.noise.match):
        draft.graph, draft.supplied = draft.graph.with_normals(None), False
        draft.source = NormalSource("estimated, as the input's do not fit the points")
        draft.measure_noise(walls=draft.may_be_solid)


def _find_walls(draft: Draft) -> None:
    """Close layers are the sides of a wall if they bound a solid, or were seen from opposite sides.

    Otherwise they are passes that miss each other. Either way the noise can then be measured past them.
    """
    if draft.noise.layered:
        sided = estimated(draft.graph, draft.guide)
        if draft.guide or sided.to_scanner is not None or Enclosure.on(sided).solid:
            draft.graph = sided
        draft.measure_noise(walls=False)


def _smooth(draft: Draft) -> None:
    graph, noise = draft.graph, draft.noise
    draft.input_noise = graph.to_inputs(noise.sigma)
    draft.noise_left = np.zeros(len(graph.sample_of), np.float32)
    draft.diffuse = diffuse_share(graph, noise.sigma)
    if not noise.sigma.any():
        return
    progress("smoothing")
    one_side = graph.to_scanner is not None or noise.redundancy.max() > 1 or draft.settings.surface == "open"
    draft.one_sheet = graph.normals is None and draft.may_be_solid and not one_side
    if draft.one_sheet and not noise.sheets and _blur(draft):
        return
    if draft.supplied and not draft.trusted:  # or smoothing would make a sheet of the few that face backward
        graph, turned = without_lone_opposites(graph)
        draft.source = draft.source._replace(turned=turned)
    noise = noise._replace(sigma=draft.sensor.own_noise(graph, noise.sigma))
    draft.graph, left = denoise(graph, noise)
    draft.noise_left = graph.to_inputs(left)
    draft.graph = merge_lines(draft.graph)  # smoothing draws a noisy scan line into a clean one


def _blur(draft: Draft) -> bool:
    """If the noise is heavy enough for that, go on with the skin of the solid that the points blur."""
    sigma = median(draft.noise.sigma)
    blurred = sigma > BLURRED and draft.guide is None
    if blurred:
        draft.graph = blurred_solid(draft.scan.points, draft.graph.sample_of >= 0, sigma)
        draft.trusted, draft.one_sheet = True, False
    return blurred


def _orient(draft: Draft) -> None:
    if draft.supplied or draft.trusted:
        draft.graph, missing, turned = mended(draft.graph, draft.guide, check=not draft.trusted)
        mending = NormalSource("from the input", missing, turned + draft.source.turned)
        draft.source = mending if draft.supplied and not draft.lofted else NormalSource("estimated")
        return
    graph = estimated(draft.graph, draft.guide, keep_contacts=draft.settings.keep_outliers)
    draft.graph, draft.contacts = graph, draft.graph.inputs - graph.inputs
    if graph.to_scanner is not None:
        draft.source = NormalSource(f"{draft.source.origin}, facing the scanner")


def _split_plates(draft: Draft) -> None:
    split = draft.one_sheet and split_plates(draft.graph, draft.scan.points, draft.beyond)
    if split and not _blur(draft):
        draft.graph = split


def _prepared(draft: Draft) -> Prepared:
    graph = draft.graph
    points, normals, areas = graph.points, cast(np.ndarray, graph.normals), graph.areas
    noise, left = graph.of_inputs(draft.input_noise), graph.of_inputs(draft.noise_left)
    deviations = deviations_of(graph.knn_radius, noise, draft.settings.tolerance, left)
    moments = normals * areas[:, None]
    samples = Samples(points, normals, areas, points, moments, graph.neighbours, graph.knn_radius, deviations)
    vegetation = draft.diffuse and draft.diffuse * is_overgrown(graph, draft.scan.points)
    return Prepared(
        samples,
        graph.sample_of,
        probes(draft.noise.sigma, 5000),
        draft.source,
        draft.interior,
        draft.contacts,
        vegetation,
        draft.lofted,
    )


def _require_breadth(points: np.ndarray) -> None:
    few = probes(points, 5000).astype(np.float64)
    few -= few.mean(axis=0)
    spread = np.linalg.eigvalsh(np.einsum("ij,ik->jk", few, few))
    if spread[1] <= 1e-10 * spread[2]:
        raise SurfrecError("the points lie on one line, so they describe no surface")
