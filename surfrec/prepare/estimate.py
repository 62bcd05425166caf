"""Estimating the directions of normals, without their signs."""

import numpy as np

from surfrec._jit import lean
from surfrec._quantiles import median
from surfrec._threads import in_ranges
from surfrec._tune import T
from surfrec.prepare.graph import Graph
from surfrec.prepare.planes import local_planes
from surfrec.spatial import PointTree


def estimate_normals(graph: Graph, noise: float) -> np.ndarray:
    """(n, 3) unit normals from neighbourhoods just wide enough for the noise.

    Beside a crease or across a thin wall, a point's own neighbourhood holds two surfaces. It then takes
    the plane of a neighbour that holds only one, if it lies on that plane.
    """
    count = int(np.clip(T("k", 11) + 130 * noise / median(graph.reach), 0, 48))
    neighbours, reach = graph.neighbours, graph.reach
    if count > neighbours.shape[1]:
        neighbours, reach = PointTree(graph.points).nearest(graph.points, count)
    planes = local_planes(graph.points, neighbours, count=count, falloff=T("fall", 0.9))
    # Too few neighbours may lie along a line, and so fit any plane.
    narrow = planes.width < 0.3
    if narrow.any():
        wide = local_planes(graph.points, neighbours)
        for rows, replacement in zip(planes, wide, strict=True):
            rows[narrow] = replacement[narrow]
    normals = np.empty_like(planes.normals)
    in_ranges(_sharpen, len(normals), graph.points, neighbours, reach, *planes, normals)
    return normals


@lean
def _sharpen(
    start: int, stop: int, points: np.ndarray, neighbours: np.ndarray, reach: np.ndarray, normals: np.ndarray,
    height: np.ndarray, thickness: np.ndarray, width: np.ndarray, result: np.ndarray,
) -> None:  # fmt: skip
    for i in range(start, stop):
        best, score = i, np.float32(0.25) * (thickness[i] + abs(height[i]))
        if score > 0.002:
            for rank in range(1, neighbours.shape[1]):
                j, above = neighbours[i, rank], np.float32(0)
                for axis in range(3):
                    above += (points[i, axis] - points[j, axis]) * normals[j, axis]
                theirs = np.float32(2) * thickness[j] + abs(above / reach[j] + height[j])
                if theirs < score and width[j] > 0.3:
                    best, score = j, theirs
        for axis in range(3):
            result[i, axis] = normals[best, axis]
