"""What the overview tells a tile about the points in it and the surface beyond it."""

from functools import cached_property

import numpy as np

from surfrec.field.dipoles import Dipoles
from surfrec.field.solve import MEMBERS
from surfrec.geometry import PointTree
from surfrec.geometry.quantiles import median
from surfrec.meshing.surfels import Surfels
from surfrec.prepare.scan import Scan
from surfrec.tiles.layout import Tile, within
from surfrec.tiles.store import rows_of

_FAR = 12  # samples more than this many k-NN radii from the tile are thinned
_THINNING = 8  # one in this many of them is kept, and stands for the area of all


class Context:
    """A `Guide` from the overview's samples. `near` holds those over the tile and its margin."""

    def __init__(self, overview: Surfels, tile: Tile, closed: bool = True, filled: bool = False) -> None:
        self.closed, self.filled = closed, filled
        points, box = overview.points, tile.box(tile.margin)
        self.near = rows_of(overview, within(points, box, overview.knn_radius))
        far = ~within(points, box, np.float32(_FAR) * overview.knn_radius)
        chosen = np.where(far, np.arange(len(far)) % _THINNING == 0, ~within(points, box))
        areas = np.where(far, np.float32(_THINNING) * overview.areas, overview.areas)
        self._beyond = rows_of(overview._replace(areas=areas), chosen)

    def outward(self, points: np.ndarray) -> np.ndarray:
        """(n, 3): the normal of the sample nearest to each of (n, 3) points, or zero if none is near."""
        if len(self.near.points) == 0:
            return np.zeros_like(points)
        nearest, covered = self._nearest(points)
        return self.near.normals[nearest] * covered[:, None]

    def winding(self, points: np.ndarray) -> np.ndarray:
        """(n,): what the surface beyond the tile's margin adds to the winding number at (n, 3) points."""
        return (
            self._dipoles.winding(points) if len(self._beyond.points) else np.zeros(len(points), np.float32)
        )

    def without_lonely(self, scan: Scan) -> tuple[Scan, np.ndarray]:
        """The scan without points that are far from the overview's samples and sparser still; and those.

        Such outliers are usually found from wide neighbourhoods, but a tile's walls cut through those.
        """
        points = scan.points
        far = np.flatnonzero(~self._nearest(points)[1]) if len(self.near.points) else np.empty(0, int)
        if len(far):
            far = far[PointTree(points).nearest(points[far], MEMBERS)[1] > 2 * median(self.near.knn_radius)]
        return (scan.take(np.delete(np.arange(len(points)), far)) if len(far) else scan), points[far]

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's nearest sample, and whether the point is within that sample's k-NN radius."""
        nearest, gaps = PointTree(self.near.points).nearest(points, 1)
        return nearest[:, 0], gaps <= self.near.knn_radius[nearest[:, 0]]

    @cached_property
    def _dipoles(self) -> Dipoles:
        points, normals, areas, *_ = self._beyond
        return Dipoles(points, normals * areas[:, None], areas)
