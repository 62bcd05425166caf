"""The operations of `surfrec._runtime.simd` that work across the lanes of several values."""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from surfrec._runtime.jit import WIDTH
from surfrec._runtime.jit.lanes import INDEX, LANES, VECTOR, joined
from surfrec._runtime.jit.memory import has_feature

_MOST = 32  # numbers in a list that `rough_order` sorts


@intrinsic
def totals(typing: Any, source: Any, index: Any) -> Any:
    """Lane i is the sum of the i-th of sixteen values that lie in a float32 buffer, from position `index`.

    This takes 15 additions of whole values, where sixteen calls of `total` take 64.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(builder.gep(values[0], [values[1]]), VECTOR.as_pointer())
        sums = [builder.load(builder.gep(start, [INDEX(i)]), align=4) for i in range(WIDTH)]
        for bit in (1, 2, 4, 8):  # lanes with this bit take the second value of each pair
            own = [lane + WIDTH * bool(lane & bit) for lane in range(WIDTH)]
            other = [lane ^ bit for lane in own]
            sums = [
                builder.fadd(joined(builder, a, b, own), joined(builder, a, b, other))
                for a, b in zip(sums[::2], sums[1::2], strict=True)
            ]
        return sums[0]

    return (LANES(source, types.intp), lower) if source == types.CPointer(types.float32) else None


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of a square of vectors."""
    rows, size = rows.copy(), len(rows)
    for bit in (1 << power for power in range(size.bit_length() - 1)):
        low = [lane + (size - bit) * bool(lane & bit) for lane in range(size)]
        for i in (i for i in range(size) if not i & bit):
            pair = rows[i], rows[i + bit]
            rows[i], rows[i + bit] = (joined(builder, *pair, [at + step for at in low]) for step in (0, bit))
    return rows


def _comparators(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge sort of a power of two: the pairs of places to put in order."""
    for power in range(count.bit_length() - 1):
        run = 1 << power  # the length of the sorted runs that are merged
        for step in (run >> halvings for halvings in range(power + 1)):
            for low in range(step % run, count - step):
                if bool(low & step) == (step < run) and low // (2 * run) == (low + step) // (2 * run):
                    yield low, low + step


@intrinsic
def rough_order(typing: Any, source: Any, first: Any, stride: Any, counts: Any, target: Any) -> Any:
    """Sort sixteen lists of up to 32 numbers that are not negative, with one list in each lane.

    The lists are `stride` apart in a float32 array, from position `first`, and `counts` holds their int32
    lengths. List i's positions go to `target[32 * i:]`, an int32 buffer, the least number's first. The last
    five bits of the numbers are ignored, so the result has bit i set if list i may be out of order.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, first, stride, counts, target = values
        start, word = (
            builder.gep(context.make_array(source)(context, builder, array).data, [first]),
            first.type,
        )
        size = WIDTH if has_feature(context, "avx512f") else WIDTH // 2  # the lanes in a register
        lengths, unsure = (
            cgutils.alloca_once_value(builder, counts),
            cgutils.alloca_once_value(builder, word(0)),
        )
        with cgutils.for_range_slice(builder, word(0), word(WIDTH), word(size)) as (done, _):
            lists = [builder.add(done, word(i)) for i in range(size)]
            ties = _sort(
                builder,
                [builder.gep(start, [builder.mul(stride, i)]) for i in lists],
                builder.gep(builder.bitcast(lengths, INDEX.as_pointer()), [done]),
                [builder.gep(target, [builder.mul(word(_MOST), i)]) for i in lists],
            )
            builder.store(
                builder.or_(builder.load(unsure), builder.shl(builder.zext(ties, word), done)), unsure
            )
        return builder.load(unsure)

    return types.int64(source, types.intp, types.intp, LANES, target), lower


def _sort(builder: Any, sources: list[Any], lengths: Any, targets: list[Any]) -> Any:
    """`rough_order` for the lists at some addresses, given the address of their lengths."""
    size, keys = len(sources), []
    vector = ir.VectorType(INDEX, size)

    def every(number: int) -> Any:
        return vector([number] * size)

    def at(address: Any, offset: int) -> Any:
        return builder.bitcast(builder.gep(address, [INDEX(offset)]), vector.as_pointer())

    for first in range(0, _MOST, size):
        keys += _transposed(builder, [builder.load(at(source, first), align=4) for source in sources])
    counts = builder.load(at(lengths, 0), align=4)
    for place, key in enumerate(keys):  # a key ends in its position; unused ones come last, and all differ
        key = builder.or_(builder.and_(key, every(-_MOST)), every(place))
        used = builder.icmp_signed("<", every(place), counts)
        keys[place] = builder.select(used, key, every(2**31 - 1 - _MOST * place))
    for low, high in _comparators(_MOST):
        a, b = keys[low], keys[high]
        below = builder.icmp_signed("<", a, b)
        keys[low], keys[high] = builder.select(below, a, b), builder.select(below, b, a)
    for first in range(0, _MOST, size):
        for target, row in zip(targets, _transposed(builder, keys[first : first + size]), strict=True):
            builder.store(builder.and_(row, every(_MOST - 1)), at(target, first), align=4)
    ties = [builder.icmp_signed("<", builder.xor(a, b), every(_MOST)) for a, b in pairwise(keys)]
    return builder.bitcast(reduce(builder.or_, ties), ir.IntType(size))
