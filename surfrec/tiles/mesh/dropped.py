"""Measuring the points that were dropped, which may be nearest to any part of the mesh."""

from collections.abc import Sequence

import numpy as np

from surfrec.geometry import PointTree
from surfrec.geometry.frame import Frame
from surfrec.geometry.order import bounding_box
from surfrec.geometry.quantiles import probes
from surfrec.tiles.layout import within
from surfrec.tiles.mesh.seams import Share
from surfrec.tiles.mesh.tally import tally
from surfrec.tiles.store import ArchiveRef

_MOST = 300_000  # the most dropped points to measure; of more, an even sample is taken
_LANDMARKS = 500  # vertices taken from each part; the nearest of them bounds a point's distance to the mesh


class DroppedPoints:
    """The dropped points of every tile. Of the `count`, one in `step` is in the (k, 3) `points`."""

    def __init__(self, tiles: Sequence[ArchiveRef], count: int, frame: Frame) -> None:
        self.step, found = count // _MOST + 1, [np.empty((0, 3), np.float32)]
        for ref in tiles if count else ():
            with ref.opened() as archive:
                if "outliers" in archive:
                    found.append(frame.to_local(archive.read("outliers")[:: self.step]))
        self.points = np.concatenate(found)

    def near(self, shares: Sequence[Share], cell: float) -> list[np.ndarray]:
        """For each part, the numbers of the points that it could be the nearest to."""
        if len(self.points) == 0:
            return [np.empty(0, np.int64)] * len(shares)
        boxes, landmarks = [], []
        for share in shares:
            vertices, label = share.ref.read("vertices", "label")
            vertices = vertices.compress(share.kept[label], axis=0)
            boxes.append(bounding_box(vertices))
            landmarks.append(probes(vertices, _LANDMARKS))
        bounds = PointTree(np.concatenate(landmarks)).nearest(self.points, 1)[1] + np.float32(cell)
        return [np.flatnonzero(within(self.points, box, bounds)) for box in boxes]

    def settled(self, numbers: Sequence[np.ndarray], answers: Sequence[np.ndarray]) -> np.ndarray:
        """The tally of the points, each at the least distance found."""
        distances = np.full(len(self.points), np.inf)
        for rows, found in zip(numbers, answers, strict=True):
            distances[rows] = np.minimum(distances[rows], found)
        return tally(distances, np.full(len(distances), self.step))
