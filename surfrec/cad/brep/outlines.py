"""Checking that a face's loops bound a piece of its surface. A kernel may crash on those that do not."""

import numpy as np
from scipy.spatial import cKDTree

from surfrec.cad.surfaces.meeting import Surface
from surfrec.cad.surfaces.patch import Patch
from surfrec.geometry.rows import dot, unit

_CUSP = float(np.cos(np.radians(4)))


def crossings(surface: Surface, loops: list[np.ndarray]) -> np.ndarray:
    """The (k, 3) places at which closed polylines on a surface cross themselves or each other."""
    tails, heads = np.vstack(loops), np.vstack([np.roll(loop, -1, axis=0) for loop in loops])
    starts = np.cumsum([0, *map(len, loops)])
    following = np.concatenate(
        [start + np.roll(np.arange(len(loop)), -1) for start, loop in zip(starts, loops, strict=False)]
    )
    middles, sides = (tails + heads) / 2, heads - tails
    if isinstance(surface, Patch):
        seen, normals = middles @ surface.axes[:2].T, np.broadcast_to(surface.axes[2], middles.shape)
    else:
        seen, normals = middles, surface.offsets(middles)[1]
    i, j = cKDTree(seen).query_pairs(np.sqrt(dot(sides, sides).max()), output_type="ndarray").T
    apart = (following[i] != j) & (following[j] != i) & (dot(normals[i], normals[j]) > 0.5)
    i, j = i[apart], j[apart]

    def straddles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        across = np.cross(sides[a], normals[i])
        return dot(across, tails[b] - tails[a]) * dot(across, heads[b] - tails[a]) < -1e-32

    return middles[i[straddles(i, j) & straddles(j, i)]]


def vector_area(loop: np.ndarray) -> np.ndarray:
    """The integral of the normal over any surface that a closed polyline bounds."""
    relative = loop - loop[0]
    return np.cross(relative[:-1], relative[1:]).sum(axis=0) / 2


def cusps(patch: Patch, loops: list[np.ndarray]) -> np.ndarray:
    """The places at which a patch's outline turns back on itself. Kernels fail to triangulate those."""
    found = []
    for loop in loops:
        steps = unit((np.roll(loop, -1, axis=0) - loop) @ patch.axes[:2].T)
        found.append(loop[dot(steps, np.roll(steps, 1, axis=0)) < -_CUSP])
    return np.vstack(found)
