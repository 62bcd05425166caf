"""What meshing needs to know of the samples."""

from typing import NamedTuple

import numpy as np

from surfrec._threads import in_ranges
from surfrec.field.samples import Samples
from surfrec.spatial.balls import Balls


class Support(NamedTuple):
    """The finest samples, as in `Samples`."""

    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray
    reach: np.ndarray

    @classmethod
    def of(cls, samples: Samples, closed: bool) -> "Support":
        areas, reach = (samples.areas, samples.reach) if closed else _for_trimming(samples)
        return cls(samples.points, samples.normals, areas, reach)


def _for_trimming(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Areas and reach whose coverage ends at the data's edge, and has no crack where density changes."""
    points, neighbours, reach = samples.points, samples.neighbours, samples.reach
    count = neighbours.shape[1]
    chords = points.take(neighbours[:, min(4, count - 1)], axis=0) - points
    close = np.sqrt(np.einsum("ij,ij->i", chords, chords))

    def typical(start: int, stop: int) -> np.ndarray:
        wide, near = (np.sort(lengths.take(neighbours[start:stop]), axis=1) for lengths in (reach, close))
        return np.minimum(np.float32(1.3) * wide[:, count // 4], np.float32(2.2) * near[:, count // 2])

    # A sample at the data's edge or on a narrow strip reaches far for neighbours, but covers no more.
    reach = np.minimum(reach, np.concatenate(in_ranges(typical, len(reach))))
    # Dense samples beside sparse ones are spread as widely as those, to meet them across the gap.
    reach = Balls(points, np.float32(2.5) * reach, reach).highest(points)
    return np.minimum(
        samples.areas, np.minimum(np.float32(0.4) * reach**2, np.float32(1.1) * close**2)
    ), reach
