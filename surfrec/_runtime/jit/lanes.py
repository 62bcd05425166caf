"""The numba type and the arithmetic behind `surfrec._runtime.simd`."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from surfrec._runtime.jit import WIDTH

INDEX = ir.IntType(32)
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def joined(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(INDEX, len(order)), order))


def shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return joined(builder, vector, vector, order)


def spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    return shuffle(builder, builder.insert_element(VECTOR(None), scalar, INDEX(0)), [0] * WIDTH)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code that spreads every scalar argument over the lanes and calls `emit(builder, *vectors)`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(spread(context, builder, *pair) for pair in pairs))

    return lower


def _llvm(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32"), [vector])


def _arithmetic(function: Any, instruction: str) -> None:
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    type_callable(function)(lambda context: lambda a, b: LANES if LANES in (a, b) else None)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)

type_callable(abs)(lambda context: lambda a: LANES if a == LANES else None)
lower_builtin(abs, _LanesType)(_lowering(lambda builder, a: _llvm(builder, "fabs", a)))


@intrinsic
def lanes(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return LANES(value), _lowering(lambda builder, a: a)


@intrinsic
def root(typing: Any, a: Any) -> Any:
    """The square root."""
    return LANES(a), _lowering(lambda builder, a: _llvm(builder, "sqrt", a))


@intrinsic
def floor(typing: Any, a: Any) -> Any:
    """The largest whole number that is not greater."""
    return LANES(a), _lowering(lambda builder, a: _llvm(builder, "floor", a))


def _choose(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), yes, no)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` where `a < b`, else `no`. It copies bits, so it can carry integers."""
    return LANES(a, b, yes, no), _lowering(_choose)


@intrinsic
def where(typing: Any, bits: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes whose bits are set in an integer, else `no`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(
            builder.trunc(values[0], ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH)
        )
        return builder.select(
            mask, spread(context, builder, yes, values[1]), spread(context, builder, no, values[2])
        )

    return LANES(types.int64, yes, no), lower


@intrinsic
def least(typing: Any, a: Any, b: Any) -> Any:
    """The smaller of two; `b` where either is NaN."""
    return LANES(a, b), _lowering(lambda builder, a, b: _choose(builder, a, b, a, b))


@intrinsic
def most(typing: Any, a: Any, b: Any) -> Any:
    """The larger of two; `b` where either is NaN."""
    return LANES(a, b), _lowering(lambda builder, a, b: _choose(builder, b, a, a, b))


@intrinsic
def less(typing: Any, a: Any, b: Any) -> Any:
    """An integer with bit i set where `a < b` in lane i."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.zext(
            builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH)), ir.IntType(64)
        )

    return types.int64(a, b), _lowering(emit)


@intrinsic
def same(typing: Any, a: Any, b: Any) -> Any:
    """An integer with bit i set where `a` and `b` have the same bits in lane i."""

    def emit(builder: Any, *both: Any) -> Any:
        a, b = (builder.bitcast(vector, ir.VectorType(ir.IntType(32), WIDTH)) for vector in both)
        return builder.zext(
            builder.bitcast(builder.icmp_signed("==", a, b), ir.IntType(WIDTH)), ir.IntType(64)
        )

    return types.int64(a, b), _lowering(emit)


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum over the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        for half in (8, 4, 2, 1):
            vector = builder.fadd(vector, shuffle(builder, vector, [i ^ half for i in range(WIDTH)]))
        return builder.extract_element(vector, INDEX(0))

    return types.float32(a), _lowering(emit)


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        for step in (8, 4, 2, 1):
            other = shuffle(builder, a, [lane ^ step for lane in range(WIDTH)])
            a = _choose(builder, a, other, other, a)
        return builder.extract_element(a, INDEX(0))

    return types.float32(a), _lowering(emit)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""
    return types.int64(types.int64), lambda c, builder, s, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def index_bits(typing: Any, index: Any) -> Any:
    """A float32 that holds the bits of an int32, for `if_less` to carry into an int32 buffer."""
    return types.float32(types.int32), lambda c, builder, s, values: builder.bitcast(
        values[0], ir.FloatType()
    )


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, values: builder.ctpop(values[0])
