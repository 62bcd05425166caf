"""Walking a `BoxTree` with a block of sixteen packets of queries, each packet's bounding box in one lane.

Queries that are close together meet the same nodes, so a block tests few more nodes than one packet does.
This suits searches whose radius is known beforehand. Leaves always come in their stored order, so the
rounding of a sum over them does not depend on the other queries.
"""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import WIDTH, largest, less, load, lowest_bit, most, store
from surfrec.geometry.search.boxes import box_gap

BLOCK = WIDTH * WIDTH
"""The number of queries in a block."""

X, Y, Z, BOUND = (axis * BLOCK for axis in range(4))
"""Where a block's buffer holds its queries' coordinates, and the squares of their search radii."""

# Where a block holds each packet's box, its largest `BOUND`, and the sum of the box's sides and that radius.
_LOW, _HIGH, _WIDEST, _SIZE = (4 * BLOCK + row * WIDTH for row in (0, 3, 6, 7))
BLOCK_ROWS = 4 * WIDTH + 8
"""`buffer(BLOCK_ROWS, np.float32)` holds a block."""

ON = 1e-30
"""The `BOUND` of a query that looks only for the boxes that contain it."""


@inlined
def set_query(block: Any, at: int, point: Any, bound: float) -> None:
    block[X + at], block[Y + at], block[Z + at] = point
    block[BOUND + at] = bound


@inlined
def query_at(block: Any, at: int) -> tuple[float, float, float]:
    return block[X + at], block[Y + at], block[Z + at]


@inlined
def begin(block: Any, count: int, stack: Any) -> None:
    """Start a walk, once the first `count` queries are set. The stack needs `STACK_ROWS` of int32."""
    packets = (count + WIDTH - 1) // WIDTH
    for spare in range(count, packets * WIDTH):
        for axis in (X, Y, Z):
            block[axis + spare] = block[axis + count - 1]
        block[BOUND + spare] = 0
    for row in range(_LOW, _SIZE + WIDTH, WIDTH):
        store(block, row, 0)
    for packet in range(packets):
        block[_WIDEST + packet] = largest(most(load(block, BOUND + packet * WIDTH), 0))
        size = np.sqrt(block[_WIDEST + packet])
        for axis in range(3):
            values = load(block, axis * BLOCK + packet * WIDTH)
            low, high = -largest(most(0 - values, -np.inf)), largest(most(values, -np.inf))  # skipping NaN
            block[_LOW + axis * WIDTH + packet], block[_HIGH + axis * WIDTH + packet] = low, high
            size += high - low
        block[_SIZE + packet] = size
    stack[0], stack[1], stack[2] = 2, 0, (1 << packets) - 1


@inlined
def queries(block: Any, packet: int) -> tuple[Any, Any, Any]:
    at = packet * WIDTH
    return load(block, X + at), load(block, Y + at), load(block, Z + at)


@inlined
def _apart(block: Any, axis: int, low: float, high: float) -> Any:
    return most(most(low - load(block, _HIGH + axis * WIDTH), load(block, _LOW + axis * WIDTH) - high), 0)


@inlined
def _gaps(block: Any, low: Any, high: Any) -> Any:
    """The squared distance from a box to each packet's box. Even after rounding, no query is nearer."""
    dx, dy = _apart(block, 0, low[0], high[0]), _apart(block, 1, low[1], high[1])
    dz = _apart(block, 2, low[2], high[2])
    return dx * dx + dy * dy + dz * dz


@inlined
def packets_near(block: Any, centre: Any, radius: float) -> int:
    """A bit for each packet that may have a query in a ball."""
    return less(_gaps(block, centre, centre), np.float32(1.001) * radius * radius)


@inlined
def lanes_near(block: Any, packet: int, boxes: np.ndarray, node: int) -> int:
    """A bit for each of a packet's queries whose search reaches a node's box."""
    return less(box_gap(boxes, node, *queries(block, packet)), load(block, BOUND + packet * WIDTH))


@inlined
def next_leaf(boxes: np.ndarray, links: np.ndarray, stack: Any, block: Any) -> tuple[Any, Any]:
    """The next leaf that some packets may reach, and the set of them, which is empty at the end."""
    while stack[0] > 0:
        node, packets = np.uint32(stack[stack[0] - 1]), np.int64(stack[stack[0]])
        stack[0] -= 2
        while True:
            low = boxes[node, 0], boxes[node, 1], boxes[node, 2]
            high = boxes[node, 3], boxes[node, 4], boxes[node, 5]
            packets &= less(_gaps(block, low, high), load(block, _WIDEST))
            if packets and links[node, 1] == node + 1:
                return np.int64(node), packets
            # Where a packet's box is larger than the node's, test the packet's queries one by one.
            size = high[0] - low[0] + high[1] - low[1] + high[2] - low[2]
            scattered = packets & less(size, load(block, _SIZE))
            while scattered:
                packet = lowest_bit(scattered)
                scattered &= scattered - 1
                packets ^= np.int64(lanes_near(block, packet, boxes, node) == 0) << packet
            if not packets:
                break
            node = np.uint32(node + 1)
            stack[0] += 2
            stack[stack[0] - 1], stack[stack[0]] = links[node, 1], packets
    return 0, 0
