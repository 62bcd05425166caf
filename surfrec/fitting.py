"""The whole fit in one call."""

from typing import Any

import numpy as np

from surfrec._progress import progress
from surfrec._threads import using_threads
from surfrec._tune import T
from surfrec.cloud import Cloud, as_cloud
from surfrec.field.base import fit_base
from surfrec.field.dipoles import Dipoles
from surfrec.field.field import Field
from surfrec.field.polynomial import kernel_polynomial
from surfrec.field.samples import Samples, pyramid
from surfrec.implicit import ImplicitSurface
from surfrec.info import FitInfo
from surfrec.meshing.creases import find_creased
from surfrec.meshing.finish import Evidence
from surfrec.meshing.options import require_room
from surfrec.meshing.support import Support
from surfrec.prepare.frame import Frame
from surfrec.prepare.scan import Prepared, Scan, prepare
from surfrec.settings import Settings
from surfrec.surface import Surface

_DIFFUSE = 0.15
_CLOSED = 0.36
"""The mean winding number on the samples, above which they are taken to enclose a solid. It is 0.5 on a
closed surface, about 0.2 on a hemisphere and 0 on a plane."""


def fit(
    points: Any,
    normals: Any = None,
    *,
    kernel: str = "wendland",
    surface: str = "auto",
    noise: float | str = "auto",
    orient: str = "auto",
    viewpoint: Any = None,
    keep_outliers: bool = False,
    tolerance: float | None = None,
    threads: int | None = None,
) -> Surface:
    """Fit a surface to a point cloud. Every default comes from the data's own spacing and noise.

    Args:
        points: an (n, 3) array, a `Cloud`, or an Open3D, trimesh or PyVista object.
        normals: (n, 3), pointing outside. Missing ones are estimated, and wrong ones mended.
        kernel: "wendland", "terbf", or any other compactly supported kernel that is valid in 3D.
        surface: "closed" caps holes and encloses a volume; "open" stops at the data's edge; "height"
            fits z = f(x, y); "auto" chooses.
        noise: the positions' standard deviation, to be smoothed away; 0 interpolates.
        orient: "auto" mends wrong normals; "keep" trusts them; "estimate" ignores them.
        viewpoint: the scanner's (x, y, z), which estimated normals will face.
        keep_outliers: fit every point.
        tolerance: leave out patches where the coarser levels are already this close to the data.
        threads: by default, every core. The result does not depend on it.

    Raises:
        SurfrecError: an option is invalid, or the points describe no surface.
    """
    settings = Settings.of(kernel, surface, noise, orient, viewpoint, keep_outliers, tolerance)
    with using_threads(threads):
        return fit_cloud([as_cloud(points, normals)], settings)


def fit_cloud(clouds: list[Cloud], settings: Settings, cell_size: float | None = None) -> Surface:
    """Fit the one cloud in `clouds`, which is taken out so that its memory can be freed early.

    A `cell_size` that would not fit in memory is refused before the field is fitted.
    """
    cloud = settings.applied_to(clouds.pop())
    info = FitInfo(cloud.source, cloud.units, settings.kernel, notes=list(cloud.notes))
    info.drop("not finite", cloud.dropped)
    info.drop("used by no face", 0 if cloud.unused is None else np.count_nonzero(cloud.unused))
    if settings.surface == "height" or (settings.surface == "auto" and cloud.heights):
        from surfrec.height import fit_height

        return fit_height(cloud, settings, info)
    kernel_polynomial(info.kernel)
    frame = Frame.around(cloud.points)
    scan = Scan.of(cloud, frame).sorted()
    del cloud
    prepared = prepare(scan, settings.in_frame(frame.scale))
    evidence, outliers = evidence_of(scan, prepared)
    del scan
    describe(info, prepared, frame.scale)
    if cell_size is not None:
        require_room(cell_size, info.spacing**2 * info.samples, frame.scale)

    progress("fitting")
    levels = pyramid(prepared.samples)
    closure = enclosure(levels)
    if T("v", 0):
        print("closure", closure)
    if closure < -_CLOSED and settings.orient == "auto":
        levels, closure = [level.flipped() for level in levels], -closure
        info.normals += "; all turned to face outward"
    closed = settings.surface == "closed" or (
        settings.surface == "auto" and closure > _CLOSED and not prepared.solid
    )
    info.surface = "closed" if closed else "open"
    if closed and closure < 0.1:
        info.warnings.append("the points enclose next to nothing, so the closed shape is mostly invented")
    support = Support.of(levels[0], closed)
    del prepared
    field = Field(fit_base(levels[-1], closed))
    info.tolerance = settings.tolerance
    field = add_levels(field, levels, info, evidence.points, frame.scale)
    return ImplicitSurface(info, frame, field, support, evidence, frame.to_world(outliers))


def evidence_of(scan: Scan, prepared: Prepared) -> tuple[Evidence, np.ndarray]:
    """The points that were kept, and those that were not."""
    samples, home = prepared.samples, prepared.home
    kept, creased = home >= 0, find_creased(samples, prepared.noise > 0)
    colors = None if scan.colors is None else scan.colors.compress(kept, axis=0)
    outliers = scan.points.compress(~kept, axis=0)
    if not prepared.noise and np.count_nonzero(kept) == len(samples.points):
        return Evidence(samples.points, samples.reach, colors, creased), outliers
    return Evidence(
        scan.points.compress(kept, axis=0), samples.reach[home[kept]], colors, creased[home[kept]]
    ), outliers


def describe(info: FitInfo, prepared: Prepared, scale: float) -> None:
    """Record what preparation found."""
    info.points, info.samples = int(np.count_nonzero(prepared.home >= 0)), len(prepared.samples.points)
    info.drop("outliers", len(prepared.home) - info.points)
    info.spacing = scale * float(np.sqrt(prepared.samples.areas.mean(dtype=np.float64)))
    info.noise, info.normals = scale * prepared.noise, prepared.normals
    if prepared.solid or (prepared.diffuse > _DIFFUSE and info.samples > 5000):
        share = "the" if prepared.solid else f"{prepared.diffuse:.0%} of the"
        info.warnings.append(
            f"{share} points fill a volume, as a canopy's do, and lie on no surface; the mesh means little "
            "there. For terrain, keep the ground with --classes 2, or use --surface height"
        )


def enclosure(levels: list[Samples]) -> float:
    """The mean winding number on the surface. Walls too thin for the coarsest level get a second look."""
    probes, mean = levels[-1], 0.0
    for samples in (
        levels[-1],
        next(level for level in [*levels, probes] if len(level.points) < 300_000 or level is probes),
    ):
        winding = Dipoles(samples.centroids, samples.moments, samples.areas).winding(
            probes.centroids if samples is probes else probes.points
        )
        mean = float(np.average(np.clip(winding, -0.7, 0.7), weights=probes.areas))
        if abs(mean) > _CLOSED + 0.05:
            break
    return mean


def add_levels(field: Field, levels: list[Samples], info: FitInfo, points: np.ndarray, scale: float) -> Field:
    """Fit and record the levels, coarsest first. Each is taken out of the list once it is done with."""
    probes = np.ascontiguousarray(points[:: max(1, len(points) // 4000)])
    total, done = sum(len(samples.points) for samples in levels), 0
    while levels:
        samples = levels.pop()
        field = field.refined(
            samples, info.kernel, (info.tolerance or 0) / scale, noisy=info.noise > 0.1 * info.spacing
        )
        residual = scale * float(np.sqrt(np.mean(field(probes).astype(np.float64) ** 2)))
        info.levels.append(
            {"samples": len(samples.points), "patches": len(field.levels[-1].radii), "residual": residual}
        )
        done += len(samples.points)
        progress("fitting", done / total)
    return field
