"""The nearest triangle to each point that lies close to a mesh, as a scan's points do.

Such a point reaches a leaf or two, and is compared with all of a leaf's triangles at once, one in each lane.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, gather, if_less, largest, least, less, lowest_bit, most, root
from surfrec.geometry.search.blocks import (
    BLOCK,
    BLOCK_ROWS,
    BOUND,
    begin,
    lanes_near,
    next_leaf,
    query_at,
    set_query,
)
from surfrec.geometry.search.boxes import STACK_ROWS, BoxTree
from surfrec.geometry.vectors import along, cross, dot, minus, row

# A block's squared search radius is this many times the mean squared distance in the block before it, which
# is 3.5 standard deviations.
_SPREAD = np.float32(12)


class Nearest(NamedTuple):
    """For each of m points: the (m,) float32 `distance` to a mesh, and the (m,) int32 nearest `face`."""

    distance: np.ndarray
    face: np.ndarray


@native
def search_close(
    start: int, stop: int, vertices: np.ndarray, faces: np.ndarray, tree: BoxTree, points: np.ndarray,
    farthest: float, found: Nearest,
) -> None:  # fmt: skip
    """Search as far as earlier points suggest, and at most `farthest`. Where that fails, the face is -1."""
    (boxes, links, order), (distance, nearest) = tree, found
    block, stack = buffer(BLOCK_ROWS, np.float32), buffer(STACK_ROWS, np.int32)
    guess = limit = np.float32(farthest * farthest)
    corners = buffer(3, np.int32)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        for at in range(count):
            set_query(block, at, row(points, first + at), guess)
            nearest[np.uint64(first + at)] = -1
        begin(block, count, stack)
        while True:
            leaf, packets = next_leaf(boxes, links, stack, block)
            if not packets:
                break
            slots, size = links[leaf, 0], links[leaf + 1, 0] - links[leaf, 0]
            for lane in range(size):
                for corner in range(3):
                    corners[corner * WIDTH + lane] = faces[np.uint32(order[slots + lane]), corner]
            triangles = _triangles(vertices, corners, size)
            while packets:
                packet = lowest_bit(packets)
                packets &= packets - 1
                near = lanes_near(block, packet, boxes, leaf)
                while near:
                    at = packet * WIDTH + lowest_bit(near)
                    near &= near - 1
                    gaps = squared_gaps(query_at(block, at), triangles)
                    if less(gaps, block[BOUND + at]):
                        block[BOUND + at] = gap = -largest(0 - gaps)
                        nearest[first + at] = order[slots + lowest_bit(~less(gap, gaps))]
        squares = np.float32(0)
        for at in range(count):
            distance[np.uint64(first + at)], squares = np.sqrt(block[BOUND + at]), squares + block[BOUND + at]
        guess = min(_SPREAD * squares / np.float32(count) + np.float32(1e-6) * limit, limit)


@inlined
def _triangles(vertices: np.ndarray, corners: Any, count: int) -> Any:
    a, b = gather(vertices, corners, 0, 1, count), gather(vertices, corners, WIDTH, 1, count)
    c = gather(vertices, corners, 2 * WIDTH, 1, count)
    normal = cross(minus(a, c), minus(b, a))
    return outline(a, b, c, normal, root(dot(normal, normal)))


@inlined
def outline(a: Any, b: Any, c: Any, normal: Any, length: Any) -> Any:
    """What `squared_gaps` needs of triangles, from their corners and a normal of some `length`."""
    unit = np.float32(1) / length
    up = normal[0] * unit, normal[1] * unit, normal[2] * unit
    return a, up, _side(minus(b, a), up), _side(minus(c, b), up), _side(minus(a, c), up)


@inlined
def _side(edge: Any, normal: Any) -> Any:
    """A side, its inverse squared length, and its inward direction."""
    return edge, np.float32(1) / dot(edge, edge), cross(normal, edge)


@inlined
def _from_side(offset: Any, side: Any) -> tuple[Any, Any]:
    """The squared distance from a side, and a measure that is positive on its inner side."""
    edge, inverse, inward = side
    gap = along(offset, edge, 0 - least(most(dot(offset, edge) * inverse, 0), 1))
    return dot(gap, gap), dot(offset, inward)


@inlined
def squared_gaps(point: Any, triangles: Any) -> Any:
    """Squared distances from sixteen points to one triangle, or from one point to sixteen triangles.

    `triangles` come from `outline`. A triangle of no area is as far away as its nearest side.
    """
    a, normal, ab, bc, ca = triangles
    offset = minus(point, a)
    gap_ab, in_ab = _from_side(offset, ab)
    gap_bc, in_bc = _from_side(minus(offset, ab[0]), bc)
    gap_ca, in_ca = _from_side(along(offset, ca[0], np.float32(1)), ca)
    height, to_sides = dot(offset, normal), least(least(gap_ab, gap_bc), gap_ca)
    return if_less(0, least(least(in_ab, in_bc), in_ca), height * height, to_sides)
