"""An orthographic camera: sizes compare across the picture, and zooming never passes through the model."""

from typing import Any

import numpy as np

from surfrec.viewer.start import AXES

_DISTANCE = 4.0
_NEAREST, _FARTHEST = 1e-4, 10.0  # half the view's height


class Camera:
    """Pixels count from the renderer's lower left corner, and points are in the scene."""

    def __init__(self, renderer: Any) -> None:
        self._renderer, self._camera = renderer, renderer.GetActiveCamera()
        self._camera.ParallelProjectionOn()

    @property
    def direction(self) -> np.ndarray:
        """The unit vector that it looks along."""
        return np.array(self._camera.GetDirectionOfProjection())

    @property
    def pixel(self) -> float:
        """The length that one pixel covers."""
        return float(2 * self._camera.GetParallelScale() / self._size[1])

    @property
    def _size(self) -> np.ndarray:
        return np.maximum(self._renderer.GetSize(), 1)

    @property
    def screen_axes(self) -> np.ndarray:
        right = np.cross(self.direction, self._camera.GetViewUp())
        right /= np.linalg.norm(right)
        return np.array([right, np.cross(right, self.direction)])

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        return (points - self._camera.GetFocalPoint()) @ self.screen_axes.T / self.pixel + self._size / 2

    def beside(self, pixel: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(2, n): `to_pixels(points) - pixel`, in single precision for the sake of large meshes."""
        axes = self.screen_axes / self.pixel
        return (
            axes.astype(np.float32) @ points.T - (axes @ self.from_pixels(pixel)).astype(np.float32)[:, None]
        )

    def from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        """The points behind pixels, at the depth of the point that the camera turns about."""
        return (pixels - self._size / 2) * self.pixel @ self.screen_axes + self._camera.GetFocalPoint()

    def outline(self) -> np.ndarray:
        """(4, 3): the corners of the view."""
        return self.from_pixels(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self._size)

    def look(self, towards: np.ndarray, up: str, points: np.ndarray) -> None:
        """Stand in the direction `towards` from `points`, and fill the view with them."""
        towards = towards / np.linalg.norm(towards)
        above = _axis(up)
        self._camera.SetViewUp(np.roll(above, -1) if abs(towards @ above) > 0.99 else above)
        self._stand(np.zeros(3), -towards)
        flat = points @ self.screen_axes.T
        low, high = flat.min(axis=0), flat.max(axis=0)
        self._stand((low + high) / 2 @ self.screen_axes, -towards)
        self._camera.SetParallelScale(0.57 * float(((high - low) * self._size[1] / self._size).max()))
        self._camera.OrthogonalizeViewUp()

    def zoom(self, factor: float, pixel: np.ndarray) -> None:
        """Magnify, keeping what is at `pixel` there."""
        before = self.from_pixels(pixel)
        self._camera.SetParallelScale(np.clip(self._camera.GetParallelScale() / factor, _NEAREST, _FARTHEST))
        self.shift(before - self.from_pixels(pixel))

    def pan(self, pixels: np.ndarray) -> None:
        self.shift(-pixels * self.pixel @ self.screen_axes)

    def shift(self, step: np.ndarray) -> None:
        self._stand(self._camera.GetFocalPoint() + step, self.direction)

    def turn_about(self, point: np.ndarray) -> None:
        """Turn about the depth of `point` from now on. The picture stays as it is."""
        self.shift(self.direction * ((point - self._camera.GetFocalPoint()) @ self.direction))

    def orbit(self, pixels: np.ndarray) -> None:
        across, upward = -250 * pixels / self._size[1]
        self._camera.Azimuth(across)
        self._camera.Elevation(np.clip(upward, -60, 60))
        self._camera.OrthogonalizeViewUp()

    def _stand(self, focus: np.ndarray, direction: np.ndarray) -> None:
        self._camera.SetFocalPoint(focus)
        self._camera.SetPosition(focus - _DISTANCE * direction)


def _axis(name: str) -> np.ndarray:
    """Such as "y" or "-y"."""
    return np.eye(3)[AXES.index(name[-1])] * (-1 if name.startswith("-") else 1)


def viewpoint(up: str, front: np.ndarray) -> np.ndarray:
    """A direction to look from: a little above and beside `front`, or the usual front if that is short."""
    above = _axis(up)
    usual = np.array([0.0, -1, 0] if "z" in up else [0.0, 0, 1])
    if np.linalg.norm(front) < 0.3:
        front = usual
    front = front / np.linalg.norm(front)
    if abs(front @ above) > 0.8:
        return front + 0.5 * usual + 0.06 * np.cross(above, usual)
    return front + 0.25 * above + 0.3 * np.cross(front, above)
