"""Finding the samples that lie beside a sharp edge."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.simd import count_bits, less
from surfrec._runtime.threads import in_ranges
from surfrec.field.samples import Samples
from surfrec.geometry.around import around, groups
from surfrec.geometry.vectors import dot, row

_SAME_FACE = 0.974  # normals within 13 degrees, which has this cosine, are on the same face
# For clean and for noisy samples: the cosine of the gentlest turn that marks an edge, and how many neighbours
# may be neither on the same face nor turned that far. Amid noise, only 60 degrees can be told from a bend.
_CLEAN, _NOISY = (0.85, 2), (0.5, 5)
_LINKED = 9  # creased samples belong to one edge if one is among the other's nearest so many
_SHORTEST = 80  # the fewest samples along both sides of a real edge, which is then about 25 spacings long


def find_creased(samples: Samples, noisy: bool) -> np.ndarray:
    """(n,) bool: whether a sample's neighbours share its normal or differ sharply, with few in between."""
    creased = np.empty(len(samples.points), bool)
    in_ranges(
        _creased, len(creased), samples.normals, samples.neighbours, *(_NOISY if noisy else _CLEAN), creased
    )
    # A real edge is long. Short stretches are bumps, or the facets of a mesh that the points were drawn from.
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
