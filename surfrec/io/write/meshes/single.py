"""Rounding triangles to single precision, and telling the user when that damages them."""

from collections.abc import Iterator

import numpy as np

from surfrec.errors import LocatedError
from surfrec.io.write.output import MeshOutput


def single_triangles(output: MeshOutput) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """(k, 3) faces at a time, with their float32 corners (k, 3, 3) and unit normals (k, 3).

    After the last of them, a note in `output` counts the triangles that rounding has left with no area.
    """
    collapsed = 0
    for faces in output.faces():
        vertices, index = output.mesh.vertices, faces.ravel()
        fetched = vertices.take(index, axis=0) if isinstance(vertices, np.ndarray) else vertices[index]
        with np.errstate(over="ignore"):
            corners = output.coordinates.place(fetched).astype("<f4").reshape(-1, 3, 3)
        if not np.isfinite(corners).all():
            raise LocatedError(f"{output.path}: cannot write: the coordinates overflow single precision")
        a, b, c = corners.transpose(1, 2, 0).astype(np.float64, order="C")
        (ux, uy, uz), (vx, vy, vz) = b - a, c - a
        normals = np.array([uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx])
        lengths = np.sqrt((normals * normals).sum(0))
        collapsed += int((lengths == 0).sum())
        yield faces, corners, (normals / np.where(lengths == 0, 1, lengths)).T
    if collapsed:
        output.notes.append(
            f"warning: {collapsed:,} of the triangles have no area in single precision; "
            "PLY, OBJ, OFF and VTP keep double precision"
        )
