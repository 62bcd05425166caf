"""Far-reaching sums over oriented samples, with distant groups taken as one (Barnes and Hut).

The winding number is that of Jacobson, Kavan and Sorkine-Hornung, "Robust inside-outside segmentation using
generalized winding numbers" (2013), summed over dipoles as in Barill et al., "Fast winding numbers for soups
and clouds" (2018): `w(x) = sum(area * normal . (p - x) / (4 pi |p - x|^3))`.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, lanes, less, root, store
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.search.boxes import BoxTree, box_gap, box_tree, packet
from surfrec.geometry.vectors import along, dot, minus, row

SOFTENING = 0.2  # times a sample's area: added to squared distances, so that it acts as a disc
_LEAF = 4  # pieces that are summed one by one


class _Pieces(NamedTuple):
    """Pieces of surface: (n, 3) positions, (n, 3) normals times area, and (n,) areas; all float32."""

    points: np.ndarray
    moments: np.ndarray
    areas: np.ndarray


class Dipoles:
    """Sums over the arrays that `_Pieces` describes. `tree` is the points' tree, if there is one already."""

    def __init__(
        self, points: np.ndarray, moments: np.ndarray, areas: np.ndarray, tree: BoxTree | None = None
    ) -> None:
        self._tree, self._pieces = tree or box_tree(points, leaf=_LEAF), _Pieces(points, moments, areas)
        self._groups = np.zeros((len(self._tree.boxes), 18), np.float32)
        in_ranges(_summarise_leaves, len(self._groups), self._tree, self._pieces, self._groups, step=4096)
        _summarise(self._tree, self._groups)

    def winding(self, points: np.ndarray) -> np.ndarray:
        """The generalised winding number at float32 points: 1 inside a closed surface, 0 outside."""
        return self._sum(points, False)

    def height(self, points: np.ndarray) -> np.ndarray:
        """The height above the samples' tangent planes, averaged with weights area / distance^6."""
        return self._sum(points, True)

    def _sum(self, points: np.ndarray, height: bool) -> np.ndarray:
        result = np.empty(len(points), np.float32)
        in_ranges(_sum, len(points), self._tree, self._pieces, self._groups, points, height, result, step=512)
        return result


@inlined
def _summarise_leaf(
    items: np.ndarray, points: np.ndarray, moments: np.ndarray, areas: np.ndarray, group: np.ndarray
) -> None:
    centre, area, squares = (0.0, 0.0, 0.0), 1e-30, 0.0  # a leaf may be empty
    for item in items:
        own = max(areas[item], 1e-16)
        centre, area, squares = along(centre, row(points, item), own), area + own, squares + own * own
    group[0], group[1], group[2] = centre[0] / area, centre[1] / area, centre[2] / area
    group[6], group[7] = area, SOFTENING * squares / area
    for item in items:
        offset, moment = minus(row(points, item), (group[0], group[1], group[2])), row(moments, item)
        for axis in range(3):
            group[3 + axis] += moment[axis]
            for other in range(3):
                group[9 + 3 * axis + other] += moment[axis] * offset[other]


@native
def _summarise_leaves(start: int, stop: int, tree: BoxTree, pieces: _Pieces, groups: np.ndarray) -> None:
    (_, links, order), (points, moments, areas) = tree, pieces
    for node in range(start, stop):
        if links[node, 1] == node + 1:
            _summarise_leaf(order[links[node, 0] : links[node + 1, 0]], points, moments, areas, groups[node])


@native
def _summarise(tree: BoxTree, groups: np.ndarray) -> None:
    """Fill in the rest of the (nodes, 18) `groups`, which stand for each node's pieces when seen from afar.

    The columns are the centroid (3), the moment (3), the area, the softening, the squared distance within
    which the node is opened, and the 3 x 3 sum of moment times offset. That last term is all that is left of
    the two sides of a thin wall, whose moments cancel.
    """
    boxes, links, _ = tree
    for node in range(len(boxes) - 1, -1, -1):
        size = 0.0
        for axis in range(3):
            size += (boxes[node, 3 + axis] - boxes[node, axis]) ** 2
        groups[node, 8] = 1.4 * size
        if links[node, 1] == node + 1:
            continue
        left, right = node + 1, links[node + 1, 1]
        groups[node, 6] = groups[left, 6] + groups[right, 6]
        share = groups[left, 6] / groups[node, 6]
        for axis in range(3):
            groups[node, axis] = share * groups[left, axis] + (1 - share) * groups[right, axis]
            groups[node, 3 + axis] = groups[left, 3 + axis] + groups[right, 3 + axis]
        groups[node, 7] = share * groups[left, 7] + (1 - share) * groups[right, 7]
        for entry in range(9):
            for child in (left, np.int64(right)):
                offset = groups[child, entry % 3] - groups[node, entry % 3]
                groups[node, 9 + entry] += groups[child, 9 + entry] + groups[child, 3 + entry // 3] * offset


@inlined
def _falloff(inverse: Any, height: bool) -> Any:
    """From an inverse squared distance. The small factor keeps a sixth power within float32's range."""
    return (inverse * 1e-15) * inverse * inverse if height else inverse * root(inverse)


@native
def _sum(
    start: int, stop: int, tree: BoxTree, pieces: _Pieces, groups: np.ndarray, points: np.ndarray,
    height: bool, result: np.ndarray,
) -> None:  # fmt: skip
    (boxes, links, order), (places, moments, areas) = tree, pieces
    scratch = buffer(3, np.float32)
    for first in range(start, stop, WIDTH):
        x, y, z = packet(points, first, stop, scratch)
        value = weights = lanes(0)
        node = np.uint32(0)
        while node < len(boxes):
            if less(box_gap(boxes, node, x, y, z), groups[node, 8]):
                for slot in range(links[node, 0], links[node + 1, 0]):
                    item = np.uint32(order[slot])
                    offset, area = minus((x, y, z), row(places, item)), max(areas[item], np.float32(1e-16))
                    w = _falloff(1 / (dot(offset, offset) + np.float32(SOFTENING) * area), height)
                    value, weights = value + dot(offset, row(moments, item)) * w, weights + area * w
                node = np.uint32(node + 1)
                continue
            dx, dy, dz = x - groups[node, 0], y - groups[node, 1], z - groups[node, 2]
            inverse = 1 / (dx * dx + dy * dy + dz * dz + groups[node, 7])
            w = _falloff(inverse, height)
            value += (dx * groups[node, 3] + dy * groups[node, 4] + dz * groups[node, 5]) * w
            if groups[node, 8]:
                along_x = dx * groups[node, 9] + dy * groups[node, 10] + dz * groups[node, 11]
                along_y = dx * groups[node, 12] + dy * groups[node, 13] + dz * groups[node, 14]
                along_z = dx * groups[node, 15] + dy * groups[node, 16] + dz * groups[node, 17]
                radial = (dx * along_x + dy * along_y + dz * along_z) * inverse * (6 if height else 3)
                value += (radial - (groups[node, 9] + groups[node, 13] + groups[node, 17])) * w
            weights += groups[node, 6] * w
            node = np.uint32(links[node, 1])
        store(scratch, 0, value / weights if height else value / (-4 * np.pi))
        for lane in range(min(WIDTH, stop - first)):
            result[first + lane] = scratch[lane]
