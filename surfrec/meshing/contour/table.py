"""The marching-cubes table, derived so that any signs at all give a closed, oriented manifold.

Corner c of a cell is at (c & 1, c >> 1 & 1, c >> 2). Edge `3 * c + axis` runs from corner c along axis.
A face's contour depends on its own four signs alone, so the two cells that share it agree, and no
triangle has a diagonal inside a face, so no edge is used more than twice.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np


def _edge(a: int, b: int) -> int:
    return 3 * min(a, b) + (a ^ b).bit_length() - 1


def _faces() -> Iterator[list[int]]:
    """Each face's corners, anticlockwise seen from outside the cell."""
    for axis in range(3):
        u, v = 1 << (axis + 1) % 3, 1 << (axis + 2) % 3
        yield [0, v, u | v, u]
        yield [corner | 1 << axis for corner in (0, u, u | v, v)]


def _loops(case: int) -> Iterator[list[int]]:
    """The closed loops of crossed edges. On a face with alternating signs, the inside stays joined."""
    following = {}
    for corners in _faces():
        inside = [case >> corner & 1 for corner in corners]
        for i in range(4):
            if inside[i - 1] and not inside[i]:
                j = next(j for j in range(i + 1, i + 4) if inside[j % 4])
                following[_edge(corners[(j - 1) % 4], corners[j % 4])] = _edge(corners[i - 1], corners[i])
    while following:
        loop = [min(following)]
        while following[loop[-1]] != loop[0]:
            loop.append(following.pop(loop[-1]))
        del following[loop[-1]]
        yield loop


def _fillings(loop: list[int]) -> Iterator[list[tuple[int, int, int]]]:
    """Every way to fill a loop with triangles."""
    if len(loop) < 3:
        yield []
    for apex in range(1, len(loop) - 1):
        for left in _fillings(loop[: apex + 1]):
            for right in _fillings(loop[apex:]):
                yield [(loop[0], loop[apex], loop[-1]), *left, *right]


def _cost(triangles: list[tuple[int, int, int]]) -> int:
    """Squared lengths of the sides, and much more for each side that lies in a face of the cell."""
    cost = 0
    for triangle in triangles:
        ends = [[2 * (edge // 3 >> axis & 1) + (edge % 3 == axis) for axis in range(3)] for edge in triangle]
        for a, b in combinations(ends, 2):
            cost += sum((p - q) ** 2 + 1000 * (p == q != 1) for p, q in zip(a, b, strict=True))
    return cost


def triangle_table() -> np.ndarray:
    """(256, 16) int8: for each set of inside corners, the triangles' edges, ended by -1."""
    table = np.full((256, 16), -1, np.int8)
    for case in range(256):
        edges = [
            edge for loop in _loops(case) for triangle in min(_fillings(loop), key=_cost) for edge in triangle
        ]
        table[case, : len(edges)] = edges
    return table
