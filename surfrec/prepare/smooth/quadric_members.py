"""Copying the points that sixteen quadric patches are fitted to, into a small table for each."""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined
from surfrec._runtime.simd import WIDTH, append, count_bits, less, load, lowest_bit, store
from surfrec.geometry.search.boxes import box_gap
from surfrec.prepare.smooth.quadric import (
    NOISE,
    NORMAL,
    POSITION,
    ROWS,
    TILT,
    VARIANCE,
    local,
    vector,
)

MOST_POINTS = 4096  # in one patch; more are left out


@inlined
def _columns(table: np.ndarray, first: int) -> Any:
    """Sixteen columns: their positions, their normals, and their other three rows."""
    return vector(table, POSITION, first), vector(table, NORMAL, first), vector(table, TILT, first)


@inlined
def _append(own: np.ndarray, count: int, columns: Any, chosen: int, oriented: bool) -> int:
    """Append the `chosen` of sixteen columns, with their normals if `oriented`. Returns the new count."""
    (p, n, rest), stride = columns, own.shape[1]  # in a loop over the rows, LLVM would move lanes one by one
    append(own, POSITION * stride + count, p[0], chosen)
    append(own, (POSITION + 1) * stride + count, p[1], chosen)
    append(own, (POSITION + 2) * stride + count, p[2], chosen)
    append(own, VARIANCE * stride + count, rest[VARIANCE - TILT], chosen)
    append(own, NOISE * stride + count, rest[NOISE - TILT], chosen)
    if oriented:
        append(own, NORMAL * stride + count, n[0], chosen)
        append(own, (NORMAL + 1) * stride + count, n[1], chosen)
        append(own, (NORMAL + 2) * stride + count, n[2], chosen)
        append(own, TILT * stride + count, rest[0], chosen)
    return count + count_bits(chosen)


@inlined
def copy_balls(
    table: np.ndarray, boxes: np.ndarray, links: np.ndarray, balls: Any, oriented: bool, members: np.ndarray,
    counts: Any,
) -> None:  # fmt: skip
    """Copy the columns in each of sixteen balls to `members[lane]`, and count them in `counts[lane]`.

    `balls` holds four values: their x, y, z and squared radii.
    """
    x, y, z, bound = load(balls, 0), load(balls, WIDTH), load(balls, 2 * WIDTH), load(balls, 3 * WIDTH)
    store(counts, 0, 0)
    node = 0
    while node < len(boxes):
        met = less(box_gap(boxes, node, x, y, z), bound)
        if met and links[node, 1] != node + 1:
            node += 1
            continue
        if met:
            columns, held = _columns(table, links[node, 0]), (1 << links[node + 1, 0] - links[node, 0]) - 1
            while met:
                lane, met, p = np.uint64(lowest_bit(met)), met & met - 1, columns[0]
                dx, dy, dz = p[0] - balls[lane], p[1] - balls[WIDTH + lane], p[2] - balls[2 * WIDTH + lane]
                inside = less(dx * dx + dy * dy + dz * dz, balls[3 * WIDTH + lane]) & held
                counts[lane] = min(
                    _append(members[lane], counts[lane], columns, inside, oriented), MOST_POINTS
                )
        node = links[node, 1]
    for ball in range(WIDTH):  # the lanes after the last point get no weight, but must be numbers
        for row in range(ROWS):
            store(members[ball], row * members.shape[2] + counts[ball], row >= TILT)


@inlined
def keep_covered(own: np.ndarray, count: int, lane_numbers: Any, patch: np.ndarray, oriented: bool) -> int:
    """Drop the points that are outside a patch's window. Returns how many are left."""
    left = 0
    for first in range(0, count, WIDTH):
        columns = _columns(own, first)
        inside = less(0, local(patch, columns[0])[3]) & less(lane_numbers, count - first)
        left = _append(own, left, columns, inside, oriented)
    return left
