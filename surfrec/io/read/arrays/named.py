"""Finding a cloud among the named arrays of a NumPy or MATLAB file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.metadata.attributes import worth_carrying
from surfrec.io.read.metadata.columns import (
    from_columns,
    given_roles,
    guessed_roles,
    named_roles,
    plain_name,
    with_attributes,
)
from surfrec.io.read.polygons import triangulate
from surfrec.io.read.raw import NAMED_NOTE, Raw, Request

# The names that each array may have, in order of preference.
_POINTS = "points xyz vertices dsites positions location coords coordinates pointcloud cloud pts verts p v"
_NORMALS = "normals normal vertexnormals nrm n"
_COLORS = "colors colours color colour rgb vertexcolors"
_FACES = "faces triangles"
_MAX_WIDTH = 64


def from_arrays(stored: Mapping[str, Any], request: Request, first_index: int = 0) -> Raw:
    """The cloud in `stored`. Faces number their vertices from `first_index`."""
    arrays: dict[str, np.ndarray] = {}
    for name, array in stored.items():
        if isinstance(array, np.ndarray) and array.dtype.names:
            arrays |= {plain_name(field): array[field] for field in array.dtype.names}
        elif isinstance(array, np.ndarray):
            arrays[plain_name(name)] = array
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu" and array.size}

    def named(names: str) -> np.ndarray | None:
        found = (arrays[name] for name in names.split() if name in arrays)
        return next((_rows(array) for array in found if array.ndim > 1 and array.size > 1), None)

    rows, ignored = named(_POINTS), (NAMED_NOTE,) if request.columns else ()
    if rows is not None and rows.shape[1] == 2 and "rhs" in arrays and arrays["rhs"].size == len(rows):
        return Raw(np.column_stack([rows, arrays["rhs"].ravel()]), heights=True, notes=ignored)
    if rows is None and "x" in (roles := named_roles(list(arrays))):
        columns = [array.ravel() for array in arrays.values()]
        types = [column.dtype if len(column) == len(columns[roles["x"]]) else None for column in columns]
        roles = with_attributes(roles, list(arrays), types)
        if len({len(columns[index]) for index in roles.values()}) > 1:
            raise SurfrecError("has x, y, z and other per-point arrays of different lengths")
        return replace(from_columns(columns, roles), notes=ignored)
    if rows is None:
        others = f"{_NORMALS} {_COLORS} {_FACES}".split()
        tables = [_rows(array) for name, array in arrays.items() if array.ndim > 1 and name not in others]
        tables = [table for table in tables if 3 <= table.shape[1] <= _MAX_WIDTH]
        rows = tables[0] if len(tables) == 1 else None
    if rows is None or not 3 <= rows.shape[1] <= _MAX_WIDTH:
        listing = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:8])
        raise SurfrecError(
            f"needs one (n, 3) array, or one named 'points'; it has {listing or 'no numeric array'}"
        )

    if request.columns:
        roles, notes = given_roles(request.columns, rows.shape[1]), tuple[str, ...]()
    else:
        roles, notes = guessed_roles(rows[:: len(rows) // 5000 + 1].astype(np.float64))
    block = from_columns(rows.T, roles)
    parts = {"normals": block.normals, "colors": block.colors}
    for kind, names in (("normals", _NORMALS), ("colors", _COLORS)):
        if (part := named(names)) is not None:
            if len(part) == len(rows) and part.shape[1] in (3, 4):
                parts[kind] = part[:, :3]
            else:
                notes += (f"ignored its {kind}, whose shape {part.shape} does not match the points",)
    faces = named(_FACES)
    if faces is not None:
        corners = faces.ravel().astype(np.float64) - first_index
        faces = triangulate(block.points.astype(np.float64), corners, np.full(len(faces), faces.shape[1]))
    attributes = block.attributes | worth_carrying(arrays, len(rows))
    return replace(
        block,
        normals=parts["normals"],
        colors=parts["colors"],
        notes=notes,
        attributes=attributes,
        faces=faces,
    )


def _rows(array: np.ndarray) -> np.ndarray:
    """An (n, k) array, from one of shape (n, k), (height, width, k) or, for k of 3 or 6, (k, n)."""
    array = array.reshape(-1, array.shape[-1])
    return array.T if len(array) in (3, 6) and array.shape[1] > 12 else array
