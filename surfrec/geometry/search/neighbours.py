"""Exact k nearest neighbours."""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import (
    WIDTH,
    buffer,
    count_bits,
    gather,
    if_less,
    index_bits,
    lanes,
    least,
    less,
    load,
    lowest_bit,
    most,
    root,
    store,
)
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.rows import positions_in, taken
from surfrec.geometry.search.blocks import BLOCK
from surfrec.geometry.search.boxes import STACK_ROWS, BoxTree, box_tree, next_near_leaf, pruned, refitted
from surfrec.geometry.search.close_points import search_close
from surfrec.geometry.search.guessed_neighbours import GUESSED, Guesses, Neighbours, search_guessed

MOST_NEIGHBOURS = 64
_TASKS = 32  # the queries are cut into about this many tasks for the threads
_FEWEST_QUERIES, _MOST_QUERIES = 1 << 10, 1 << 14  # in a task
_PASSES = 3  # searches with a guessed radius, before the general search takes what is left
# A packet logs up to this many candidates: more than can be within its bounds at once, even with ties.
_LOG = 2 * WIDTH * MOST_NEIGHBOURS + 4 * WIDTH
_LOG_ROWS = _LOG // WIDTH
_MOSTLY_KEPT = 0.7  # a subset with less than this share of the points is quicker to search in a new tree


class PointTree:
    """Nearest-neighbour search among (n, 3) float32 points. Queries are fastest in `spatial_order`."""

    def __init__(self, points: np.ndarray, boxes: BoxTree | None = None) -> None:
        self.points, self.boxes = points, boxes or box_tree(points)

    def among(self, kept: np.ndarray) -> "PointTree":
        """The tree over `points[kept]`, for (k,) ascending indices."""
        points = taken(self.points, kept)
        if len(kept) < _MOSTLY_KEPT * len(self.points):
            return PointTree(points)
        return PointTree(points, pruned(self.boxes, positions_in(kept, len(self.points))))

    def moved(self, points: np.ndarray) -> "PointTree":
        """The tree over the same points, once they have moved by less than their spacing or so."""
        return PointTree(points, refitted(points, self.boxes.links, self.boxes.order))

    def nearest(self, queries: np.ndarray, count: int, *, close: float = 0.0) -> Neighbours:
        """The `count` nearest points to each of (m, 3) float32 queries, or all points if there are fewer.

        If most queries have a point within a known distance, giving that as `close` speeds up a count of 1.
        """
        count = min(count, len(self.points))
        if not 0 < count <= MOST_NEIGHBOURS:
            raise ValueError(f"count must be from 1 to {MOST_NEIGHBOURS}, among at least one point")
        found = Neighbours(np.empty((len(queries), count), np.int32), np.empty(len(queries), np.float32))
        step = min(max(len(queries) // _TASKS // BLOCK * BLOCK, _FEWEST_QUERIES), _MOST_QUERIES)
        in_ranges(_search, len(queries), self.points, self.boxes, queries, close, found, step=step)
        return found


def _search(
    start: int,
    stop: int,
    points: np.ndarray,
    tree: BoxTree,
    queries: np.ndarray,
    close: float,
    found: Neighbours,
) -> None:
    pending = np.arange(start, stop, dtype=np.int32)
    if found.indices.shape[1] == 1:
        _closest(points, tree, queries, pending, float(close), found)
    else:
        _answer(points, tree, queries, pending, Guesses.with_room(len(pending)), found)


@native
def _answer(
    points: np.ndarray, tree: BoxTree, queries: np.ndarray, pending: np.ndarray, guesses: Guesses,
    found: Neighbours,
) -> int:  # fmt: skip
    """Guess radii from the first packet's. Returns how many queries that left for the general search."""
    if len(pending) > BLOCK and GUESSED[0] <= found.indices.shape[1] <= GUESSED[1]:
        _nearest(points, tree, queries, pending[:WIDTH], found)
        pending, radius = pending[WIDTH:], np.float64(found.knn_radius[pending[WIDTH // 2]])
        for done in range(_PASSES):
            left = search_guessed(points, tree, queries, pending, guesses, radius, done > 0, found)
            pending = pending[:left]
    _nearest(points, tree, queries, pending, found)
    return len(pending)


@inlined
def _gap(points: np.ndarray, i: int, x: Any, y: Any, z: Any) -> Any:
    dx, dy, dz = x - points[i, 0], y - points[i, 1], z - points[i, 2]
    return dx * dx + dy * dy + dz * dz


@native
def _closest(
    points: np.ndarray,
    tree: BoxTree,
    queries: np.ndarray,
    pending: np.ndarray,
    close: float,
    result: Neighbours,
) -> None:
    """The search for k = 1, for the consecutive queries that `pending` lists."""
    if close:
        left = search_close(pending[0], pending[-1] + 1, points, tree, queries, close, result, pending)
        pending = pending[:left]
    (boxes, links, order), (indices, knn_radius) = tree, result
    scratch, found, stack = buffer(1, np.float32), buffer(1, np.int32), buffer(STACK_ROWS, np.int32)
    for first in range(0, len(pending), WIDTH):
        x, y, z = gather(queries, pending, first, 1, len(pending) - first)
        best, index = lanes(np.inf), lanes(0)
        stack[0], stack[1] = 1, 0
        while True:
            leaf = next_near_leaf(boxes, links, stack, x, y, z, best)
            if leaf < 0:
                break
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                gap = _gap(points, np.uint32(order[slot]), x, y, z)
                index, best = if_less(gap, best, index_bits(order[slot]), index), least(gap, best)
        store(scratch, 0, root(best))
        store(found, 0, index)
        for lane in range(min(WIDTH, len(pending) - first)):
            query = np.uint32(pending[first + lane])
            indices[query, 0], knn_radius[query] = found[lane], scratch[lane]


@inlined
def _still_near(logged: Any, numbers: Any, size: int, bound: Any) -> int:
    """Drop the candidates that are beyond every lane's bound. Returns how many are left."""
    left = 0
    for entry in range(size):
        gap = load(logged, entry * WIDTH)
        store(logged, left * WIDTH, gap)
        numbers[left], left = numbers[entry], left + (less(bound, gap) != (1 << WIDTH) - 1)
    return left


@native
def _nearest(
    points: np.ndarray, tree: BoxTree, queries: np.ndarray, pending: np.ndarray, found: Neighbours
) -> None:
    """The general search, for the queries that `pending` lists.

    The walk keeps each lane's k least distances sorted, without their indices, and logs every candidate.
    Afterwards each candidate finds its rank by comparing its distance with the sorted ones.
    """
    (boxes, links, order), (indices, knn_radius) = tree, found
    count, stack = indices.shape[1], buffer(STACK_ROWS, np.int32)
    gaps, by_lane = buffer(MOST_NEIGHBOURS, np.float32), buffer(MOST_NEIGHBOURS, np.float32)
    logged, numbers, free = buffer(_LOG, np.float32), buffer(_LOG_ROWS, np.int32), buffer(1, np.int64)
    for at in range(0, MOST_NEIGHBOURS * WIDTH, WIDTH):
        store(by_lane, at, np.inf)
    for first in range(0, len(pending), WIDTH):
        x, y, z = gather(queries, pending, first, 1, len(pending) - first)
        for rank in range(count):
            store(gaps, rank * WIDTH, np.inf)
        bound, size, queried = lanes(np.inf), 0, min(WIDTH, len(pending) - first)
        stack[0], stack[1] = 1, 0
        while True:
            leaf = next_near_leaf(boxes, links, stack, x, y, z, bound)
            if leaf < 0:
                break
            if size > _LOG - 2 * WIDTH:
                size = _still_near(logged, numbers, size, bound)
            before = size
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                gap = _gap(points, np.uint32(order[slot]), x, y, z)
                store(logged, size * WIDTH, if_less(gap, bound, gap, np.inf))
                numbers[size], size = order[slot], size + (less(gap, bound) != 0)
            store(logged, size * WIDTH, np.inf)
            for entry in range(before, size, 2):  # insert two candidates into every lane's sorted list
                one, two = load(logged, entry * WIDTH), load(logged, (entry + 1) * WIDTH)
                for at in range(0, count * WIDTH, WIDTH):
                    held = load(gaps, at)
                    held, one = least(held, one), most(held, one)
                    bound, two = least(held, two), most(held, two)
                    store(gaps, at, bound)
        for lane in range(queried):
            query, free[lane] = np.uint32(pending[first + lane]), ~(-2 << count - 1)
            knn_radius[query] = np.sqrt(gaps[(count - 1) * WIDTH + lane])
            for rank in range(count):
                by_lane[lane * MOST_NEIGHBOURS + rank] = gaps[rank * WIDTH + lane]
                indices[query, np.uint64(rank)] = 0
        for entry in range(size):
            wanted = ~less(bound, load(logged, entry * WIDTH)) & (1 << queried) - 1
            while wanted:
                lane, rank = lowest_bit(wanted), 0
                wanted &= wanted - 1
                for at in range(lane * MOST_NEIGHBOURS, lane * MOST_NEIGHBOURS + count, WIDTH):
                    rank += count_bits(less(load(by_lane, at), logged[entry * WIDTH + lane]))
                ranks = free[lane] & -1 << rank
                if ranks:  # ties take the ranks that follow
                    indices[np.uint32(pending[first + lane]), np.uint64(lowest_bit(ranks))] = numbers[entry]
                    free[lane] ^= ranks & -ranks
