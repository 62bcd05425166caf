"""A stable radix sort of non-negative int64 keys.

NumPy's vectorised sort takes five times as long on some processors, and never uses a second thread.
"""

from functools import reduce
from itertools import groupby, pairwise
from operator import or_
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.simd import buffer
from surfrec._runtime.threads import in_ranges, parallel_map

_DIGIT = 9  # bits: three levels of an octree
_BUCKETS = 1 << _DIGIT
_SHORT = 24
# A span of over `_SHARED` keys and one in `_PARTS` of all is split by all threads, each a `_RANGE` at a time.
_SHARED, _PARTS, _RANGE = 1 << 15, 12, 1 << 15
_TASK = 1 << 13  # shorter spans are sorted together, about this many keys at a time


def distinct(values: np.ndarray) -> np.ndarray:
    """`np.unique` for integers from 0 up. That one is slower, and imports numpy.ma, which slows start-up."""
    sort_keys(keys := values.astype(np.int64, order="C").ravel())
    return keys[np.diff(keys, prepend=-1) != 0].astype(values.dtype, copy=False)


class _Rows(NamedTuple):
    """The (n,) int64 keys and the (n,) int32 positions that move with them; then as much room for each."""

    keys: np.ndarray
    order: np.ndarray
    spare_keys: np.ndarray
    spare_order: np.ndarray


def sort_keys(keys: np.ndarray) -> np.ndarray:
    """Sort `keys` in place, and return the int32 position that each had."""
    order = np.empty(len(keys), np.int32)
    if not any(in_ranges(_number, len(keys), keys, order, step=_RANGE)):
        return order
    rows = _Rows(keys, order, np.empty_like(keys), np.empty_like(order))
    long, short = [(0, len(keys))], []
    while long:
        start, stop = long.pop()
        if stop - start > max(_SHARED, len(keys) // _PARTS):
            long += _split_together(_Rows._make(column[start:stop] for column in rows), start)
        else:
            short.append((start, stop))

    def sort(spans: list[tuple[int, int]]) -> None:
        pending = np.empty((len(spans) + 12 * _BUCKETS, 2), np.int64)
        pending[: len(spans)] = spans
        _sort(len(spans), rows, pending)

    tasks = [list(spans) for _, spans in groupby(short, lambda span: span[1] // _TASK)]
    parallel_map(sort, tasks, cost=lambda spans: sum(stop - start for start, stop in spans))
    return order


def _split_together(rows: _Rows, offset: int) -> list[tuple[int, int]]:
    """Sort by the first digit that differs, on all threads. Returns the spans left to sort, plus `offset`."""
    count = len(rows.keys)
    differing = reduce(or_, in_ranges(_differing, count, rows.keys, step=_RANGE))
    shift, sizes = (
        max(differing.bit_length() - _DIGIT, 0),
        np.zeros((-(-count // _RANGE), _BUCKETS), np.int64),
    )
    in_ranges(_count, count, rows.keys, shift, sizes, step=_RANGE)
    ends = np.cumsum(sizes.T).reshape(_BUCKETS, -1).T  # of each range's share of each bucket
    in_ranges(_deal, count, rows, shift, np.ascontiguousarray(ends - sizes), step=_RANGE)
    in_ranges(_copy_back, count, rows, step=_RANGE)
    bounds = [offset, *(offset + ends[-1]).tolist()]
    return [(start, stop) for start, stop in pairwise(bounds) if stop - start > 1 and shift]


@native
def _number(start: int, stop: int, keys: np.ndarray, order: np.ndarray) -> bool:
    """Give each key its position in `order`. Returns whether any is less than the one before it."""
    unsorted = keys[start] < keys[max(start - 1, 0)]
    for i in range(np.uint64(start), np.uint64(stop)):
        order[i] = i
    for i in range(np.uint64(start + 1), np.uint64(stop)):
        unsorted |= keys[i] < keys[i - np.uint64(1)]
    return unsorted


@native
def _differing(start: int, stop: int, keys: np.ndarray) -> int:
    """The bits in which some key of a range differs from the very first."""
    bits = 0
    for i in range(np.uint64(start), np.uint64(stop)):
        bits |= keys[i] ^ keys[0]
    return bits


@native
def _count(start: int, stop: int, keys: np.ndarray, shift: int, sizes: np.ndarray) -> None:
    own = sizes[start // _RANGE]
    for i in range(np.uint64(start), np.uint64(stop)):
        own[keys[i] >> shift & _BUCKETS - 1] += 1


@native
def _deal(start: int, stop: int, rows: _Rows, shift: int, places: np.ndarray) -> None:
    """Copy a range into the spare arrays. `places`, (ranges, buckets), say where each bucket goes on."""
    (keys, order, spare_keys, spare_order), own = rows, places[start // _RANGE]
    for i in range(np.uint64(start), np.uint64(stop)):
        bucket = keys[i] >> shift & _BUCKETS - 1
        spare_keys[np.uint32(own[bucket])], spare_order[np.uint32(own[bucket])] = keys[i], order[i]
        own[bucket] += 1


@native
def _copy_back(start: int, stop: int, rows: _Rows) -> None:
    keys, order, spare_keys, spare_order = rows
    for i in range(np.uint64(start), np.uint64(stop)):
        keys[i], order[i] = spare_keys[i], spare_order[i]


@native
def _sort(count: int, rows: _Rows, pending: np.ndarray) -> None:
    """Sort the spans whose starts and stops are the first `count` rows of `pending`. It has room for more."""
    keys, order, spare_keys, spare_order = rows
    ends = buffer(32, np.int32)
    while count:
        count -= 1
        start, stop = pending[count, 0], pending[count, 1]
        if stop - start <= _SHORT:
            for i in range(start + 1, stop):
                key, item, slot = keys[i], order[i], np.uint64(i)
                while slot > start and keys[slot - np.uint64(1)] > key:
                    keys[slot], order[slot] = keys[slot - np.uint64(1)], order[slot - np.uint64(1)]
                    slot -= np.uint64(1)
                keys[slot], order[slot] = key, item
        else:
            span, differing, shift = range(np.uint64(start), np.uint64(stop)), 0, 0
            for i in span:
                differing |= keys[i] ^ keys[start]
            buckets = _BUCKETS if stop - start > 400 else 64
            while differing >> shift >= buckets:
                shift += 1
            for bucket in range(buckets):
                ends[bucket] = 0
            for i in span:
                ends[keys[i] >> shift & buckets - 1] += 1
            filled = start
            for bucket in range(buckets):
                size, ends[bucket] = ends[bucket], filled
                pending[count, 0], pending[count, 1] = filled, filled + size
                count, filled = count + ((size > 1) & (shift > 0)), filled + size
            for i in span:
                bucket = keys[i] >> shift & buckets - 1
                spare_keys[np.uint32(ends[bucket])], spare_order[np.uint32(ends[bucket])] = keys[i], order[i]
                ends[bucket] += 1
            _copy_back(start, stop, rows)
