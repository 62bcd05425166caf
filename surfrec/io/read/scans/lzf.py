"""LZF decompression, for compressed PCD files."""

import numpy as np

from surfrec._runtime.jit import compiled
from surfrec.errors import SurfrecError

_BEST_RATIO = 88  # three bytes repeat at most 264


def decompress(packed: bytes, size: int) -> np.ndarray:
    """The `size` bytes that `packed` expands to."""
    if size <= _BEST_RATIO * len(packed):
        output = np.empty(size, np.uint8)
        if _expand(np.frombuffer(packed, np.uint8), output):
            return output
    raise SurfrecError("is damaged: its compressed data does not expand to the size that it claims")


@compiled
def _expand(packed: np.ndarray, output: np.ndarray) -> bool:
    read = written = np.int64(0)
    while read < len(packed):
        control = np.int64(packed[read])
        read += 1
        length = control >> 5
        if length == 0:  # literal bytes
            length = control + 1
            if read + length > len(packed) or written + length > len(output):
                return False
            for step in range(length):
                output[written + step] = packed[read + step]
            read += length
        else:  # a repeat of earlier output, which may overlap itself
            if read + (length == 7) >= len(packed):
                return False
            if length == 7:
                length += np.int64(packed[read])
                read += 1
            length += 2
            back = ((control & 31) << 8) + np.int64(packed[read]) + 1
            read += 1
            if back > written or written + length > len(output):
                return False
            for step in range(length):
                output[written + step] = output[written + step - back]
        written += length
    return written == len(output)
