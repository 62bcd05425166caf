"""What meshing needs to know of the samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surfrec._runtime.threads import in_ranges
from surfrec.field.samples import Samples
from surfrec.geometry import PointTree
from surfrec.geometry.search.balls import Balls

_LONE = 0.01  # a sample with no neighbour near keeps only this share of its area


class Surfels(NamedTuple):
    """The finest samples as oriented discs. All are float32, in the frame.

    Attributes:
        points, normals: (n, 3), as in `Samples`.
        areas, knn_radius: (n,), as in `Samples`; for an open surface, adjusted to find where it ends.
        cells: (n,), the widest cell that suits each sample; 0 if that is not known.
    """

    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray
    knn_radius: np.ndarray
    cells: np.ndarray

    @classmethod
    def of(cls, samples: Samples, closed: bool, cells: np.ndarray) -> "Surfels":
        areas, knn_radius = (samples.areas, samples.knn_radius) if closed else _for_trimming(samples)
        return cls(samples.points, samples.normals, areas, knn_radius, cells)


@dataclass(eq=False)
class SampleSearch:
    """Surfels, and a tree over them that is built if it is needed."""

    surfels: Surfels

    @cached_property
    def tree(self) -> PointTree:
        return PointTree(self.surfels.points)


def _for_trimming(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Areas and radii whose coverage ends at the data's edge, and has no crack where density changes."""
    points, neighbours, knn_radius = samples.points, samples.neighbours, samples.knn_radius
    count = neighbours.shape[1]
    chords = (points.take(neighbours[:, min(rank, count - 1)], axis=0) - points for rank in (1, 4))
    nearest, close = (np.sqrt(np.einsum("ij,ij->i", rows, rows)) for rows in chords)

    def typical(start: int, stop: int) -> np.ndarray:
        wide, near = (
            np.sort(lengths.take(neighbours[start:stop]), axis=1) for lengths in (knn_radius, close)
        )
        return np.minimum(np.float32(1.3) * wide[:, count // 4], np.float32(2.2) * near[:, count // 2])

    # A sample at the data's edge or on a narrow strip reaches far for neighbours, but covers no more.
    knn_radius = np.minimum(knn_radius, np.concatenate(in_ranges(typical, len(knn_radius))))
    # Dense samples beside sparse ones are spread as widely as those, to meet them across the gap.
    knn_radius = Balls(points, np.float32(2.5) * knn_radius, knn_radius).highest(points)
    areas = np.minimum(samples.areas, np.minimum(np.float32(0.4) * knn_radius**2, np.float32(1.1) * close**2))
    # A sample with no other in its radius cannot be meshed, and would only draw the edge out towards itself.
    return np.where(nearest > knn_radius, np.float32(_LONE) * areas, areas), knn_radius
