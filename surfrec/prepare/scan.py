"""A cloud in the fit's frame, and the steps that make samples of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from surfrec._runtime.progress import progress
from surfrec._runtime.threads import meanwhile
from surfrec.errors import SurfrecError
from surfrec.field.samples import Samples, deviations_of
from surfrec.geometry import spatial_order
from surfrec.geometry.attributes import Kinds, Tables
from surfrec.geometry.cloud import Cloud
from surfrec.geometry.frame import Frame
from surfrec.geometry.quantiles import median, probes
from surfrec.geometry.rows import taken, unit
from surfrec.prepare.areas import voronoi_areas
from surfrec.prepare.denoise import denoise
from surfrec.prepare.graph import Graph
from surfrec.prepare.guide import Guide
from surfrec.prepare.merge import merge_lines, merge_redundant
from surfrec.prepare.noise import Noise, estimate_noise
from surfrec.prepare.normals import NormalSource, lone_opposites, settle_normals
from surfrec.prepare.outliers import (
    is_lopsided,
    remove_outliers,
    remove_scattered,
    set_aside_unsure,
    vegetation_share,
)
from surfrec.prepare.planes import Planes, local_planes
from surfrec.prepare.rays import by_incidence, rays_from_order
from surfrec.prepare.skins import blurred_solid, bounds_a_solid, fills_a_volume, outer_layer, split_plates
from surfrec.prepare.sparse import with_sparse_planes
from surfrec.settings import Settings

_BLURRED = 0.008  # noise, in the frame, from which `blurred_solid` has points enough to resolve a cloud
_SLIGHT = 0.015  # noise, in k-NN radii, below which a closed mesh's roughness is taken for its shape


class Scan(NamedTuple):
    """For each point: float32 `points`, `normals` and `to_scanner` as in `Graph`; uint8 `colors`.

    `rays` are lines of sight of either sign. `sorted` finds them, even where `to_scanner` is missing.
    `labels` and `scalars` are as in `Tables`.
    """

    points: np.ndarray
    normals: np.ndarray | None = None
    to_scanner: np.ndarray | None = None
    colors: np.ndarray | None = None
    rays: np.ndarray | None = None
    labels: np.ndarray | None = None
    scalars: np.ndarray | None = None

    @classmethod
    def of(cls, cloud: Cloud, frame: Frame, kinds: Kinds | None = None) -> "Scan":
        """The cloud's points, less a mesh file's unused vertices, with the attributes that `kinds` names."""
        normals = to_scanner = None
        if cloud.normals is not None:
            with np.errstate(over="ignore"):
                normals = unit(np.ascontiguousarray(cloud.normals, np.float32))
        if cloud.viewpoints is not None:
            eyes = cloud.viewpoints[:1] if cloud.scans is None else cloud.viewpoints[cloud.scans]
            to_scanner = np.ascontiguousarray(unit(np.nan_to_num(eyes - cloud.points)), np.float32)
        tables = Tables.of(cloud.attributes, kinds or {}, len(cloud.points))
        scan = cls(frame.to_local(cloud.points), normals, to_scanner, cloud.colors, None, *tables)
        return scan if cloud.unused is None else scan.take(np.flatnonzero(~cloud.unused))

    def take(self, index: np.ndarray) -> "Scan":
        return Scan._make(None if rows is None else taken(rows, index) for rows in self)

    def sorted(self) -> "Scan":
        if self.to_scanner is not None:
            scan = self.take(spatial_order(self.points))
            return scan._replace(rays=scan.to_scanner)
        rays, order = meanwhile(rays_from_order, self.points), spatial_order(self.points)
        return self._replace(rays=rays()).take(order)


@dataclass(frozen=True, eq=False)
class Prepared:
    """Samples, and how they were made.

    Attributes:
        samples: clean and oriented.
        sample_of: for each point of the scan, the sample that stands for it; -1 if it was dropped.
        noise: the standard deviation that was smoothed away, in the frame, at a few thousand of the points.
        normals: where the normals came from, and what was mended.
        interior: how many of the dropped points are inside a filled volume.
        vegetation: the share of the points that fill a volume, if the cloud is as flat as a landscape.
    """

    samples: Samples
    sample_of: np.ndarray
    noise: np.ndarray
    normals: NormalSource
    interior: int
    vegetation: float


def prepare(
    scan: Scan, settings: Settings, guide: Guide | None = None, walls: bool = True, *, from_mesh: bool = False
) -> Prepared:
    """Samples from a sorted scan. The settings' lengths must be in the frame.

    Without `walls`, close layers are taken for passes that miss each other. `from_mesh` says that the normals
    follow a consistent winding. Unless the points are noisy, they are then kept as they are.
    """
    graph, planes = _linked(scan, settings.keep_outliers)
    interior, turned, mode = 0, 0, settings.orient
    may_fill = not settings.keep_outliers and settings.surface != "open"
    may_fill &= mode == "estimate" or graph.normals is None or not graph.normals.any()
    if guide.filled if guide else may_fill and fills_a_volume(graph, planes):
        before, graph, mode = np.count_nonzero(graph.sample_of >= 0), outer_layer(graph, guide), "keep"
        interior, planes = int(before - np.count_nonzero(graph.sample_of >= 0)), _planes(graph)

    supplied = None if mode == "estimate" else graph.normals
    rays = None if scan.rays is None else graph.of_inputs(scan.rays)
    noise = _noise(graph, planes, supplied, settings.noise, walls and (guide is None or guide.closed), rays)
    if from_mesh and settings.surface == "closed" and not settings.noise:
        slight = median(noise.sigma) < _SLIGHT * median(graph.knn_radius)
        noise = _noise(graph, planes, supplied, 0, walls, rays) if slight else noise
    if from_mesh and mode == "auto" and not noise.sigma.any():
        settings, mode = replace(settings, orient="keep"), "keep"
    supplied = supplied if noise.normals_fit or mode == "keep" else None
    sigmas, vegetation = probes(noise.sigma, 5000), vegetation_share(graph, planes, noise)
    # With nothing to show the sides, a thick cloud may be a thin solid.
    sideless = supplied is None and graph.to_scanner is None and guide is None and walls
    sideless &= noise.redundancy.max() <= 1  # a depth camera sees one side
    sigma, layered, solid = median(sigmas), noise.layered, sideless and settings.surface != "open"
    input_sigma = np.append(noise.sigma, np.float32(0)).take(graph.sample_of)
    blurred = graph if solid and sigma > _BLURRED else None
    if noise.sigma.any():
        progress("smoothing")
        if blurred and not noise.sheets:
            graph, mode, solid = blurred_solid(graph, sigma), "keep", False
        else:
            if rays is not None:
                noise = noise._replace(sigma=by_incidence(noise.sigma, graph, planes, rays))
            if supplied is not None and mode == "auto" and len(lone := lone_opposites(graph, supplied)):
                supplied, turned = supplied.copy(), len(lone)  # or smoothing would make a sheet of them
                supplied[lone] *= -1
            graph = denoise(graph, noise, supplied)
        graph, planes = merge_lines(graph)  # smoothing draws a noisy scan line into a clean one
    del noise, rays
    if not settings.keep_outliers:
        graph, planes = remove_outliers(graph, planes, scan.rays)

    progress("orienting")
    normals, source = settle_normals(graph, planes, mode, guide)
    graph, source = (
        replace(graph, normals=normals),
        source._replace(turned=source.turned + turned * source.supplied),
    )
    if mode != settings.orient:
        source = NormalSource("estimated")
    elif not source.supplied and not settings.keep_outliers:
        graph = set_aside_unsure(graph, planes)
    if solid and sigma and (split := split_plates(graph, scan.points)):
        graph = blurred_solid(blurred, sigma) if blurred else split
    elif sideless and layered and not bounds_a_solid(graph):
        return prepare(scan, settings, walls=False)
    if vegetation and not is_lopsided(graph, scan.points):
        vegetation = 0.0
    return Prepared(
        _samples(graph, graph.of_inputs(input_sigma), settings.tolerance),
        graph.sample_of,
        sigmas,
        source,
        interior,
        vegetation,
    )


def _linked(scan: Scan, keep_outliers: bool) -> tuple[Graph, Planes]:
    progress("finding neighbours")
    graph = Graph.link(
        scan.points, scan.normals, scan.to_scanner, np.arange(len(scan.points), dtype=np.int32)
    )
    graph, planes = merge_redundant(graph)
    progress("cleaning")
    graph, planes = with_sparse_planes(graph, planes, scan.rays)
    if not keep_outliers:
        graph, planes = remove_scattered(graph, planes)
    _require_breadth(graph.points)
    return graph, planes


def _planes(graph: Graph) -> Planes:
    return local_planes(graph.points, graph.neighbours, first=1)


def _noise(
    graph: Graph,
    planes: Planes,
    normals: np.ndarray | None,
    stated: float | None,
    walls: bool,
    rays: np.ndarray | None,
) -> Noise:
    zeros = np.zeros(len(graph.points), np.float32)
    if stated == 0:
        return Noise(zeros, zeros + 1, zeros)
    noise = estimate_noise(graph, planes, normals, walls or normals is not None, rays)
    return (
        noise
        if stated is None
        else noise._replace(sigma=zeros + np.float32(stated), radius=zeros, layered=False)
    )


def _samples(graph: Graph, sigma: np.ndarray, tolerance: float | None) -> Samples:
    points, normals = graph.points, cast(np.ndarray, graph.normals)
    areas = voronoi_areas(points, normals, graph.neighbours, graph.knn_radius)
    return Samples(
        points,
        normals,
        areas,
        points,
        normals * areas[:, None],
        graph.neighbours,
        graph.knn_radius,
        deviations_of(graph.knn_radius, sigma, tolerance),
    )


def _require_breadth(points: np.ndarray) -> None:
    few = probes(points, 5000).astype(np.float64)
    few -= few.mean(axis=0)
    spread = np.linalg.eigvalsh(np.einsum("ij,ik->jk", few, few))
    if spread[1] <= 1e-10 * spread[2]:
        raise SurfrecError("the points lie on one line, so they describe no surface")
