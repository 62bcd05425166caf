"""Smoothing the caps over holes.

Each level carries the surface on a little way past a hole's rim before it fades, which leaves ridges.
"""

import numpy as np

from surfrec._jit import lean
from surfrec._threads import in_ranges
from surfrec.check import label_parts
from surfrec.meshing.polish import relax

_RIM, _HOLE = 0.4, 1.4  # gaps at which a cap begins, and which show it to be more than a chance gap
_ROUNDS = 30


def touching(faces: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Whether each face has a vertex in the mask."""
    touched = np.empty(len(faces), bool)
    in_ranges(_touching, len(faces), faces, mask, touched, step=1 << 18)
    return touched


@lean
def _touching(start: int, stop: int, faces: np.ndarray, mask: np.ndarray, touched: np.ndarray) -> None:
    for face in range(start, stop):
        touched[face] = mask[faces[face, 0]] | mask[faces[face, 1]] | mask[faces[face, 2]]


def regions(faces: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The faces that touch masked vertices, each vertex's connected masked region or -1, and their count."""
    touched = faces[touching(faces, mask)]
    first = touched[np.arange(len(touched)), mask[touched].argmax(axis=1)]
    return touched, *label_parts(np.where(mask[touched], touched, first[:, None]), len(mask))


def fair_caps(vertices: np.ndarray, faces: np.ndarray, gaps: np.ndarray, cell: float) -> None:
    """Relax, in place, the vertices over holes. `gaps` are distances to the data, in its reach."""
    if gaps.max() <= _HOLE:
        return
    touched, region, count = regions(faces, gaps > _RIM)
    is_cap = np.zeros(count + 1, bool)
    is_cap[region[gaps > _HOLE]] = True
    is_cap[-1] = False
    touched = touched[is_cap[region[touched]].any(axis=1)]
    used, local = np.unique(touched, return_inverse=True)
    local, region = local.reshape(-1, 3).astype(np.int32), region[used]
    moved = relax(vertices[used], local, ~is_cap[region], _ROUNDS)
    # A thin neck would shrink to a line, so its cap is left as it was.
    a, b, c = moved[local.T]
    pinched = np.linalg.norm(np.cross(b - a, c - a), axis=1) < 2e-3 * cell * cell
    is_cap[region[local[pinched]]] = False
    vertices[used[is_cap[region]]] = moved[is_cap[region]]
