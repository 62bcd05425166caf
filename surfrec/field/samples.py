"""Oriented samples with their neighbours, and ever thinner copies of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.simd import less, prefetch
from surfrec._runtime.threads import in_ranges
from surfrec.field.solve import MEMBERS
from surfrec.geometry import PointTree
from surfrec.geometry.around import around, chords
from surfrec.geometry.vectors import dot, row

COVER = 0.7
"""A sample stands for the neighbours within this share of its k-NN radius: about one in four is kept."""

COVER_RANGE = 1 << 16
"""`cover` chooses points in ranges of this many, which take no neighbours from each other."""

COARSEST = 6500
"""Thinning stops at this many samples, which the base can take over from."""

SPACINGS = 2.2
"""The number of spacings in a k-NN radius."""

CLEAN = 0.005  # the deviation, in spacings, that is lost in the error of a fit to clean points
_NOISY = 0.12  # the deviation, in noise levels, that is lost in the error of any fit to noisy points
# A tolerance is this many deviations: the farthest triangles are off by three, and the field by as much.
_TOLERANCES = 6
# Levels are added while over `_FEW_TINY` samples have a k-NN radius under `_TINY` of the coarsest spacing.
_TINY, _FEW_TINY = 0.5, 60
_MANY = 3000  # a level is skipped if the next coarser one has more samples than this
_AHEAD = 48  # rows of neighbours that are fetched before they are needed


@dataclass(frozen=True, eq=False)
class Samples:
    """Points in Morton order, each standing for a piece of surface. All float32 but `neighbours`.

    Attributes:
        points: (n, 3), on the surface.
        normals: (n, 3) unit vectors, pointing outside.
        areas: (n,) of the pieces.
        centroids: (n, 3) of the pieces.
        moments: (n, 3) the pieces' normals integrated over their area.
        neighbours: (n, k) int32 nearest samples, nearest first; k is 16 if there are as many.
        knn_radius: (n,) distance to the last of them.
        deviations: (n,) how far the field and the triangles may typically be from the samples.
    """

    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray
    centroids: np.ndarray
    moments: np.ndarray
    neighbours: np.ndarray
    knn_radius: np.ndarray
    deviations: np.ndarray

    def flipped(self) -> "Samples":
        """The same surface, inside out."""
        return replace(self, normals=-self.normals, moments=-self.moments)

    def cover(self, limit: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spread samples, at most `limit` from those they stand for, and the one for each."""
        if np.float32(COVER) * self.knn_radius.max() <= np.float32(limit):
            return self._free_cover
        radii = np.minimum(np.float32(COVER) * self.knn_radius, np.float32(limit))
        return cover(self.points, self.normals, self.neighbours, radii)

    @cached_property
    def _free_cover(self) -> tuple[np.ndarray, np.ndarray]:
        return cover(self.points, self.normals, self.neighbours, np.float32(COVER) * self.knn_radius)

    def thinned(self, limit: float = np.inf) -> "Samples":
        """About a quarter of the samples, carrying the area and mean normal of the rest."""
        chosen, owner = self.cover(limit)
        sums = np.zeros((len(chosen), 7))
        _pool(owner, self.areas, self.centroids, self.moments, sums)
        areas, moments = sums[:, 0].astype(np.float32), sums[:, 4:].astype(np.float32)
        points, normals = self.points.take(chosen, axis=0), self.normals.take(chosen, axis=0)
        lengths = np.sqrt(np.einsum("ij,ij->i", moments, moments))[:, None]
        np.divide(moments, lengths, out=normals, where=lengths > 0)
        centroids = (sums[:, 1:4] / sums[:, :1]).astype(np.float32)
        return Samples(
            points,
            normals,
            areas,
            centroids,
            moments,
            *PointTree(points).nearest(points, MEMBERS),
            self.deviations[chosen],
        )


def spacings_of(knn_radius: np.ndarray) -> np.ndarray:
    return knn_radius / np.float32(SPACINGS)


def deviations_of(
    knn_radius: np.ndarray, noise: np.ndarray | float, tolerance: float | None, left: np.ndarray | float = 0.0
) -> np.ndarray:
    """`Samples.deviations`, from a stated tolerance, or else from the local spacing and noise.

    Smoothing flattens a wall, but some of the noise is `left` on a bumpy shape, and triangles that kept
    closer than that would only follow it. Where little was smoothed away, as on a crease, the bumps are real.
    """
    if tolerance:
        return np.full_like(knn_radius, tolerance / _TOLERANCES)
    noisy = np.maximum(_NOISY * noise, np.minimum(left, noise - left), dtype=np.float32)
    return np.maximum(np.float32(CLEAN) * spacings_of(knn_radius), noisy)


def cover(
    points: np.ndarray, normals: np.ndarray | None, neighbours: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Choose points greedily; each takes the neighbours within its radius that do not face away from it.

    Returns the chosen indices, and for each point the position among them of the one that took it.
    """
    owner, chosen = np.full(len(points), -1, np.int32), np.empty(len(points), np.int32)
    normals = points[:0] if normals is None else normals
    counts = in_ranges(
        _cover, len(points), points, normals, neighbours, radii, owner, chosen, step=COVER_RANGE
    )
    starts = range(0, len(points), COVER_RANGE)
    for start, before in zip(starts, np.cumsum([0, *counts]).tolist(), strict=False):
        owner[start : start + COVER_RANGE] += before
    return np.concatenate(
        [chosen[start : start + count] for start, count in zip(starts, counts, strict=True)]
    ), owner


def pyramid(samples: Samples, coarsest: int = COARSEST, *, every: bool = False) -> list[Samples]:
    """The samples and thinner copies of them, finest first. Dense regions are thinned the most.

    Among many samples, every other copy is left out, which fits as well in half the time, unless `every`.
    """
    levels = [samples]
    limit = float(np.sqrt(samples.areas.sum(dtype=np.float64) / coarsest)) * 1.5
    while len(levels[-1].points) > coarsest:
        thinner = levels[-1].thinned(limit)
        if len(thinner.points) < 0.7 * len(levels[-1].points):
            levels.append(thinner)
        elif limit < 4:
            limit = max(1.5 * limit, 1e-6)
        else:  # normals that agree with none of their neighbours': this is no surface
            break
    # The base cannot show an object far smaller than its cells, so more levels must lead down to that.
    limit = float(np.sqrt(samples.areas.sum(dtype=np.float64) / min(coarsest, len(samples.points))))
    while (tiny := np.count_nonzero(levels[-1].knn_radius < _TINY * limit)) > _FEW_TINY:
        if len((thinner := levels[-1].thinned(limit / 2)).points) > len(levels[-1].points) - tiny // 2:
            break
        levels.append(thinner)
    for index in range(1, 1 if every else len(levels)):
        if index + 1 < len(levels) and len(levels[index + 1].points) > _MANY // min(index, 2):
            del levels[index]
    return levels


@native
def _cover(
    start: int, stop: int, points: np.ndarray, normals: np.ndarray, neighbours: np.ndarray, radii: np.ndarray,
    owner: np.ndarray, chosen: np.ndarray,
) -> int:  # fmt: skip
    count, breadth = 0, neighbours.shape[1]
    for i in range(start, stop):
        if owner[i] >= 0:
            continue
        chosen[start + count], owner[i] = i, count
        for ahead in range(_AHEAD, _AHEAD + 4):  # about one row in four is read, in no pattern
            prefetch(neighbours, (i + ahead) * breadth)
        chord = chords(points, neighbours, i)
        beyond = less(radii[i] * radii[i], dot(chord, chord)) | 1 << breadth
        taken = (beyond & -beyond) - 1
        if len(normals):  # the far side of a thin wall needs samples of its own
            taken &= less(-0.2, dot(around(normals, neighbours, i), row(normals, i)))
        for rank in range(breadth):  # without a branch: an owner of -1 is the greatest unsigned number
            j = np.uint32(neighbours[i, rank] if start <= neighbours[i, rank] < stop else i)
            owner[j] = min(np.uint32(owner[j]), np.uint32(count | (taken >> rank & 1) - 1))
        count += 1
    return count


@native
def _pool(
    owner: np.ndarray, areas: np.ndarray, centroids: np.ndarray, moments: np.ndarray, sums: np.ndarray
) -> None:
    for i in range(len(owner)):
        to, area = np.uint32(owner[i]), max(areas[i], 1e-20)
        sums[to, 0] += area
        for axis in range(3):
            sums[to, 1 + axis] += area * centroids[i, axis]
            sums[to, 4 + axis] += moments[i, axis]
