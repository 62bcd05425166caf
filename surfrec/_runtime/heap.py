"""Setting up glibc's heap for one short job.

By default each large array is mapped afresh, and faults in 4 kB at a time.
"""

import ctypes
import mmap
import os
import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8  # as in malloc.h
_HEAP, _LARGEST = 256 << 20, 32 << 20  # bytes of address space; of an array that is kept there


def keep_freed_memory() -> None:
    """Reuse freed arrays' memory, in huge pages. Not for a process that must keep to a memory limit."""
    if sys.platform != "linux" or "CS_GNU_LIBC_VERSION" not in os.confstr_names:
        return
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "mallopt"):
        return
    for option, value in (
        (_MMAP_THRESHOLD, _LARGEST),
        (_TRIM_THRESHOLD, 2 * _HEAP),
        (_TOP_PAD, _HEAP),
        (_ARENA_MAX, 1),
    ):
        libc.mallopt(option, value)
    libc.sbrk.restype = libc.malloc.restype = ctypes.c_void_p
    start = libc.sbrk(ctypes.c_ssize_t(0)) & -mmap.PAGESIZE
    libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(_LARGEST // 2))))  # grows the heap
    length = libc.sbrk(ctypes.c_ssize_t(0)) - start
    libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), mmap.MADV_HUGEPAGE)
