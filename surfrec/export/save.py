"""Saving a mesh in the format that the file's suffix names."""

import os
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from surfrec._files import PathLike, replacing, require_writable
from surfrec.errors import SurfrecError
from surfrec.export.formats import MESH_FORMATS, format_of
from surfrec.export.frame import Frame, unit_frame
from surfrec.export.source import Source
from surfrec.mesh import Mesh


@dataclass(frozen=True)
class Saved:
    """What a file holds.

    Attributes:
        path: the file.
        format: "PLY", "STL", ...
        faces: the number of triangles in it; 0 for a drawing of sections.
        units: the unit of its coordinates, or None when that is not known.
        offset: what to add to its coordinates, in `units`, to restore their position; or None.
        notes: one line for each thing that was assumed, moved, reduced or lost.
    """

    path: str
    format: str
    faces: int
    units: str | None
    offset: tuple[float, float, float] | None
    notes: tuple[str, ...]


def save_mesh(
    mesh: Mesh, path: PathLike, units: str | None, input_units: str | None, name: str | None
) -> Saved:
    """See `Mesh.save`."""
    kind = format_of(path, MESH_FORMATS)
    frame = unit_frame(kind, input_units or mesh.units, units)
    require_writable(path)
    _require_shapes(mesh, path)
    if kind.local:
        frame = frame.near(*Source(mesh, Frame(None), path, name).bounds())
    source = Source(mesh, frame, path, name, list(frame.notes))
    if mesh.colors is not None and not kind.colors:
        source.notes.append("written without colours; PLY, OBJ, GLB and VTP keep them")
    with replacing(path) as file:
        import_module(f"surfrec.export.{kind.module}").write(file, source)
    return Saved(
        os.fspath(path), kind.name, len(source.mesh.faces), frame.units, frame.offset, tuple(source.notes)
    )


def _require_shapes(mesh: Mesh, path: PathLike) -> None:
    count = len(mesh.vertices)
    if not count or not len(mesh.faces):
        raise SurfrecError(f"{path}: cannot write: the mesh is empty")
    if max(count, len(mesh.faces)) >= 2**32:
        raise SurfrecError(f"{path}: cannot write: more than 2^32 triangles; use a larger cell size")
    shapes = {"vertices": (count, 3), "faces": (len(mesh.faces), 3), "colors": (count, 3), "error": (count,)}
    for attribute, shape in shapes.items():
        array = getattr(mesh, attribute)
        if array is not None and tuple(array.shape) != shape:
            raise SurfrecError(f"{path}: cannot write: {attribute} has shape {array.shape}, not {shape}")
    for attribute in ("faces", "colors"):
        array = getattr(mesh, attribute)
        if array is not None and np.dtype(array.dtype).kind not in "iu":
            raise SurfrecError(f"{path}: cannot write: {attribute} must be integers, not {array.dtype}")
