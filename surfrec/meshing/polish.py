"""Even out a brick's triangles and put them on the surface."""

from collections.abc import Callable

import numpy as np

from surfrec._jit import inlined, lean
from surfrec._tune import T
from surfrec.meshing.brick import Piece

_RELAXATIONS = T("relax", 2)
_SAG = T("sag", 1.0)


def polish(piece: Piece, with_gradient: Callable[[np.ndarray], np.ndarray], cell: float) -> Piece:
    """Relax the vertices, project them onto the zero set, and lift them so that triangles straddle it.

    A vertex whose move would fold a triangle stays where marching cubes put it. Vertices on the brick's
    walls are not relaxed, so both bricks put them in the same place, or within the lift of it.
    """
    vertices = relax(piece.vertices, piece.faces, piece.seams >= 0, _RELAXATIONS)
    sums = np.empty((len(vertices), 3), np.float32)
    _settle(vertices, piece.faces, with_gradient(vertices), piece.vertices, cell, _SAG, sums)
    return piece._replace(vertices=vertices)


def relax(vertices: np.ndarray, faces: np.ndarray, fixed: np.ndarray, rounds: int) -> np.ndarray:
    """Float32 vertices, each moved `rounds` times to the mean of its triangles' centres unless `fixed`."""
    moved = vertices.copy()
    _relax(moved, faces, fixed, rounds, np.empty((len(vertices), 4), np.float32))
    return moved


@lean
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
def _sag(vertices: np.ndarray, normals: np.ndarray, a: int, b: int) -> float:
    """Eight times the height of the surface over the middle of an edge, from its ends' normals."""
    x = (vertices[b, 0] - vertices[a, 0]) * (normals[b, 1] - normals[a, 1])
    y = (vertices[b, 1] - vertices[a, 1]) * (normals[b, 2] - normals[a, 2])
    return x + y + (vertices[b, 2] - vertices[a, 2]) * (normals[b, 3] - normals[a, 3])


@inlined
def cross(vertices: np.ndarray, a: int, b: int, c: int) -> tuple[float, float, float]:
    """Twice a triangle's area, along its normal."""
    ux, uy, uz = (
        vertices[b, 0] - vertices[a, 0],
        vertices[b, 1] - vertices[a, 1],
        vertices[b, 2] - vertices[a, 2],
    )
    vx, vy, vz = (
        vertices[c, 0] - vertices[a, 0],
        vertices[c, 1] - vertices[a, 1],
        vertices[c, 2] - vertices[a, 2],
    )
    return uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx


@lean
def _settle(
    vertices: np.ndarray, faces: np.ndarray, jet: np.ndarray, original: np.ndarray, cell: float, lift: float,
    sums: np.ndarray,
) -> None:  # fmt: skip
    longest = np.float32(0.4 * cell)
    for i in range(len(vertices)):
        inverse = np.float32(1) / np.sqrt(
            jet[i, 1] ** 2 + jet[i, 2] ** 2 + jet[i, 3] ** 2 + np.float32(1e-12)
        )
        step = min(max(jet[i, 0] * inverse, -longest), longest)
        for axis in range(3):
            jet[i, 1 + axis] *= inverse
            vertices[i, axis] -= step * jet[i, 1 + axis]
        sums[i, 0] = sums[i, 1] = sums[i, 2] = 0
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        sag = _sag(vertices, jet, a, b) + _sag(vertices, jet, b, c) + _sag(vertices, jet, c, a)
        for i in (a, b, c):
            sums[i, 0] += sag
            sums[i, 1] += np.float32(24)  # a quadratic's mean over a triangle is its mean at the midpoints
    for i in range(len(vertices)):
        step = min(
            max(np.float32(lift) * sums[i, 0] / sums[i, 1], -longest / np.float32(4)), longest / np.float32(4)
        )
        for axis in range(3):
            vertices[i, axis] += step * jet[i, 1 + axis]
    smallest, folded = np.float32(1e-3 * cell * cell), True
    while folded:
        folded = False
        for face in range(len(faces)):
            a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
            x, y, z = cross(vertices, a, b, c)
            upright = x * (jet[a, 1] + jet[b, 1] + jet[c, 1]) + y * (jet[a, 2] + jet[b, 2] + jet[c, 2])
            if upright + z * (jet[a, 3] + jet[b, 3] + jet[c, 3]) > smallest:
                continue
            for i in (a, b, c):
                folded |= sums[i, 2] == 0
                sums[i, 2] = 1
                for axis in range(3):
                    vertices[i, axis] = original[i, axis]
