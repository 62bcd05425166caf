"""A triangle mesh."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, wound counter-clockwise seen from outside.

    Attributes:
        vertices: (n, 3) float64.
        faces: (m, 3) int32 indices into `vertices`.
        colors: (n, 3) uint8, or None.
        error: (n,) float32 distance of the nearby input points from the mesh, NaN where there is
            no data; or None.
        units: the length unit ("m", "mm", ...), or None when it is not known.
    """

    vertices: np.ndarray
    faces: np.ndarray
    colors: np.ndarray | None = None
    error: np.ndarray | None = None
    units: str | None = None
