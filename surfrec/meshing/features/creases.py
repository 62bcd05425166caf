"""Finding the samples that lie beside a sharp edge."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.simd import count_bits, less
from surfrec._runtime.threads import in_ranges
from surfrec.field.samples import Samples
from surfrec.geometry.around import around, groups
from surfrec.geometry.vectors import dot, row

_SAME_FACE = 0.974  # the cosine of 13 degrees
# The cosine of the gentlest turn that marks an edge, and how many neighbours may turn less without
# sharing the face. Amid noise, only a turn of 60 degrees is told from a bend.
_CLEAN, _NOISY = (0.85, 2), (0.5, 5)
_LINKED = 9  # neighbours that carry an edge on
_SHORTEST = 80  # samples along both sides of an edge: about 25 spacings of it


def find_creased(samples: Samples, noisy: bool) -> np.ndarray:
    """Whether each sample's neighbours either share its normal or differ sharply, with few in between."""
    creased = np.empty(len(samples.points), bool)
    in_ranges(
        _creased, len(creased), samples.normals, samples.neighbours, *(_NOISY if noisy else _CLEAN), creased
    )
    # A real edge runs on. Shorter stretches are bumps, or facets of whatever the points were drawn from.
    chosen = np.flatnonzero(creased)
    if len(chosen):
        stretch = groups(samples.neighbours, creased, _LINKED)[chosen]
        creased[chosen] = np.bincount(stretch)[stretch] >= _SHORTEST
    return creased


@native
def _creased(
    start: int,
    stop: int,
    normals: np.ndarray,
    neighbours: np.ndarray,
    apart: float,
    allowed: int,
    creased: np.ndarray,
) -> None:
    for i in range(start, stop):
        cosine, present = dot(around(normals, neighbours, i), row(normals, i)), (1 << neighbours.shape[1]) - 1
        same, other = (
            count_bits(less(_SAME_FACE, cosine) & present),
            count_bits(less(cosine, apart) & present),
        )
        creased[i] = (other > 0) & (same > 1) & (neighbours.shape[1] - same - other <= allowed)
