"""Morton order, which keeps points that are close in space mostly close in memory."""

import numpy as np

from surfrec._jit import inlined, lean
from surfrec._threads import in_ranges


def robust_box(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Corners of a box round nearly all the points, which a few distant ones do not stretch."""
    few = np.sort(points[:: max(1, len(points) // 4000)].astype(np.float64), axis=0)
    skip = len(few) // 100
    low, high = few[skip], few[-1 - skip]
    margin = (high - low).max() / 2
    return np.maximum(low - margin, few[0] - margin / 8), np.minimum(high + margin, few[-1] + margin / 8)


def spatial_order(points: np.ndarray) -> np.ndarray:
    """The permutation that puts (n, 3) float32 points in Morton order; ties keep their order."""
    count = len(points)
    if count < 2:
        return np.arange(count)
    low, high = robust_box(points)
    # The index rides in the key's low bits: a plain sort is several times as fast as an argsort.
    index_bits = (count - 1).bit_length()
    cells = 1 << min(21, (64 - index_bits) // 3)
    keys = np.empty(count, np.uint64)
    scale = cells / max((high - low).max(), 1e-30)
    in_ranges(_keys, count, points, low, scale, cells - 1.0, index_bits, keys, step=1 << 16)
    keys.sort()
    keys &= np.uint64((1 << index_bits) - 1)
    return keys.view(np.int64)


@inlined
def interleave(bits: int) -> int:
    """Put two zeros after each of the low 21 bits."""
    bits = (bits | bits << 32) & 0x1F00000000FFFF
    bits = (bits | bits << 16) & 0x1F0000FF0000FF
    bits = (bits | bits << 8) & 0x100F00F00F00F00F
    bits = (bits | bits << 4) & 0x10C30C30C30C30C3
    return (bits | bits << 2) & 0x1249249249249249


@lean
def _keys(
    start: int, stop: int, points: np.ndarray, low: np.ndarray, scale: float, top: float, shift: int,
    keys: np.ndarray,
) -> None:  # fmt: skip
    for i in range(start, stop):
        key = 0
        for axis in range(3):
            key = key << 1 | interleave(int(min(top, max(0.0, (points[i, axis] - low[axis]) * scale))))
        keys[i] = key << shift | i
