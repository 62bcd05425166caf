"""A depth camera's errors, which neighbouring pixels share, so that they look like shape from close up."""

from typing import NamedTuple

import numpy as np

from surfrec.geometry.quantiles import medians
from surfrec.prepare.graph import Graph
from surfrec.prepare.noise.profile import NEGLIGIBLE, Profile
from surfrec.prepare.planes import LINE, local_planes

_FEWEST_EXACT = 0.1  # the share of the probes that lie in parallel planes
_MOSTLY = 0.7  # the share of the exact planes that are parallel, and of all points that lie on those
_SAME_AXIS = 0.999  # a cosine
_FEWEST_STEPS = 4
_SLIGHT = 0.1  # a gap that is none, as a share of the gaps round it
_WIDEST_STEP = 8  # k-NN radii; planes farther apart are separate surfaces
_RUNS = 16  # of the probes by height in the image; chance would spread them evenly within each
_WINDOW = 5  # scales; the widest is some 40 pixels across, and no camera matches larger windows


class SharedError(NamedTuple):
    """(n,) standard deviations, and the (n,) radii within which points err alike; or a single 0 for both."""

    sigma: np.ndarray
    radius: np.ndarray


def depth_steps(graph: Graph, closest: np.ndarray) -> SharedError:
    """The error of rounded depths. `closest`, (probes, k), are a few neighbours of some points.

    Such points lie on exactly parallel planes with nothing in between. A real staircase has risers.
    """
    planes, none = local_planes(graph.points, closest), SharedError(*np.zeros((2, 1), np.float32))
    exact = np.flatnonzero((planes.thickness < NEGLIGIBLE / 2) & (planes.width > LINE))
    normals = planes.normals[exact].astype(np.float64)
    cosines = normals @ np.linalg.eigh(normals.T @ normals)[1][:, -1]
    alike = abs(cosines) > _SAME_AXIS
    if np.count_nonzero(alike) < max(_FEWEST_EXACT * len(closest), _MOSTLY * len(exact)):
        return none
    axis = (normals * np.sign(cosines)[:, None])[alike].mean(axis=0).astype(np.float32)
    depths = np.einsum("ij,j->i", graph.points, axis)
    ordered = np.sort(depths[closest[exact[alike], 0]])
    levels = ordered[np.r_[True, np.diff(ordered) > _SLIGHT * graph.knn_radius[closest[exact, 0]].min()]]
    if len(levels) < _FEWEST_STEPS:
        return none
    gaps, nearest = np.diff(levels), np.searchsorted((levels[1:] + levels[:-1]) / 2, depths)
    step = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])[nearest]
    step *= step < _WIDEST_STEP * graph.knn_radius
    step *= np.mean(abs(depths - levels[nearest]) < _SLIGHT * step) > _MOSTLY
    return SharedError(step / 2, 2 * step)


def ripple(graph: Graph, closest: np.ndarray, profile: Profile, origin: np.ndarray) -> SharedError:
    """The error of matching windows of pixels, if the points are a depth image in its camera's coordinates.

    The misfit that a shape leaves grows faster than the neighbourhood. A camera's ripple grows more slowly,
    and is measured at the scale where that ends. Triangulation makes it grow with the square of the depth.
    """
    none = SharedError(*np.zeros((2, 1), np.float32))
    thickness = medians(profile.thickness[:_WINDOW])
    first = int(np.count_nonzero(thickness < NEGLIGIBLE))  # rounded depths are flat from close up
    falls = int(np.cumprod(np.diff(thickness[first:]) < 0).sum())
    if not (falls and _in_pixel_rows(graph.points[closest[:, 0]] - origin)):
        return none
    depths = abs(graph.points[:, 2] - np.float32(origin[2]))
    probed = depths[closest[:, 0]]
    scales = slice(first + falls + 1)
    variances = medians(profile.misfit[scales] / probed**2) ** 2
    # Each scale adds a part of the variance, which is shared over an area like its own.
    areas = medians(profile.radius[scales] / probed) ** 2
    area = np.average(areas, weights=np.diff(np.maximum.accumulate(variances), prepend=0))
    return SharedError(np.sqrt(variances[-1]) * depths**2, np.float32(np.sqrt(area)) * depths)


def _in_pixel_rows(points: np.ndarray) -> bool:
    """Whether (n, 3) points are in front of a camera, and share their y / z as the pixels of a row do.

    The rows of a raster that lies far from the origin nearly do so too, but they also share their y.
    """
    in_front = (abs(points[:, :2]) < 2 * abs(points[:, 2:])).all()
    return bool(in_front and _repeats(points[:, 1] / points[:, 2]) and not _repeats(points[:, 1]))


def _repeats(values: np.ndarray) -> bool:
    """Whether most of (n,) values are all but equal to another."""
    gaps = np.diff(np.sort(values)[: len(values) // _RUNS * _RUNS].reshape(_RUNS, -1), axis=1)
    return bool(np.mean(medians(gaps) < _SLIGHT * gaps.mean(axis=1)) > _MOSTLY)
