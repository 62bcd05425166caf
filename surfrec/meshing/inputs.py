"""What meshing needs to know of the input points."""

from typing import NamedTuple

import numpy as np


class InputPoints(NamedTuple):
    """The input points that a surface was fitted to, in its frame and in Morton order.

    Attributes:
        points: (n, 3) float32.
        knn_radius: (n,) float32. A vertex farther than this from its nearest point has no data.
        colors: (n, 3) uint8, or None.
        deviations: (n,) float32, how far triangles may typically be from the surface there.
        creased: (n,) bool, true beside a sharp edge; or None.
        labels, scalars: (n, j) int32 and (n, k) float32, as in `Tables`; or None.
    """

    points: np.ndarray
    knn_radius: np.ndarray
    colors: np.ndarray | None
    deviations: np.ndarray
    creased: np.ndarray | None = None
    labels: np.ndarray | None = None
    scalars: np.ndarray | None = None
