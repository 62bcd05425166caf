"""Even out a brick's triangles and put them on the surface."""

from collections.abc import Callable
from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.vectors import cross, dot, minus, row
from surfrec.meshing.contour.brick import Piece

_RELAXATIONS = 2
_LONGEST = 0.4  # the longest step onto the surface, in cells
# A vertex from a cell over `_WIDE` usual cells takes up to `_STEPS` extra steps, until it is within `_CLOSE`.
_WIDE, _CLOSE, _STEPS = 1.5, 0.02, 3


def polish(piece: Piece, field: Callable[[np.ndarray], np.ndarray], usual: float) -> Piece:
    """Relax the vertices, project them onto the zero set, and lift them so that triangles straddle it.

    Within a `usual` cell of the surface the field is close to a distance, so its value says how far to move
    along the mesh's own normal. Wider cells may take several steps. A vertex whose move would fold a triangle
    stays where marching cubes put it. Vertices on the brick's walls are not relaxed, so that both bricks
    agree on them to within the projection.
    """
    vertices = relax(piece.vertices, piece.faces, piece.seams >= 0, _RELAXATIONS)
    normals, sums = np.zeros((2, len(vertices), 3), np.float32)
    _normals(vertices, piece.faces, normals)
    values, far = field(vertices), np.flatnonzero(piece.cells > _WIDE * usual)
    for _ in range(_STEPS):
        if not len(far := far[abs(values[far]) > _CLOSE * usual]):
            break
        longest = np.float32(_LONGEST) * piece.cells[far]
        vertices[far] -= np.clip(values[far], -longest, longest)[:, None] * normals[far]
        values[far] = field(vertices[far])
    _settle(vertices, piece.faces, values, piece.vertices, piece.cells, normals, sums)
    return piece._replace(vertices=vertices)


def relax(vertices: np.ndarray, faces: np.ndarray, fixed: np.ndarray, rounds: int) -> np.ndarray:
    """A copy of (n, 3) float32 vertices, each moved `rounds` times to the mean of its triangles' centres.

    Vertices in the (n,) mask `fixed` stay, and so do those with three triangles or fewer.
    """
    moved = vertices.copy()
    _relax(moved, faces, fixed, rounds, np.empty((len(vertices), 4), np.float32))
    return moved


@native
def _relax(vertices: np.ndarray, faces: np.ndarray, fixed: np.ndarray, rounds: int, sums: np.ndarray) -> None:
    for _ in range(rounds):
        for i in range(4 * len(sums)):
            sums.flat[i] = 0
        for face in range(len(faces)):
            a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
            for axis in range(3):
                centre = vertices[a, axis] + vertices[b, axis] + vertices[c, axis]
                sums[a, axis] += centre
                sums[b, axis] += centre
                sums[c, axis] += centre
            sums[a, 3] += np.float32(3)
            sums[b, 3] += np.float32(3)
            sums[c, 3] += np.float32(3)
        for i in range(len(vertices)):
            if not fixed[i] and sums[i, 3] > 9:
                for axis in range(3):
                    vertices[i, axis] = sums[i, axis] / sums[i, 3]


@inlined
def _bulge(vertices: np.ndarray, normals: np.ndarray, a: int, b: int) -> float:
    """Eight times the height of the surface over the middle of an edge, from its ends' normals."""
    return dot(minus(row(vertices, b), row(vertices, a)), minus(row(normals, b), row(normals, a)))


@inlined
def _cross(vertices: np.ndarray, a: int, b: int, c: int) -> tuple[float, float, float]:
    """Twice a triangle's area, along its normal."""
    return cross(minus(row(vertices, b), row(vertices, a)), minus(row(vertices, c), row(vertices, a)))


@inlined
def _corners(faces: np.ndarray, face: int) -> tuple[Any, Any, Any]:
    return np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])


@native
def _normals(vertices: np.ndarray, faces: np.ndarray, normals: np.ndarray) -> None:
    for face in range(len(faces)):
        corners = _corners(faces, face)
        x, y, z = _cross(vertices, *corners)
        for i in corners:
            normals[i, 0], normals[i, 1], normals[i, 2] = (
                normals[i, 0] + x,
                normals[i, 1] + y,
                normals[i, 2] + z,
            )
    for i in range(len(vertices)):
        inverse = np.float32(1) / np.sqrt(dot(row(normals, i), row(normals, i)) + np.float32(1e-36))
        for axis in range(3):
            normals[i, axis] *= inverse


@native
def _settle(
    vertices: np.ndarray, faces: np.ndarray, values: np.ndarray, original: np.ndarray, cells: np.ndarray,
    normals: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """Step by the field's `values` along the normals, lift, and put folded triangles' vertices back.

    `sums` is (n, 3) scratch space of zeros: the lift's numerator and denominator, and a flag for going back.
    """
    for i in range(len(vertices)):
        longest = np.float32(_LONGEST) * cells[i]
        step = min(max(values[i], -longest), longest)
        for axis in range(3):
            vertices[i, axis] -= step * normals[i, axis]
    for face in range(len(faces)):
        a, b, c = _corners(faces, face)
        bulge = (
            _bulge(vertices, normals, a, b)
            + _bulge(vertices, normals, b, c)
            + _bulge(vertices, normals, c, a)
        )
        for i in (a, b, c):
            sums[i, 0] += bulge
            sums[i, 1] += np.float32(24)  # 3 edges times 8: the mean height is that of the midpoints
    for i in range(len(vertices)):
        longest = np.float32(_LONGEST / 4) * cells[i]
        step = min(max(sums[i, 0] / max(sums[i, 1], np.float32(1)), -longest), longest)
        for axis in range(3):
            vertices[i, axis] += step * normals[i, axis]
    folded = True
    while folded:
        folded = False
        for face in range(len(faces)):
            a, b, c = _corners(faces, face)
            normal = _cross(vertices, a, b, c)
            if (
                dot(normal, row(normals, a)) + dot(normal, row(normals, b)) + dot(normal, row(normals, c))
                > np.float32(1e-3) * min(cells[a], cells[b], cells[c]) ** 2
            ):
                continue
            for i in (a, b, c):
                folded |= sums[i, 2] == 0
                sums[i, 2] = 1
                for axis in range(3):
                    vertices[i, axis] = original[i, axis]
