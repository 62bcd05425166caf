"""Moving points towards the quadric patches over them, as far as the patches' bias allows."""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import (
    WIDTH,
    append,
    buffer,
    count_bits,
    if_less,
    index_bits,
    least,
    less,
    load,
    lowest_bit,
    most,
    root,
    store,
)
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.search.blocks import BLOCK, BLOCK_ROWS, BOUND, ON, begin, next_leaf, packets_near
from surfrec.geometry.search.boxes import STACK_ROWS, box_tree
from surfrec.prepare.smooth.quadric import (
    BIAS,
    FIT_VARIANCE,
    NORMAL,
    POSITION,
    RADIUS,
    TILT,
    TURN,
    VARIANCE,
    likeness,
    local,
    normal,
    scalar,
    turn,
    vector,
)

_ROBUST = 3.0  # the squared height over a patch, in variances, that halves the patch's weight
_EVEN_TRUST = 0.5  # in the point's variance: patches with less error than this count about alike
_UNCOVERED = 0.003  # the patches' summed weight at which a point moves half as far as it would
_CAUTION = 1.7  # times the bias, which reweighting underestimates
_TILT = 16.0  # a normal's variance, over the patch's variance in squared radii
_KNOWN_TILT = 0.1
_REACH = np.float32(1.2)  # radii from a patch's centre, beyond which its points need not be sought

# A point's weighted sums over its patches: of the weight before and after trust; of their bias, variance and
# tilt; of its height above them, as a vector; and of their normals.
_COVER, _MASS, _ERRORS, _HEIGHT, _NORMAL, _SUMS = 0, 1, 2, 5, 8, 11
_ALL_SUMS = _SUMS * WIDTH

# A *pair* is a patch and a packet of points that it may cover. They are listed, and added a batch at a time.
_LEAF, _BATCH, _WORK = 16, 48, 5  # patches in a leaf; pairs in a batch; values kept for each
_PAIRS = _BATCH + (_LEAF + 1) * WIDTH  # room for their patches, and then as much for their packets' starts
_PAIR_ROWS, _WORK_ROWS = 2 * _PAIRS // WIDTH, _BATCH * _WORK
_STARTS = np.arange(0, BLOCK, WIDTH, dtype=np.int32)


def project(table: np.ndarray, patches: np.ndarray, signed: bool) -> None:
    """Update the table's positions, normals and their variances in place."""
    tree = box_tree(np.ascontiguousarray(patches[:, :3]), radii=patches[:, RADIUS] * _REACH, leaf=_LEAF)
    in_ranges(_project, table.shape[1] - WIDTH, table, *tree, patches, signed)


@native
def _project(
    start: int, stop: int, table: np.ndarray, boxes: np.ndarray, links: np.ndarray, order: np.ndarray,
    patches: np.ndarray, signed: bool,
) -> None:  # fmt: skip
    block, stack = buffer(BLOCK_ROWS, np.float32), buffer(STACK_ROWS, np.int32)
    sums, pairs, work = (
        buffer(_ALL_SUMS, np.float32),
        buffer(_PAIR_ROWS, np.int32),
        buffer(_WORK_ROWS, np.float32),
    )
    for first in range(start, stop, BLOCK):
        count, listed = min(BLOCK, stop - first), 0
        for at in range(0, count, WIDTH):
            for axis in range(3):
                store(block, axis * BLOCK + at, scalar(table, POSITION + axis, first + at))
            store(block, BOUND + at, ON)
            for column in range(_SUMS):
                store(sums, at * _SUMS + column * WIDTH, 0)
        begin(block, count, stack)
        leaf, packets = next_leaf(boxes, links, stack, block)
        while packets:
            for slot in range(links[leaf, 0], links[leaf + 1, 0]):
                patch = patches[np.uint32(order[slot])]
                near = packets & packets_near(block, (patch[0], patch[1], patch[2]), _REACH * patch[RADIUS])
                store(pairs, listed, index_bits(order[slot]))
                append(pairs, _PAIRS + listed, load(_STARTS, 0), near)
                listed += count_bits(near)
            leaf, packets = next_leaf(boxes, links, stack, block)
            if listed > _BATCH or not packets:
                for done in range(0, listed, _BATCH):
                    last = min(done + _BATCH, listed)
                    _add_pairs(table, first, patches, signed, pairs, done, last, work, sums)
                listed = 0
        for at in range(0, count, WIDTH):
            _move(table, first + at, sums, at * _SUMS)


@inlined
def _added(sums: Any, at: int, column: int, value: Any) -> None:
    store(sums, at + column * WIDTH, load(sums, at + column * WIDTH) + value)


@inlined
def _summed(sums: Any, at: int, column: int) -> tuple[Any, Any, Any]:
    at += column * WIDTH
    return load(sums, at), load(sums, at + WIDTH), load(sums, at + 2 * WIDTH)


@inlined
def _pair(patches: np.ndarray, pairs: Any, entry: int) -> tuple[np.ndarray, int]:
    """A pair's patch, and the place of its packet in the block."""
    return patches[np.uint32(pairs[entry])], pairs[_PAIRS + entry]


@inlined
def _put(work: Any, slot: int, values: Any) -> None:
    for k in range(len(values)):
        store(work, (slot * _WORK + k) * WIDTH, values[k])


@inlined
def _got(work: Any, slot: int) -> Any:
    at = slot * _WORK * WIDTH
    return (
        load(work, at),
        load(work, at + WIDTH),
        load(work, at + 2 * WIDTH),
        load(work, at + 3 * WIDTH),
        load(work, at + 4 * WIDTH),
    )


@inlined
def _add_pairs(
    table: np.ndarray, first: int, patches: np.ndarray, signed: bool, pairs: Any, start: int, stop: int,
    work: Any, sums: Any,
) -> None:  # fmt: skip
    """For some pairs, add what the patch says of the packet to its sums. The block begins at `first`.

    Each step is a short loop of its own, so that the processor can work on several pairs at a time.
    """
    covering = 0  # a bit for each slot of `work` whose patch does cover some point
    for entry in range(start, stop):
        patch, at = _pair(patches, pairs, entry)
        u, v, e, w = local(patch, vector(table, POSITION, first + at))
        w = if_less(abs(e), patch[RADIUS], w, 0)
        _put(work, entry - start, (w, e, u, v))
        covering |= (less(0, w) != 0) << entry - start
    left = covering
    while left:
        slot, left = lowest_bit(left), left & left - 1
        (patch, at), (w, e, u, v, _) = _pair(patches, pairs, start + slot), _got(work, slot)
        x, y, z, cosine = normal(patch, u, v)
        _put(work, slot, (w, e * cosine, x, y, z))
    left = covering
    while left:
        slot, left = lowest_bit(left), left & left - 1
        (patch, at), (w, e, x, y, z) = _pair(patches, pairs, start + slot), _got(work, slot)
        n, tilt = vector(table, NORMAL, first + at), scalar(table, TILT, first + at)
        w *= likeness(turn(n[0] * x + n[1] * y + n[2] * z, signed), tilt + TURN)
        w *= likeness(e * e, _ROBUST * (scalar(table, VARIANCE, first + at) + patch[BIAS]))
        _put(work, slot, (w,))
    while covering:
        slot, covering = lowest_bit(covering), covering & covering - 1
        patch, at = _pair(patches, pairs, start + slot)
        _add_patch(table, first + at, patch, _got(work, slot), sums, at * _SUMS)


@inlined
def _add_patch(table: np.ndarray, first: int, patch: np.ndarray, says: Any, sums: Any, at: int) -> None:
    """Add a patch's weight, height and normal at the sixteen points from `first` to their sums, from `at`."""
    (w, e, x, y, z), n, variance = says, vector(table, NORMAL, first), scalar(table, VARIANCE, first)
    _added(sums, at, _COVER, w)
    trust = variance / (_EVEN_TRUST * variance + (patch[BIAS] + patch[FIT_VARIANCE]))
    w *= trust * trust
    _added(sums, at, _MASS, w)
    _added(sums, at, _ERRORS, w * patch[BIAS])
    _added(sums, at, _ERRORS + 1, w * patch[FIT_VARIANCE])
    _added(sums, at, _ERRORS + 2, w * ((patch[FIT_VARIANCE] + patch[BIAS]) / (patch[RADIUS] * patch[RADIUS])))
    _added(sums, at, _HEIGHT, w * e * x)
    _added(sums, at, _HEIGHT + 1, w * e * y)
    _added(sums, at, _HEIGHT + 2, w * e * z)
    nx, ny, nz = _summed(sums, at, _NORMAL)
    w = if_less((nx + 1e-20 * n[0]) * x + (ny + 1e-20 * n[1]) * y + (nz + 1e-20 * n[2]) * z, 0, 0 - w, w)
    _added(sums, at, _NORMAL, w * x)
    _added(sums, at, _NORMAL + 1, w * y)
    _added(sums, at, _NORMAL + 2, w * z)


@inlined
def _move(table: np.ndarray, first: int, sums: Any, at: int) -> None:
    p, n, stride = vector(table, POSITION, first), vector(table, NORMAL, first), table.shape[1]
    variance, tilt = scalar(table, VARIANCE, first), scalar(table, TILT, first)
    cover, mass = load(sums, at + _COVER * WIDTH), load(sums, at + _MASS * WIDTH)
    bias, left, wobble = _summed(sums, at, _ERRORS)
    (dx, dy, dz), (nx, ny, nz) = _summed(sums, at, _HEIGHT), _summed(sums, at, _NORMAL)
    inverse = 1 / (mass + 1e-30)
    cover = cover / (cover + _UNCOVERED)
    gain = cover * variance / (variance + _CAUTION * bias * inverse + 1e-30)
    new_tilt = _TILT * wobble * inverse
    share = most(gain, cover * tilt / (tilt + new_tilt + 1e-12) * if_less(tilt, _KNOWN_TILT, 0, 1))
    scale = share / root(nx * nx + ny * ny + nz * nz + 1e-36)
    nx, ny, nz = (
        n[0] * (1 - share) + nx * scale,
        n[1] * (1 - share) + ny * scale,
        n[2] * (1 - share) + nz * scale,
    )
    scale = 1 / root(nx * nx + ny * ny + nz * nz + 1e-36)
    store(table, first, p[0] - dx * inverse * gain)
    store(table, stride + first, p[1] - dy * inverse * gain)
    store(table, 2 * stride + first, p[2] - dz * inverse * gain)
    store(table, 3 * stride + first, nx * scale)
    store(table, 4 * stride + first, ny * scale)
    store(table, 5 * stride + first, nz * scale)
    store(table, TILT * stride + first, if_less(share, 0.5, tilt, least(new_tilt, tilt)))
    left = least(left * inverse, variance)
    store(table, VARIANCE * stride + first, left + (variance - left) * (1 - gain) * (1 - gain))
