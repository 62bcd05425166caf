"""Exact nearest neighbours, for the queries whose k-NN radius can be guessed from those before them.

A query collects every point within its guess and ranks them. If there are too few or too many, it gets a
better guess for another pass.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import (
    WIDTH,
    append,
    buffer,
    count_bits,
    gather,
    less,
    load,
    load_some,
    lowest_bit,
    rough_order,
)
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
from surfrec.geometry.vectors import dot, minus, row

GUESSED = 4, 48
"""The range of k for this search. Fewer are found as fast without a guess; more need a closer one."""

_MOST = 64  # the most candidates that one query may collect
_ROOM = _MOST + WIDTH  # places for one query's candidates, as they are appended sixteen at a time
_SORTED = 2 * WIDTH  # the most candidates that `rough_order` takes
_RANKED_ROWS = _SORTED + _MOST // WIDTH  # for its result, and then for `_rank`'s
_SPARE = 8  # a guess aims at this many more candidates than are wanted: about two standard deviations
_CROWDED = 0.3  # a squared radius that held too many candidates is multiplied by this
_RECENT = 64  # a block's radius is guessed from this many queries before it


class Neighbours(NamedTuple):
    """The k nearest points to each of m queries.

    Attributes:
        indices: (m, k) int32, nearest first.
        knn_radius: (m,) float32, the distance to the last.
    """

    indices: np.ndarray
    knn_radius: np.ndarray


class Guesses(NamedTuple):
    """Scratch space for `search_guessed`.

    Attributes:
        bounds: (pending,) float32, the squared radius to try for each pending query.
        gaps, numbers: float32 squared distances and int32 indices of the candidates of a block's queries.
    """

    bounds: np.ndarray
    gaps: np.ndarray
    numbers: np.ndarray

    @classmethod
    def with_room(cls, pending: int) -> "Guesses":
        room = BLOCK * _ROOM
        return cls(np.empty(pending, np.float32), np.empty(room, np.float32), np.empty(room, np.int32))


@inlined
def search_guessed(
    points: np.ndarray, tree: BoxTree, queries: np.ndarray, pending: np.ndarray, guesses: Guesses,
    radius: float, again: bool, found: Neighbours,
) -> int:  # fmt: skip
    """Answer some of the queries that `pending` lists, and move the others to its front. Returns their count.

    The first guess is made from a typical k-NN `radius`. The queries that are left get corrected bounds in
    `guesses`, which are used when they are searched `again`.
    """
    (bounds, gaps, numbers), (indices, knn_radius) = guesses, found
    block, stack = buffer(BLOCK_ROWS, np.float32), buffer(STACK_ROWS, np.int32)
    sizes, ranked = buffer(WIDTH, np.int32), buffer(_RANKED_ROWS, np.int32)
    wanted, left = indices.shape[1], 0
    aim = np.float32(wanted + _SPARE)
    guess = np.float32(radius * radius) * aim / wanted
    for first in range(0, len(pending), BLOCK):
        count = min(BLOCK, len(pending) - first)
        for at in range(count):
            if not again:
                bounds[first + at] = guess
            set_query(block, at, row(queries, pending[first + at]), bounds[first + at])
            sizes[at] = 0
        begin(block, count, stack)
        _collect(points, tree, stack, block, sizes, guesses)
        recent, unsure = np.float32(0), 0
        for at in range(count):
            if at % WIDTH == 0:
                unsure = rough_order(gaps, at * _ROOM, _ROOM, load(sizes, at), ranked)
            query, size, own, ranks = (
                np.uint32(pending[first + at]),
                sizes[at],
                at * _ROOM,
                at % WIDTH * _SORTED,
            )
            better = bounds[first + at] * np.float32(_CROWDED if size > _MOST else aim / max(size, 3))
            recent += better * (at >= count - _RECENT)
            if not wanted <= size <= _MOST:
                pending[left], bounds[left], left = query, better, left + 1
                continue
            if size > _SORTED:  # each call is compiled for its own number of rows
                ranks = _rank(gaps, own, size, _MOST // WIDTH, ranked)
            elif unsure >> at % WIDTH & 1:
                ranks = _rank(gaps, own, size, _SORTED // WIDTH, ranked)
            for rank in range(wanted):
                indices[query, np.uint64(rank)] = numbers[np.uint32(own + ranked[ranks + rank])]
            knn_radius[query] = np.sqrt(gaps[np.uint32(own + ranked[ranks + wanted - 1])])
        guess = recent / np.float32(_RECENT)
    return left


@inlined
def _collect(points: np.ndarray, tree: BoxTree, stack: Any, block: Any, sizes: Any, guesses: Guesses) -> None:
    """List each query's candidates, and count them in `sizes`. A query with too many looks no further."""
    (boxes, links, order), (_, gaps, numbers) = tree, guesses
    while True:
        leaf, packets = next_leaf(boxes, links, stack, block)
        if not packets:
            return
        first, count = links[leaf, 0], links[leaf + 1, 0] - links[leaf, 0]
        if not count:
            continue
        candidates, held = gather(points, order, first, 1, count), load_some(order, first, count)
        while packets:
            packet = lowest_bit(packets)
            packets &= packets - 1
            near = lanes_near(block, packet, boxes, leaf)
            while near:
                at = packet * WIDTH + lowest_bit(near)
                near &= near - 1
                chord = minus(query_at(block, at), candidates)
                gap = dot(chord, chord)
                inside, end = less(gap, block[BOUND + at]) & (1 << count) - 1, at * _ROOM + sizes[at]
                append(gaps, end, gap, inside)
                append(numbers, end, held, inside)
                sizes[at] += count_bits(inside)
                if sizes[at] > _MOST:
                    block[BOUND + at] = 0


@inlined
def _rank(gaps: np.ndarray, first: int, size: int, rows: int, ranked: Any) -> int:
    """Put the positions of `size` gaps, in `rows` of sixteen, into `ranked` from the least up.

    Positions count from `first`, and ties keep their order. Returns where they begin in `ranked`.
    """
    held, earlier, start = ~(-2 << size - 1), 0, _SORTED * WIDTH
    for at in range(np.uint64(first), np.uint64(first + size)):
        under = over = 0
        for lane in range(0, rows * WIDTH, WIDTH):
            others = load(gaps, first + lane)
            under, over = under | less(others, gaps[at]) << lane, over | less(gaps[at], others) << lane
        ranked[start + count_bits(under & held | earlier & ~over)], earlier = at - first, 2 * earlier + 1
    return start
