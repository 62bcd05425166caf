"""Where an open surface ends: at the edge of the area that its samples cover."""

import numpy as np

from surfrec import blend
from surfrec._jit import inlined, lean
from surfrec._simd import WIDTH, buffer, lanes, store
from surfrec._threads import in_ranges
from surfrec.meshing.fair import regions
from surfrec.spatial.boxes import box_tree, next_holding_leaf, packet

BEYOND = 0.004
"""The surface is not followed where the coverage is below this."""

_EDGE = 0.45
_PINHOLE = 0.12  # a hole whose coverage stays above this is a chance gap between samples

_weight = inlined(blend.weight)


class Coverage:
    """The samples' areas, each spread over a ball: about 1 amid the data, 1/2 at its edge, 0 beyond."""

    def __init__(self, points: np.ndarray, areas: np.ndarray, reach: np.ndarray, cell: float) -> None:
        radii = np.maximum(np.float32(1.3) * reach, np.float32(3 * cell))
        self._arrays = (
            *box_tree(points, radii=radii),
            points,
            radii,
            areas * np.float32(4 / np.pi) / radii**2,
        )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        result = np.empty(len(points), np.float32)
        in_ranges(_coverage, len(points), *self._arrays, points, result)
        return result


@lean
def _coverage(
    start: int, stop: int, boxes: np.ndarray, links: np.ndarray, order: np.ndarray, centres: np.ndarray,
    radii: np.ndarray, heights: np.ndarray, points: np.ndarray, result: np.ndarray,
) -> None:  # fmt: skip
    scratch = buffer(3, np.float32)
    for first in range(start, stop, WIDTH):
        x, y, z = packet(points, first, stop, scratch)
        cover, leaf = lanes(0), next_holding_leaf(boxes, links, 0, x, y, z)
        while leaf >= 0:
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                i = np.uint32(order[slot])
                dx, dy, dz = x - centres[i, 0], y - centres[i, 1], z - centres[i, 2]
                cover += heights[i] * _weight(
                    (dx * dx + dy * dy + dz * dz) * (np.float32(1) / (radii[i] * radii[i]))
                )
            leaf = next_holding_leaf(boxes, links, leaf + 1, x, y, z)
        store(scratch, 0, cover)
        for lane in range(min(WIDTH, stop - first)):
            result[first + lane] = scratch[lane]


def on_boundary(faces: np.ndarray, count: int) -> np.ndarray:
    """Whether each vertex is on an edge of only one triangle."""
    # Round a closed fan, every neighbour comes once before the vertex and once after it.
    balance = sum(
        np.bincount(faces[:, corner], faces[:, corner - 2].astype(np.float64) - faces[:, corner - 1], count)
        for corner in range(3)
    )
    return np.asarray(balance != 0)


def trim(vertices: np.ndarray, faces: np.ndarray, coverage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut the mesh along the data's edge, given the coverage at its vertices. Some vertices go unused."""
    coverage = np.where(on_boundary(faces, len(vertices)), 0, coverage)
    outside = coverage < _EDGE
    _, hole, holes = regions(faces, outside)
    real = np.zeros(holes + 1, bool)
    real[hole[outside & (coverage < _PINHOLE)]] = True
    outside &= real[hole]
    return clip(vertices, faces, np.where(outside, coverage - _EDGE, abs(coverage - _EDGE)))


def clip(vertices: np.ndarray, faces: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The part of a mesh where the interpolated vertex values are not negative."""
    inside = (values >= 0)[faces]
    count = inside.sum(axis=1)
    cut = (count == 1) | (count == 2)
    tip = count[cut] == 1
    # Turn each cut triangle so that the corner alone on its side comes first.
    lone = (inside[cut] == tip[:, None]).argmax(axis=1)
    a, b, c = np.take_along_axis(faces[cut], (lone[:, None] + np.arange(3)) % 3, axis=1).T.astype(np.int64)
    ends = np.r_[b, c]
    edges, index = np.unique(
        np.minimum(np.r_[a, a], ends) << 32 | np.maximum(np.r_[a, a], ends), return_inverse=True
    )
    low, high = edges >> 32, edges & 0xFFFFFFFF
    t = np.clip(values[low] / (values[low] - values[high]), 0.1, 0.9)[:, None]
    added = (vertices[low] + t * (vertices[high] - vertices[low])).astype(vertices.dtype)
    ab, ac = np.split(index + len(vertices), 2)
    pieces = [faces[count == 3], np.c_[a, ab, ac][tip], np.c_[ab, b, c][~tip], np.c_[ab, c, ac][~tip]]
    return np.concatenate([vertices, added]), np.concatenate(pieces, dtype=np.int32, casting="same_kind")
