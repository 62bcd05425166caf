"""The coordinates that the scene is drawn in."""

from dataclasses import dataclass

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.model.base import Model
from surfrec.viewer.palette import round_up

# Ratios of a height field's range of heights to its width.
_FLATTEST, _STEEPEST = 0.02, 1.0  # between these, heights are drawn true to scale
_SQUEEZED, _STRETCHED = 0.3, 0.1  # steeper and flatter fields are scaled to these


@dataclass(frozen=True, eq=False)
class Space:
    """Scene coordinates: centred on the data and of unit size, since OpenGL works in single precision.

    Attributes:
        centre: (3,) the input's coordinates of the scene's origin.
        unit: (3,) the input's lengths for one scene length along each axis.
        half: (3,) half the sides of the data's box, in the scene.
        z_scale: how much heights are stretched.
    """

    centre: np.ndarray
    unit: np.ndarray
    half: np.ndarray
    z_scale: float

    @classmethod
    def around(cls, surface: Model, z_scale: float | None) -> "Space":
        low, high = surface.bounds
        sides = high - low
        if surface.info.surface == "height":
            z_scale = z_scale or sensible_z_scale(sides)
        elif z_scale not in (None, 1):
            raise SurfrecError("a z scale is for height fields: fit with --surface height")
        stretch = np.array([1, 1, z_scale or 1.0])
        unit = np.linalg.norm(sides * stretch) / stretch
        return cls((low + high) / 2, unit, sides / unit / 2, float(stretch[2]))

    def to_scene(self, points: np.ndarray) -> np.ndarray:
        """The float32 scene coordinates of (..., 3) points in the input's."""
        return ((points - self.centre) / self.unit).astype(np.float32)

    def to_world(self, points: np.ndarray) -> np.ndarray:
        """The input's coordinates of (..., 3) points in the scene."""
        return points * self.unit + self.centre

    def turn(self, normals: np.ndarray) -> np.ndarray:
        """The unit normals in the scene, whose z may be stretched, for (..., 3) normals of the input."""
        turned = normals * (self.unit / self.unit[0])
        return turned / np.maximum(np.linalg.norm(turned, axis=-1, keepdims=True), 1e-30)


def sensible_z_scale(sides: np.ndarray) -> float:
    """A round factor for the heights in a box of (3,) sides: 1, unless it is very flat or very tall."""
    relief = float(sides[2] / sides[:2].max())
    if relief < 1e-9 or _FLATTEST <= relief <= _STEEPEST:
        return 1.0
    return round_up((_SQUEEZED if relief > _STEEPEST else _STRETCHED) / relief)
