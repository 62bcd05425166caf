"""The plane that a scanned object stands on, and the footprint on which to close the object."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, QhullError, cKDTree

from surfrec.errors import SurfrecError
from surfrec.geometry import PointTree
from surfrec.select.pieces import Pieces

_FEW, _SEEDS, _PLANES = 20_000, 200, 6  # points that planes are sought among; tries for each plane; planes
_BAND = 4.0  # noise levels on either side of the plane
_THINNEST = 0.1  # of a spacing, for the band of clean points
_MAD = 1.4826
_FOOT = 2.5  # spacings above the band, within which a piece touches the ground
_TALL, _FEWEST = 3.0, 12  # a thing rises to so many times the height of a foot, and has so many points there
_SHADOW = 3.0  # spacings: ground is bare if nothing is so near to being over it
_MOST_SOLES = 300_000


class Ground(NamedTuple):
    """A plane, as a point and the rows x, y and up. The points within `band` of it are the ground."""

    origin: np.ndarray
    axes: np.ndarray
    band: float

    def local(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ self.axes.T


class Standing(NamedTuple):
    """Of some points: the piece of each, or -1 for those in or under the ground; and which are feet.

    Of each piece: its area, whether it is taller than the ground's own bumps, and whether it stands on it.
    """

    labels: np.ndarray
    feet: np.ndarray
    areas: np.ndarray
    tall: np.ndarray
    stands: np.ndarray

    @classmethod
    def on(cls, ground: Ground, points: np.ndarray, spacing: float) -> "Standing":
        heights = ground.local(points)[:, 2]
        labels, above = np.full(len(points), -1), heights > ground.band
        labels[above], areas = Pieces.of(points[above]) if above.sum() > _FEWEST else (0, np.zeros(1))
        foot = ground.band + _FOOT * spacing
        feet = above & (heights < foot)
        tall = np.bincount(labels[heights > _TALL * foot], minlength=len(areas)) >= _FEWEST
        return cls(labels, feet, areas, tall, tall & (np.bincount(labels[feet], minlength=len(areas)) >= 3))


def spacing_of(points: np.ndarray) -> float:
    """The side of the square that a typical one of some float32 points stands for."""
    return float(np.median(PointTree(points).nearest(points[:: len(points) // 2000 + 1], 16)[1])) / 2.2


def find_ground(points: np.ndarray, eyes: np.ndarray | None) -> Ground:
    """Among the large planes in float32 points, the one with most bare ground round what stands on it.

    A face of the object itself is not bare: the rest of the object lies over it. `eyes` are the scanners.
    """
    few = points[np.random.default_rng(0).permutation(len(points))[:_FEW]]
    spacing, left, best = spacing_of(few), few, 0.0
    found: Ground | None = None
    for _ in range(_PLANES):
        if len(left) < max(4 * _FEWEST, len(few) / 100):
            break
        plane = _largest_plane(left, spacing)
        left = left[abs(plane.local(left)[:, 2]) > plane.band]
        seen = 0 if eyes is None else np.sign(np.nansum(np.sign(plane.local(eyes)[:, 2])))
        sides = [plane._replace(axes=plane.axes * [[1], [side], [side]]) for side in (1, -1) if side != -seen]
        rated = [(_standing_area(side, few, spacing), side) for side in sides]
        area, ground = max(rated, key=lambda pair: pair[0])
        if area and (bare := _bare(ground, few, spacing)) > best:
            best, found = bare, ground
    if found is None:
        raise SurfrecError("no ground was found: there is no plane with something standing on it")
    return _refined(found, points, spacing_of(points))


def _standing_area(ground: Ground, points: np.ndarray, spacing: float) -> float:
    standing = Standing.on(ground, points, spacing)
    return float(standing.areas[standing.stands].sum())


def _bare(ground: Ground, points: np.ndarray, spacing: float) -> float:
    """The ground's points with nothing over them, less those that would be lost under it."""
    local = ground.local(points)
    on, over = abs(local[:, 2]) <= ground.band, local[:, 2] > ground.band + _FOOT * spacing
    gaps = cKDTree(local[over, :2]).query(local[on, :2], distance_upper_bound=_SHADOW * spacing)[0]
    return float(np.isinf(gaps).sum() * (1 - np.mean(local[:, 2] < -ground.band)))


def _largest_plane(points: np.ndarray, spacing: float) -> Ground:
    around = points[PointTree(points).nearest(points[:_SEEDS], 16)[0]].astype(np.float64)
    centres = around.mean(axis=1)
    offsets = around - centres[:, None]
    spreads, frames = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets / 16)
    band = max(_BAND * float(np.sqrt(np.median(spreads[:, 0].clip(0)))), spacing / 2)
    heights = points[:4000] @ frames[:, :, 0].T - np.einsum("ij,ij->i", centres, frames[:, :, 0])
    seeds = np.argsort(-(abs(heights) < band).sum(axis=0), kind="stable")[:8]
    planes = [_refined(Ground(centres[i], frames[i].T[::-1], band), points, spacing) for i in seeds]
    return max(planes, key=lambda plane: np.count_nonzero(abs(plane.local(points)[:, 2]) < band))


def _refined(ground: Ground, points: np.ndarray, spacing: float) -> Ground:
    """Least squares on the band, which follows the noise, by turns."""
    for turn in range(8):
        on = points[abs(ground.local(points)[:, 2]) <= ground.band].astype(np.float64)
        if len(on) < _FEWEST:
            break
        origin = on.mean(axis=0)
        up, _, across = np.linalg.eigh(np.cov(on.T))[1].T
        up = up * np.sign(up @ ground.axes[2] or 1)
        noise = _MAD * float(np.median(abs((on - origin) @ up)))
        band = max(_BAND * noise, _THINNEST * spacing) if turn > 1 else ground.band
        ground = Ground(origin, np.array([across, np.cross(up, across), up]), band)
    return ground


def soles(
    ground: Ground, points: np.ndarray, standing: Standing, kept: np.ndarray, spacing: float
) -> np.ndarray:
    """Points on the plane, a `spacing` apart, under the `kept` pieces' feet and between them.

    The sole is where the Delaunay triangles of the feet and the bare ground join the feet of one piece. So it
    follows a hollow outline, and stays out of a ring through which the ground was seen.
    """
    local, usual = ground.local(points), spacing_of(points)
    feet = np.flatnonzero(standing.feet & np.append(kept & standing.stands, False)[standing.labels])
    if len(feet) < 3:
        return np.empty((0, 3))
    plan, bare = local[feet, :2], local[abs(local[:, 2]) <= ground.band, :2]
    # The lowest points of the object's own wall are in the band too.
    bare = bare[cKDTree(plan).query(bare)[0] > 2 * (ground.band + _FOOT * usual)]
    try:
        triangles = Delaunay(np.vstack([plan, bare]))
    except QhullError:
        return np.empty((0, 3))
    owners = np.r_[standing.labels[feet], np.full(len(bare), -1)][triangles.simplices]
    under = np.append((owners[:, 0] >= 0) & (np.ptp(owners, axis=1) == 0), False)
    low, high = plan.min(axis=0), plan.max(axis=0)
    step = max(spacing, float(np.sqrt(np.prod(high - low) / _MOST_SOLES)))
    grid = np.stack(np.meshgrid(*map(np.arange, low, high, (step, step))), axis=-1).reshape(-1, 2)
    grid += np.random.default_rng(0).uniform(
        -step / 4, step / 4, grid.shape
    )  # or it would pass for scan lines
    return ground.origin + grid[under[triangles.find_simplex(grid)]] @ ground.axes[:2]
