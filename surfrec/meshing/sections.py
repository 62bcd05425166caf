"""Cutting a mesh with parallel planes."""

from collections.abc import Sequence

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.geometry.mesh import MeshData


def cut(mesh: MeshData, axis: str, at: float | Sequence[float] | None) -> dict[float, tuple[np.ndarray, ...]]:
    """For each plane's coordinate, the (k, 3) polylines in it. The arguments are those of `Mesh.section`."""
    if axis not in ("x", "y", "z"):
        raise SurfrecError(f'axis must be "x", "y" or "z", not {axis!r}')
    if not len(mesh.faces):
        raise SurfrecError("cannot take a section of an empty mesh")
    points, faces = np.asarray(mesh.vertices[: len(mesh.vertices)], float), mesh.faces[: len(mesh.faces)]
    column = "xyz".index(axis)
    low, high = float(points[:, column].min()), float(points[:, column].max())
    levels = np.ravel((low + high) / 2 if at is None else at).astype(float).tolist()
    # A drawing looks along +y, but against x or z. Reversing the faces keeps its outlines counter-clockwise.
    faces = faces[:, ::-1] if axis == "y" else faces
    planes = {level: _polylines(points, faces, column, level, level == high) for level in levels}
    if not any(planes.values()):
        asked = ", ".join(f"{axis}={level:.12g}" for level in levels)
        raise SurfrecError(f"no section at {asked}: the mesh spans {axis} from {low:.12g} to {high:.12g}")
    return planes


def _polylines(
    points: np.ndarray, faces: np.ndarray, column: int, level: float, top: bool
) -> tuple[np.ndarray, ...]:
    """Where (m, 3) faces over (n, 3) points cross the plane on which coordinate `column` equals `level`.

    `top` says that the plane touches the mesh from above.
    """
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
