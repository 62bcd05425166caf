"""Values spread over balls, each falling from its centre to its rim by the partition of unity's weight."""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, lanes, least, most, store
from surfrec._runtime.threads import in_ranges
from surfrec.geometry import blend
from surfrec.geometry.search.boxes import BoxTree, box_tree, next_holding_leaf, packet

_weight = inlined(blend.weight)


class _Table(NamedTuple):
    """The arguments of `Balls`."""

    centres: np.ndarray
    radii: np.ndarray
    heights: np.ndarray


class Balls:
    """Balls with (n, 3) `centres` and (n,) `radii`, and the (n,) `heights` at their centres; all float32."""

    def __init__(self, centres: np.ndarray, radii: np.ndarray, heights: np.ndarray) -> None:
        self._tree, self._table = box_tree(centres, radii=radii), _Table(centres, radii, heights)

    def sum(self, points: np.ndarray) -> np.ndarray:
        """(m,): the sum of `height * weight` over the balls, at (m, 3) float32 points."""
        return self._gather(points, False)

    def highest(self, points: np.ndarray) -> np.ndarray:
        """(m,): the largest `height * min(1, 4 * weight)` of any ball, at (m, 3) float32 points."""
        return self._gather(points, True)

    def _gather(self, points: np.ndarray, highest: bool) -> np.ndarray:
        result = np.empty(len(points), np.float32)
        in_ranges(_gather, len(points), self._tree, self._table, points, highest, result)
        return result


@native
def _gather(
    start: int, stop: int, tree: BoxTree, table: _Table, points: np.ndarray, highest: bool, result: np.ndarray
) -> None:
    (boxes, links, order), (centres, radii, heights) = tree, table
    scratch = buffer(3, np.float32)
    for first in range(start, stop, WIDTH):
        x, y, z = packet(points, first, stop, scratch)
        found, leaf = lanes(0), next_holding_leaf(boxes, links, 0, x, y, z)
        while leaf >= 0:
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                i = np.uint32(order[slot])
                dx, dy, dz = x - centres[i, 0], y - centres[i, 1], z - centres[i, 2]
                weight = _weight((dx * dx + dy * dy + dz * dz) * (np.float32(1) / (radii[i] * radii[i])))
                found = (
                    most(heights[i] * least(4 * weight, 1), found) if highest else found + heights[i] * weight
                )
            leaf = next_holding_leaf(boxes, links, leaf + 1, x, y, z)
        store(scratch, 0, found)
        for lane in range(min(WIDTH, stop - first)):
            result[first + lane] = scratch[lane]
