"""Planar sections of a mesh."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from surfrec._runtime.files import PathLike, replacing, require_writable
from surfrec.errors import SurfrecError
from surfrec.geometry.mesh import MeshData
from surfrec.io.write.coordinates import FileCoordinates, file_coordinates
from surfrec.io.write.formats import SECTION_FORMATS, format_of
from surfrec.io.write.save import Saved

# Right, up and toward the viewer, for the side, front and top views.
_VIEWS = {
    "x": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    "y": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "z": np.eye(3),
}


@dataclass(frozen=True)
class DrawingLayer:
    """One plane as drawn: its polylines in the view's frame, and whether each is closed."""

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


def section(mesh: MeshData, axis: str, at: float | Sequence[float] | None) -> Section:
    """See `Mesh.section`."""
    if axis not in _VIEWS:
        raise SurfrecError(f'axis must be "x", "y" or "z", not {axis!r}')
    if not len(mesh.faces):
        raise SurfrecError("cannot take a section of an empty mesh")
    points, faces = np.asarray(mesh.vertices[: len(mesh.vertices)], float), mesh.faces[: len(mesh.faces)]
    column = "xyz".index(axis)
    low, high = float(points[:, column].min()), float(points[:, column].max())
    levels = np.ravel((low + high) / 2 if at is None else at).astype(float).tolist()
    # The front view looks along +y, where the others look against their axis.
    faces = faces[:, ::-1] if axis == "y" else faces
    planes = {level: _cut(points, faces, column, level, level == high) for level in levels}
    if not any(planes.values()):
        asked = ", ".join(f"{axis}={level:.12g}" for level in levels)
        raise SurfrecError(f"no section at {asked}: the mesh spans {axis} from {low:.12g} to {high:.12g}")
    return Section(axis, planes, mesh.units)


def _cut(
    points: np.ndarray, faces: np.ndarray, column: int, level: float, top: bool
) -> tuple[np.ndarray, ...]:
    # A vertex on the plane counts as being on one side of it, so each cut triangle has one edge that
    # goes down and one that goes up, and segments join by the identity of an edge.
    heights = points[:, column] - level
    above = (heights >= 0 if top else heights > 0)[faces]
    crossed = (above[:, 0] != above[:, 1]) | (above[:, 1] != above[:, 2])
    tails, above = faces[crossed].astype(np.int64), above[crossed]
    heads, head_above = tails[:, [1, 2, 0]], above[:, [1, 2, 0]]
    down, up = above & ~head_above, head_above & ~above
    keys = np.concatenate([heads[down] << 32 | tails[down], tails[up] << 32 | heads[up]])
    keys, nodes = np.unique(keys, return_inverse=True)
    lower, upper = np.divmod(keys, 2**32)
    share = (heights[lower] / (heights[lower] - heights[upper]))[:, None]
    crossings = np.where(share == 1, points[upper], points[lower] + share * (points[upper] - points[lower]))
    crossings[:, column] = level

    lines = []
    for chain in _chains(nodes[: len(tails)], nodes[len(tails) :], len(keys)):
        line = crossings[chain]
        line = line[np.concatenate([[True], (line[1:] != line[:-1]).any(1)])]
        if len(line) >= (4 if chain[0] == chain[-1] else 2):
            lines.append(line)
    return tuple(lines)


def _chains(starts: np.ndarray, ends: np.ndarray, count: int) -> list[list[int]]:
    """Join directed segments into paths, beginning with those that start on a boundary."""
    onward: list[list[int]] = [[] for _ in range(count)]
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        onward[start].append(end)
    chains = []
    for node in np.argsort(np.bincount(ends, minlength=count), kind="stable").tolist():
        while onward[node]:
            chain = [node]
            while onward[chain[-1]]:
                chain.append(onward[chain[-1]].pop())
            chains.append(chain)
    return chains
