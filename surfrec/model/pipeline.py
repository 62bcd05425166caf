"""The steps from a cloud in memory to a surface. A tile of a larger cloud takes the same ones."""

from dataclasses import replace

import numpy as np

from surfrec._runtime.progress import progress
from surfrec._runtime.simd import WIDTH
from surfrec._runtime.threads import meanwhile
from surfrec.field.base import fit_base
from surfrec.field.dipoles import Dipoles
from surfrec.field.field import Field
from surfrec.field.polynomial import kernel_polynomial
from surfrec.field.samples import Samples, pyramid, spacings_of
from surfrec.geometry.attributes import kinds_of
from surfrec.geometry.cloud import Cloud, InputMesh, input_mesh_of
from surfrec.geometry.frame import Frame
from surfrec.geometry.quantiles import median, quantile
from surfrec.geometry.rows import taken
from surfrec.info import FitInfo
from surfrec.meshing.attributes.carry import shaded
from surfrec.meshing.attributes.colors import color_cells
from surfrec.meshing.features.creases import find_creased
from surfrec.meshing.inputs import InputPoints
from surfrec.meshing.options import MeshOptions, require_room
from surfrec.meshing.sizing import cells_of, within_walls
from surfrec.meshing.surfels import Surfels
from surfrec.model.advice import cloud_warnings
from surfrec.model.base import Model
from surfrec.model.implicit import ImplicitModel
from surfrec.prepare.enclosure import Enclosure
from surfrec.prepare.scan import Scan
from surfrec.prepare.steps import Prepared, prepare
from surfrec.settings import Settings

INSIDE = "inside the volume"
CONTACT = "between faces that touch"
LOFTED = "the points lie on curves or far apart; the surface between them is interpolated"
_CHECKS = 4000  # points at which each level's residual is measured, in runs that are evaluated together
_EVEN = 8  # the spread of samples' areas; about 4.5 for points placed at random
_NOISY = 0.03  # noise over spacing, from which the levels do not quite interpolate the samples
_UNEVEN = 2.5  # the spread of the noise, from its 5% to its 95% quantile, that is worth a note

_PLAINLY_CLOSED = 0.41  # a mean winding number that needs no second look


def fit_cloud(clouds: list[Cloud], settings: Settings, options: MeshOptions | None = None) -> Model:
    """Fit the one cloud in `clouds`, which is taken out so that its memory can be freed early.

    A cell size in `options` that would not fit in memory is refused before the field is fitted.
    """
    given = input_mesh_of(clouds[-1])
    cloud = settings.applied_to(clouds.pop())
    info = FitInfo(cloud.source, cloud.units, settings.kernel, notes=list(cloud.notes))
    info.attributes, info.crs = kinds_of(cloud.attributes), cloud.crs
    given_options = {"noise": settings.noise, "orient": settings.orient}
    info.stated = {name: value for name, value in given_options.items() if value not in (None, "auto")}
    info.drop("not finite", cloud.dropped)
    info.drop("used by no face", 0 if cloud.unused is None else int(cloud.unused.sum()))
    if settings.is_height(cloud):
        from surfrec.model.height_fit import fit_height

        return fit_height(cloud, settings, info)
    kernel_polynomial(info.kernel)
    frame = Frame.around(cloud.points)
    scan = Scan.of(cloud, frame, info.attributes).sorted()
    unused = np.empty((0, 3)) if cloud.unused is None else cloud.points[cloud.unused]
    del cloud
    from_mesh = given is not None and given.oriented
    keeps_side = settings.surface == "auto" and (from_mesh or scan.to_scanner is not None)
    settings = settings if given is None else _as_the_mesh_says(given, settings)
    prepared = prepare(scan, settings.in_frame(frame.scale), -frame.origin / frame.scale, from_mesh=from_mesh)
    kept_and_dropped = meanwhile(inputs_of, scan, prepared)
    del scan
    describe(info, prepared, frame.scale)
    if options and options.cell_size:
        require_room(options.cell_size, info.spacing**2 * info.samples, frame.scale, memory=options.memory)

    progress("fitting")
    levels = pyramid(prepared.samples, every=settings.tolerance is not None)
    closure = enclosure(levels)
    # A room that was scanned from within faces its scanner, and is open unless it is asked to be a solid.
    if closure.inverted and settings.orient == "auto" and not keeps_side:
        levels, closure = [level.flipped() for level in levels], closure._replace(mean=-closure.mean)
        info.normals += "; all turned to face outward"
    closed = settings.surface == "closed"
    closed |= settings.surface == "auto" and closure.solid
    info.surface = "closed" if closed else "open"
    if given and closed and settings.surface == "auto":
        info.notes.append("closed the mesh's holes, which are small; --surface open keeps them")
    info.warnings += cloud_warnings(info, prepared.vegetation)
    if closed and closure.mean < 0.1:
        info.warnings.append("the points enclose next to nothing, so the closed shape is mostly invented")
    inputs, outliers = kept_and_dropped()
    for_meshing = meanwhile(surfels_of, prepared, levels[0], inputs, closed)
    del prepared
    even = quantile(levels[0].areas, 0.9) < _EVEN * quantile(levels[0].areas, 0.1)
    field = Field(fit_base(levels[-1], closed, info.samples))
    surfels, spacings = for_meshing()
    if len(levels) == 1 and info.samples > 200 and even:
        # Without a coarser level the base shows through the widest gaps. On very uneven data, such as a
        # coarse mesh's vertices, one would balloon over the large faces instead.
        levels.append(levels[0].thinned())
    info.tolerance = settings.tolerance
    field = add_levels(field, levels, info, inputs.points, frame.scale)
    surfels = within_walls(surfels, spacings, field)
    outliers = np.concatenate([frame.to_world(outliers), unused])
    return ImplicitModel(info, frame, field, surfels, inputs, outliers, given.mesh if given else None)


def _as_the_mesh_says(given: InputMesh, settings: Settings) -> Settings:
    """The settings, closed or open as the input mesh is unless they say so. A closed mesh has no outliers."""
    surface = given.surface if settings.surface == "auto" else settings.surface
    return replace(
        settings, surface=surface, keep_outliers=settings.keep_outliers or given.surface == "closed"
    )


def inputs_of(scan: Scan, prepared: Prepared) -> tuple[InputPoints, np.ndarray]:
    """The points that were kept, and those that were not."""
    samples, sample_of = prepared.samples, prepared.sample_of
    kept, creased = sample_of >= 0, find_creased(samples, median(prepared.noise) > 0)
    colors, labels, scalars = (
        None if rows is None else rows.compress(kept, axis=0)
        for rows in (scan.colors, scan.labels, scan.scalars)
    )
    outliers = scan.points.compress(~kept, axis=0)
    if len(samples.points) == np.count_nonzero(kept) and not (
        prepared.noise.any() or prepared.interior or prepared.lofted
    ):
        points, knn_radius, deviations = samples.points, samples.knn_radius, samples.deviations
    else:
        points = scan.points.compress(kept, axis=0)
        own = sample_of[kept]
        knn_radius, deviations, creased = (
            taken(rows, own) for rows in (samples.knn_radius, samples.deviations, creased)
        )
    return InputPoints(points, knn_radius, colors, deviations, creased, labels, scalars), outliers


def surfels_of(
    prepared: Prepared, samples: Samples, inputs: InputPoints, closed: bool
) -> tuple[Surfels, np.ndarray]:
    """What meshing needs of the samples, and their spacings."""
    cells = cells_of(samples)
    if (colors := shaded(inputs).colors) is not None:
        cells = np.minimum(cells, color_cells(samples, prepared.sample_of[prepared.sample_of >= 0], colors))
    return Surfels.of(samples, closed, cells), spacings_of(samples.knn_radius)


def describe(info: FitInfo, prepared: Prepared, scale: float) -> None:
    """Record what preparation found."""
    info.points, info.samples = int(np.count_nonzero(prepared.sample_of >= 0)), len(prepared.samples.points)
    info.drop(INSIDE, prepared.interior)
    info.drop(CONTACT, prepared.contacts)
    info.drop("outliers", len(prepared.sample_of) - info.points - prepared.interior - prepared.contacts)
    info.spacing = scale * float(np.sqrt(prepared.samples.areas.mean(dtype=np.float64)))
    low, info.noise, high = (scale * quantile(prepared.noise, share) for share in (0.05, 0.5, 0.95))
    info.normals = str(prepared.normals)
    if prepared.lofted:
        info.notes.append(LOFTED)
    if prepared.interior:
        info.notes.append("the points fill a volume, so its outer skin was fitted")
    elif high > _UNEVEN * low:
        info.notes.append(
            f"the noise varies from {low:.2g} to {high:.2g}; each place was smoothed by its own"
        )


def enclosure(levels: list[Samples]) -> Enclosure:
    """What the samples enclose. Walls too thin for the coarsest level get a second look."""
    coarsest = levels[-1]
    finer = next(level for level in levels if len(level.points) < 300_000 or level is coarsest)
    for samples, places in ((coarsest, coarsest.centroids), (finer, coarsest.points)):
        winding = Dipoles(samples.centroids, samples.moments, samples.areas).winding(places)
        found = Enclosure.of(winding, coarsest.areas)
        if abs(found.mean) > _PLAINLY_CLOSED:
            break
    return found


def add_levels(field: Field, levels: list[Samples], info: FitInfo, points: np.ndarray, scale: float) -> Field:
    """Fit and record the levels, coarsest first. Each is taken out of the list once it is done with."""
    total, done = sum(len(samples.points) for samples in levels), 0
    # Half of a tolerance is left for the triangles, which cut across the surface.
    tolerance, noisy = info.tolerance and info.tolerance / scale / 2, info.noise > _NOISY * info.spacing
    rows = np.arange(0, len(points), WIDTH * max(1, len(points) // _CHECKS))[:, None] + np.arange(WIDTH)
    checks = points[rows[rows < len(points)]]
    while levels:
        samples = levels.pop()
        # What the finest level would add to smoothed points is mostly the noise that is left in them.
        own = samples.deviations if noisy and field.levels and not levels else None
        field = field.refined(samples, info.kernel, tolerance or own, noisy=noisy)
        residual = scale * float(np.sqrt(np.mean(field(checks).astype(np.float64) ** 2)))
        patches = len(field.levels[-1].radii)
        info.levels.append({"samples": len(samples.points), "patches": patches, "residual": residual})
        done += len(samples.points)
        progress("fitting", done / total)
    return field
