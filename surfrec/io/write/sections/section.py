"""A set of planar sections, and how it is laid out as a drawing."""

import os
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from surfrec._runtime.files import PathLike, replacing, require_writable
from surfrec.io.write.coordinates import FileCoordinates, file_coordinates
from surfrec.io.write.formats import SECTION_FORMATS, format_of
from surfrec.io.write.save import Saved

# For each section axis, the drawing's directions as rows: right, up, and towards the viewer.
_VIEWS = {
    "x": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    "y": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "z": np.eye(3),
}


@dataclass(frozen=True)
class DrawingLayer:
    """One plane as drawn: its (k, 3) polylines along the axes of `_VIEWS`, and whether each is closed."""

    label: str
    polylines: list[tuple[np.ndarray, bool]]


@dataclass(frozen=True, eq=False)
class Section:
    """Where parallel planes cut a mesh.

    Attributes:
        axis: "x", "y" or "z".
        planes: for each plane's coordinate, its (k, 3) polylines. A closed one ends on its first point.
            In the drawing, outlines run counter-clockwise and holes clockwise.
        units: the mesh's.
    """

    axis: str
    planes: dict[float, tuple[np.ndarray, ...]]
    units: str | None = None

    def save(
        self,
        path: PathLike,
        *,
        units: str | None = None,
        input_units: str | None = None,
        name: str | None = None,
    ) -> Saved:
        """Write a DXF or SVG drawing with a layer for each plane. The options are those of `Mesh.save`."""
        kind = format_of(path, SECTION_FORMATS)
        coordinates = file_coordinates(kind, input_units or self.units, units)
        require_writable(path)
        if kind.local:
            points = np.concatenate([line for lines in self.planes.values() for line in lines])
            coordinates = coordinates.near(points.min(0), points.max(0))
        with replacing(path) as file:
            import_module(f"surfrec.io.write.{kind.module}").write(
                file, self._layers(coordinates), coordinates, name
            )
        missed = [
            f"the plane {self.axis}={at:.12g} misses the mesh" for at in self.planes if not self.planes[at]
        ]
        return Saved(
            os.fspath(path),
            kind.name,
            0,
            coordinates.units,
            coordinates.offset,
            (*coordinates.notes, *missed),
        )

    def _layers(self, coordinates: FileCoordinates) -> list[DrawingLayer]:
        layers = []
        for at, lines in self.planes.items():
            drawn = []
            for line in lines:
                closed = bool((line[0] == line[-1]).all())
                drawn.append((coordinates.place(line[:-1] if closed else line) @ _VIEWS[self.axis].T, closed))
            layers.append(DrawingLayer(f"{self.axis}={at * coordinates.scale:.12g}", drawn))
        return layers
