"""Sixteen float32 lanes as one value, for loops that must be vectorised on any processor.

LLVM maps a value to one AVX-512 register, two AVX2 or four NEON registers. Lanes mix with scalars in
`+ - * /` and `abs`. Nothing is reassociated, so a lane's result never depends on the other lanes.
These functions exist only inside compiled code, and check no bounds.
"""

from importlib import import_module
from typing import Any

from surfrec._runtime.jit import WIDTH as WIDTH
from surfrec._runtime.jit import deferred


def _defined_in(module: str, *names: str) -> list[Any]:
    def operation(name: str) -> Any:
        return deferred(lambda: getattr(import_module(f"surfrec._runtime.jit.{module}"), name))

    return list(map(operation, names))


lanes, root, floor, total, largest = _defined_in("lanes", "lanes", "root", "floor", "total", "largest")
least, most, less, if_less, same = _defined_in("lanes", "least", "most", "less", "if_less", "same")
where, lowest_bit, count_bits, index_bits = _defined_in(
    "lanes", "where", "lowest_bit", "count_bits", "index_bits"
)
buffer, load, store, append, gather = _defined_in("memory", "buffer", "load", "store", "append", "gather")
load_some, prefetch = _defined_in("memory", "load_some", "prefetch")
totals, rough_order = _defined_in("across", "totals", "rough_order")
