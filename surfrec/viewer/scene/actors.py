"""VTK actors for 3D geometry and for flat images."""

from typing import Any

import numpy as np
import pyvista as pv
from PIL import Image
from vtkmodules.vtkRenderingCore import vtkActor, vtkActor2D, vtkImageMapper, vtkPolyDataMapper


def add_actor(renderer: Any, data: pv.PolyData | None = None, **look: Any) -> Any:
    """Add geometry, coloured by its point array "colors" if it has one. `look` goes to `pv.Property`."""
    mapper = vtkPolyDataMapper()
    mapper.SetInputData(pv.PolyData() if data is None else data)
    mapper.SetScalarModeToUsePointFieldData()
    mapper.SelectColorArray("colors")
    mapper.SetColorModeToDirectScalars()
    actor = vtkActor()
    actor.SetMapper(mapper)
    actor.SetProperty(pv.Property(theme=pv.themes.Theme(), **look))
    renderer.AddActor(actor)
    return actor


class Overlay:
    """An image drawn over a renderer, pixel for pixel."""

    def __init__(self, renderer: Any) -> None:
        self._mapper, self._actor = vtkImageMapper(), vtkActor2D()
        self._mapper.SetColorWindow(255)
        self._mapper.SetColorLevel(127.5)
        self._actor.SetMapper(self._mapper)
        self._actor.VisibilityOff()
        renderer.AddViewProp(self._actor)

    def show(self, image: Image.Image | None, left: int = 0, bottom: int = 0) -> None:
        self._actor.SetVisibility(image is not None)
        if image is not None:
            pixels = pv.ImageData(dimensions=(*image.size, 1))
            pixels.point_data["pixels"] = np.asarray(image)[::-1].reshape(image.width * image.height, -1)
            self._mapper.SetInputData(pixels)
            self._actor.SetPosition(left, bottom)
