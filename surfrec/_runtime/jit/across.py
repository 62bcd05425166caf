"""The operations of `surfrec._runtime.simd` that work across the lanes of several values."""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from surfrec._runtime.jit import WIDTH
from surfrec._runtime.jit.lanes import INDEX, LANES, VECTOR, joined

_PAIR = 2 * WIDTH
_KEYS = ir.VectorType(INDEX, WIDTH)


@intrinsic
def totals(typing: Any, source: Any, index: Any) -> Any:
    """Lane i is the sum of the i-th of sixteen values that lie in a float32 buffer, from position `index`.

    This takes less than half the time of sixteen calls of `total`.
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
    """The columns of sixteen vectors."""
    rows = rows.copy()
    for bit in (1, 2, 4, 8):
        low = [lane + (WIDTH - bit) * bool(lane & bit) for lane in range(WIDTH)]
        for i in (i for i in range(WIDTH) if not i & bit):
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
        start = context.make_array(source)(context, builder, array).data
        starts = [builder.add(first, builder.mul(stride, first.type(i))) for i in range(WIDTH)]
        keys, counts = [], builder.bitcast(counts, _KEYS)
        for half in (0, WIDTH):
            places = (builder.gep(start, [builder.add(at, first.type(half))]) for at in starts)
            rows = [builder.load(builder.bitcast(place, _KEYS.as_pointer()), align=4) for place in places]
            keys += _transposed(builder, rows)
        for at, key in enumerate(keys):  # a key ends in its position; unused ones are last, and all differ
            used = builder.icmp_signed("<", _all(at), counts)
            key = builder.or_(builder.and_(key, _all(-_PAIR)), _all(at))
            keys[at] = builder.select(used, key, _all(2**31 - 1 - _PAIR * at))
        for low, high in _comparators(_PAIR):
            a, b = keys[low], keys[high]
            below = builder.icmp_signed("<", a, b)
            keys[low], keys[high] = builder.select(below, a, b), builder.select(below, b, a)
        ties = [builder.icmp_unsigned("<", builder.xor(a, b), _all(_PAIR)) for a, b in pairwise(keys)]
        for half in (0, WIDTH):
            for i, row in enumerate(_transposed(builder, keys[half : half + WIDTH])):
                place = builder.bitcast(builder.gep(target, [INDEX(_PAIR * i + half)]), _KEYS.as_pointer())
                builder.store(builder.and_(row, _all(_PAIR - 1)), place, align=4)
        return builder.zext(builder.bitcast(reduce(builder.or_, ties), ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(source, types.intp, types.intp, LANES, target), lower


def _all(number: int) -> Any:
    return _KEYS([number] * WIDTH)
