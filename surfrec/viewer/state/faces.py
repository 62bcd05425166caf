"""A CAD solid's faces and edges, made ready to draw."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyvista as pv

from surfrec.viewer.palette import KIND_COLORS, PANEL
from surfrec.viewer.state.layers import Layer, as_bytes, lines
from surfrec.viewer.state.shape import shaded
from surfrec.viewer.state.space import Space

if TYPE_CHECKING:
    from surfrec.model.solid import SolidModel


class Faces(NamedTuple):
    """The solid's triangles, with the point array "colors"; its edges; and its count of faces by kind."""

    drawn: pv.PolyData
    edges: Layer
    kinds: dict[str, int]

    @classmethod
    def of(cls, solid: "SolidModel", space: Space) -> "Faces":
        vertices, triangles, faces, edges = solid.drawing
        colors = np.zeros((len(vertices), 3), np.uint8)  # faces share no vertices
        colors[triangles] = np.array([as_bytes(KIND_COLORS[face.kind]) for face in solid.faces])[faces, None]
        drawn, rows = shaded(pv.PolyData.from_regular_faces(space.to_scene(vertices), triangles))
        drawn.point_data.set_array(colors[rows], "colors")
        return cls(drawn, lines(space.to_scene(edges), as_bytes(PANEL), len(edges)), solid.kinds)
