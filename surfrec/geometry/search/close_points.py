"""The nearest point to each query that lies among the points, as a mesh's vertices do among a scan's.

Such a query reaches a leaf or two, and is compared with all of a leaf's points at once, one in each lane.
"""

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import WIDTH, buffer, gather, largest, less, lowest_bit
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
from surfrec.geometry.search.guessed_neighbours import Neighbours
from surfrec.geometry.vectors import dot, minus, row

_SPREAD = 5  # a block's squared search radius, over the mean squared distance in the block before it


@inlined
def search_close(
    start: int, stop: int, points: np.ndarray, tree: BoxTree, queries: np.ndarray, farthest: float,
    found: Neighbours, missed: np.ndarray,
) -> int:  # fmt: skip
    """Search as far as earlier queries suggest, and at most `farthest`. Lists and counts those `missed`."""
    (boxes, links, order), (indices, distances), left = tree, found, 0
    block, stack, slots = (
        buffer(BLOCK_ROWS, np.float32),
        buffer(STACK_ROWS, np.int32),
        buffer(WIDTH, np.int32),
    )
    guess = limit = np.float32(farthest * farthest)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        for at in range(count):
            set_query(block, at, row(queries, first + at), guess)
            slots[at] = -1
        begin(block, count, stack)
        while True:
            leaf, packets = next_leaf(boxes, links, stack, block)
            if not packets:
                break
            held, size = links[leaf, 0], links[leaf + 1, 0] - links[leaf, 0]
            if not size:
                continue
            candidates = gather(points, order, held, 1, size)
            while packets:
                packet, packets = lowest_bit(packets), packets & packets - 1
                near = lanes_near(block, packet, boxes, leaf)
                while near:
                    at, near = packet * WIDTH + lowest_bit(near), near & near - 1
                    chord = minus(query_at(block, at), candidates)
                    gaps = dot(chord, chord)
                    gap = -largest(0 - gaps)
                    slot = held + lowest_bit(~less(gap, gaps))
                    slots[at] += (slot - slots[at]) * (gap < block[BOUND + at])  # a branch would be a guess
                    block[BOUND + at] = min(gap, block[BOUND + at])
        squares = np.float32(0)
        for at in range(count):
            query, squares = np.uint64(first + at), squares + block[BOUND + at]
            indices[query, 0], distances[query] = order[max(slots[at], 0)], np.sqrt(block[BOUND + at])
            missed[left], left = query, left + (slots[at] < 0)
        guess = min(np.float32(_SPREAD) * squares / np.float32(count) + np.float32(1e-3) * limit, limit)
    return left
