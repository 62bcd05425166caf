"""A mesh of one level set, made ready to draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyvista as pv
from vtkmodules.vtkFiltersCore import vtkTriangleMeshPointNormals

from surfrec.meshing.finish import Extraction
from surfrec.viewer._deviation import Reference
from surfrec.viewer._palette import NO_DATA, PLAIN, Scale
from surfrec.viewer._space import Space

_RESOLUTION = 1e-7  # of the model's size: single precision can tell no smaller error


@dataclass(frozen=True, eq=False)
class Shape:
    """An extraction with what its colourings need.

    Attributes:
        drawn: the mesh in the scene, with normals.
        values: what "error" and "deviation" are at each vertex, where they are known.
        scales: the colour scale for each of `values`.
    """

    extraction: Extraction
    drawn: pv.PolyData
    values: dict[str, np.ndarray]
    scales: dict[str, Scale]

    @classmethod
    def of(cls, extraction: Extraction, space: Space, reference: Reference | None) -> "Shape":
        mesh = extraction.mesh
        smooth = vtkTriangleMeshPointNormals()
        smooth.SetInputData(pv.PolyData.from_regular_faces(space.to_scene(mesh.vertices), mesh.faces))
        smooth.Update()
        values = {} if mesh.error is None else {"error": mesh.error}
        if reference is not None:
            values["deviation"] = reference.deviation(mesh)
        least = _RESOLUTION * float(space.unit[2])
        scales = {name: Scale.over(name, measured, least) for name, measured in values.items()}
        return cls(extraction, pv.PolyData(smooth.GetOutput()), values, scales)

    @cached_property
    def unseen(self) -> float:
        """The share of the vertices that have no input point near them."""
        return float(np.isnan(self.values["error"]).mean())

    @property
    def triangles(self) -> int:
        return len(self.extraction.mesh.faces)

    def colors(self, coloring: str, scale: Scale | None) -> np.ndarray:
        """(n, 3) uint8. Plain where there is nothing to colour by. `scale` replaces the shape's own."""
        mesh = self.extraction.mesh
        if coloring in self.values:
            return (scale or self.scales[coloring]).paint(self.values[coloring])
        if coloring == "scan" and mesh.colors is not None:
            unseen = np.zeros(len(mesh.colors), bool) if mesh.error is None else np.isnan(mesh.error)
            return np.where(unseen[:, None], np.array(NO_DATA, np.uint8), mesh.colors)
        return np.tile(np.array(PLAIN, np.uint8), (len(mesh.vertices), 1))

    def facing(self) -> np.ndarray:
        """The mean normal: zero for a closed surface, and towards the scanner for a single scan."""
        return np.asarray(self.drawn.point_data["Normals"]).mean(axis=0, dtype=np.float64)
