"""The separate pieces of a cloud."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfrec.geometry import PointTree

_NEIGHBOURS = 12
_LINK = 1.5  # neighbours are linked within this many times the smaller of their k-NN radii
_SPARSE = 5  # points with this many times the median k-NN radius are outliers, and would bridge any gap


class Pieces(NamedTuple):
    """The (n,) piece of each point, and the (p,) areas of the pieces, up to a common factor."""

    labels: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "Pieces":
        """The connected components of the neighbour graph of (n, 3) float32 points."""
        near, radii = PointTree(points).nearest(points, _NEIGHBOURS)
        radii = np.where(radii > _SPARSE * np.median(radii), 0, radii)
        own = np.broadcast_to(np.arange(len(points))[:, None], near.shape)
        lengths = np.linalg.norm(points[near] - points[:, None], axis=2)
        linked = lengths <= _LINK * np.minimum(radii[:, None], radii[near])
        links = coo_array((np.ones(linked.sum(), bool), (own[linked], near[linked])), (len(points),) * 2)
        labels = connected_components(links, directed=False)[1]
        return cls(labels, np.bincount(labels, radii.astype(np.float64) ** 2))
