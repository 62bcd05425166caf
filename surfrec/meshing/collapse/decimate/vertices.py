"""What a decimation knows of each vertex."""

from typing import NamedTuple

import numpy as np

NEAR, MOVED = 1, 2


class Vertices(NamedTuple):
    """A table with a row for each of n vertices.

    Attributes:
        points: (n, 3) float64, in the input's units.
        quadrics: (n, 14) float64, as `quadrics.py` describes.
        boundary: (n,) bool, whether it is on the boundary of an open mesh.
        parts: (n,) int32, its connected part.
        touched: (n,) uint8, what has happened to it since its edges were costed: nothing (0), a collapse
            `NEAR` it, or one that `MOVED` it.
        names: (n,) int32, its number in the original mesh.
        start_face: (n,) int32, an original face near it, from which searches start.
    """

    points: np.ndarray
    quadrics: np.ndarray
    boundary: np.ndarray
    parts: np.ndarray
    touched: np.ndarray
    names: np.ndarray
    start_face: np.ndarray

    def take(self, rows: np.ndarray) -> "Vertices":
        return Vertices._make(column.take(rows, axis=0) for column in self)
