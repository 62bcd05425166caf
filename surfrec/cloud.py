"""A point cloud with the attributes that reconstruction uses."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points, and what the file said about them.

    Attributes:
        points: (n, 3) float64, all finite.
        normals: (n, 3) float32 as stored, so possibly zero or wrongly signed; or None.
        colors: (n, 3) uint8, or None.
        viewpoints: (m, 3) float64 scanner positions, or None. A row is NaN for a scan without one.
        scans: (n,) int32 row of `viewpoints` that saw each point; None with a single viewpoint.
        units: the length unit that the file states ("m", "mm", ...), or None.
        heights: whether the file holds a height field z = f(x, y).
        dropped: rows of the file left out because a coordinate was not finite.
        notes: one line for each thing that the reader guessed, repaired or left out.
        source: the file's name, for messages.
    """

    points: np.ndarray
    normals: np.ndarray | None = None
    colors: np.ndarray | None = None
    viewpoints: np.ndarray | None = None
    scans: np.ndarray | None = None
    units: str | None = None
    heights: bool = False
    dropped: int = 0
    notes: tuple[str, ...] = ()
    source: str = ""
