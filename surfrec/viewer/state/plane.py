"""The plane that a slice lies in, in the scene's coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_MARGIN = 0.06  # scene lengths by which the slice reaches beyond the data's box

Vector = tuple[float, float, float]
Rectangle = tuple[float, float, float, float]
"""The low and high coordinates along a plane's first axis, then along its second."""


@dataclass(frozen=True)
class Plane:
    """The plane `normal . p = offset`, cut to a rectangle round the data's box, whose half-sides are `half`.

    `name` is "x", "y" or "z" when it is square to that axis, and otherwise "view".
    """

    name: str
    normal: Vector
    offset: float
    half: Vector

    @cached_property
    def axes(self) -> np.ndarray:
        """(3, 3): two unit vectors in the plane, and the normal, right-handed."""
        normal = np.array(self.normal)
        first = np.cross(np.eye(3)[np.abs(normal).argmin()], normal)
        first /= np.linalg.norm(first)
        return np.array([first, np.cross(normal, first), normal])

    @property
    def travel(self) -> float:
        """The largest offset at which the plane is still near the data."""
        return float(self._reach[2] - _MARGIN / 2)

    @property
    def whole(self) -> Rectangle:
        first, second = self._reach[:2].tolist()
        return -first, first, -second, second

    @property
    def _reach(self) -> np.ndarray:
        """(3,) how far the box and its margin reach from the origin along each of `axes`."""
        return np.abs(self.axes) @ np.array(self.half) + _MARGIN

    def corners(self, part: Rectangle) -> np.ndarray:
        """The (4, 3) corners of a rectangle in the plane, in order round it."""
        left, right, low, high = part
        return self.place(np.array([[left, low], [right, low], [right, high], [left, high]]))

    def place(self, flat: np.ndarray) -> np.ndarray:
        """The (n, 3) positions of (n, 2) coordinates in the plane."""
        return flat[:, :1] * self.axes[0] + flat[:, 1:2] * self.axes[1] + self.offset * self.axes[2]

    def seen(self, outline: np.ndarray, direction: np.ndarray) -> Rectangle:
        """The part that lies behind a screen with the (4, 3) corners `outline`, looking along `direction`."""
        slope = direction @ self.axes[2]
        if abs(slope) < 1e-3:
            return self.whole
        hits = outline + np.outer((self.offset - outline @ self.axes[2]) / slope, direction)
        flat = hits @ self.axes[:2].T
        low, high = np.maximum(flat.min(0), -self._reach[:2]), np.minimum(flat.max(0), self._reach[:2])
        return self.whole if (low >= high).any() else (low[0], high[0], low[1], high[1])
