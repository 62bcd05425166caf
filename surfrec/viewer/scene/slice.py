"""Drawing a slice of the field: its colours, its contours, and the handles that drag it."""

from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkFiltersCore import vtkFlyingEdges2D

from surfrec.viewer.palette import ACCENT, Scale, round_up
from surfrec.viewer.scene.actors import add_actor
from surfrec.viewer.scene.camera import Camera
from surfrec.viewer.scene.sampling import SAMPLES, sample
from surfrec.viewer.state.plane import Plane, Rectangle
from surfrec.viewer.state.session import Session

_DRAFT_SAMPLES = 256
_LINES = 12  # the most contour lines on each side of zero


class SliceView:
    """Samples only the part of the plane that is in view, so that zooming in shows more detail.

    Attributes:
        scale: the colours of what is in view, or None without a slice.
        step: the difference in the field between two iso-lines.
    """

    def __init__(self, renderer: Any) -> None:
        self.scale: Scale | None = None
        self.step = 0.0
        self._drawn: tuple[Any, ...] = ()
        self._count = 0
        self.picture = add_actor(renderer, lighting=False)
        self._lines = add_actor(renderer, lighting=False, color="white", opacity=0.3)
        self._zero = add_actor(renderer, lighting=False, color="white", line_width=2)
        self._iso = add_actor(renderer, lighting=False, color="#8dff6b", line_width=2)
        self._frame = add_actor(renderer, lighting=False, color=ACCENT)
        self._handles = add_actor(
            renderer, color=ACCENT, point_size=15, render_points_as_spheres=True, ambient=0.5
        )

    def update(self, session: Session, camera: Camera, draft: bool) -> None:
        plane = session.plane
        overlaid = (self._lines, self._zero, self._iso, self._frame, self._handles)
        for actor in (self.picture, *overlaid):
            actor.SetVisibility(plane is not None)
        if plane is None:
            self.scale, self._drawn = None, ()
            return
        for actor in overlaid:  # lift the lines towards the camera, so that the picture cannot hide them
            actor.SetPosition(-camera.direction * max(8 * camera.pixel, 1e-5))
        part = plane.seen(camera.outline(), camera.direction)
        wanted, count = (
            (plane, part, session, session.level, session.iso),
            _DRAFT_SAMPLES if draft else SAMPLES,
        )
        if wanted != self._drawn or count > self._count:
            self._drawn, self._count = wanted, count
            values = sample(session.field, session.space.to_world(plane.corners(part)), session.iso, count)
            self._draw(plane, part, values, session.iso, 1e-7 * session.space.unit.min())

    def _draw(self, plane: Plane, part: Rectangle, values: np.ndarray, iso: float, least: float) -> None:
        self.scale = Scale.over("field", values[::4, ::4], least)
        self.step = round_up(self.scale.high / _LINES, (1, 2, 5))
        quad = pv.PolyData(plane.corners(part), faces=[4, 0, 1, 2, 3])
        inset = 0.5 / len(values)  # the samples are at the texels' centres
        quad.active_texture_coordinates = np.abs(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) - inset)
        texture = pv.Texture(self.scale.paint(values[::-1]))
        texture.interpolate, texture.repeat = True, False
        self.picture.GetMapper().SetInputData(quad)
        self.picture.SetTexture(texture)
        rungs = [rung * self.step for rung in range(-_LINES, _LINES + 1) if rung]
        for actor, levels in ((self._lines, rungs), (self._zero, [0.0]), (self._iso, [iso] if iso else [])):
            actor.GetMapper().SetInputData(_contours(plane, part, values, levels))
        corners = plane.corners(plane.whole)
        self._frame.GetMapper().SetInputData(pv.lines_from_points(corners, close=True))
        self._handles.GetMapper().SetInputData(pv.PolyData(corners))


def _contours(plane: Plane, part: Rectangle, values: np.ndarray, levels: list[float]) -> pv.PolyData:
    """The lines at `levels` of (k, k) values, which sample `part` of the plane."""
    least, most = np.nanmin(values), np.nanmax(values)
    if not (levels := [level for level in levels if least < level < most]):
        return pv.PolyData()
    image = pv.ImageData(dimensions=(len(values), len(values), 1))
    image.point_data["field"] = values.ravel()
    trace = vtkFlyingEdges2D()
    trace.SetInputData(image)
    trace.ComputeScalarsOff()
    for index, level in enumerate(levels):
        trace.SetValue(index, level)
    trace.Update()
    lines = pv.PolyData(trace.GetOutput())
    if lines.n_points:
        low, high = np.array(part[::2]), np.array(part[1::2])
        lines.points = plane.place(low + np.asarray(lines.points)[:, :2] * (high - low) / (len(values) - 1))
    return lines
