"""The LLVM instructions that move `surfrec._runtime.simd`'s lanes to and from memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from surfrec._runtime.jit import WIDTH
from surfrec._runtime.jit.lanes import INDEX, LANES, VECTOR, joined, shuffle, spread
from surfrec._runtime.jit.machine import processor


def _holds(kind: Any, *elements: Any) -> bool:
    """Whether a type is that of a buffer or contiguous array of one of some `elements`."""
    return kind.dtype in elements and getattr(kind, "layout", "C") == "C"


def _start(context: Any, builder: Any, kind: Any, source: Any) -> Any:
    return (
        source
        if isinstance(kind, types.CPointer)
        else context.make_array(kind)(context, builder, source).data
    )


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    start = _start(context, builder, signature.args[0], values[0])
    return builder.bitcast(builder.gep(start, [values[1]]), vector.as_pointer())


@intrinsic
def load(typing: Any, source: Any, index: Any) -> Any:
    """Sixteen elements from flat position `index` of a buffer or contiguous array.

    int16 is converted; int32 keeps its bits.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if source.dtype != types.int16:
            return builder.load(_address(context, builder, signature, values, VECTOR), align=4)
        shorts = _address(context, builder, signature, values, ir.VectorType(ir.IntType(16), WIDTH))
        return builder.sitofp(builder.load(shorts, align=2), VECTOR)

    usable = _holds(source, types.float32, types.int32, types.int16)
    return (LANES(source, types.intp), lower) if usable else None


@intrinsic
def store(typing: Any, target: Any, index: Any, value: Any) -> Any:
    """Write the lanes from flat position `index` of a float32 or int32 buffer or contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = spread(context, builder, value, values[2])
        builder.store(vector, _address(context, builder, signature, values, VECTOR), align=4)
        return context.get_dummy_value()

    usable = _holds(target, types.float32, types.int32)
    return (types.none(target, types.intp, value), lower) if usable else None


@intrinsic
def prefetch(typing: Any, source: Any, index: Any) -> Any:
    """Start to bring flat position `index` of an array into the cache. It may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, INDEX(0), INDEX(3), INDEX(1)])  # data, to read, into every level
        return context.get_dummy_value()

    return types.none(source, types.intp), lower


def _packing(module: Any) -> Any:
    """A table: for each set of eight lanes, their numbers in order."""
    if "packing" not in module.globals:
        rows = (bytes(lane for lane in range(8) if bits >> lane & 1).ljust(8, b"\0") for bits in range(256))
        cgutils.global_constant(module, "packing", cgutils.make_bytearray(b"".join(rows)))
    return module.globals["packing"]


def has_feature(context: Any, name: str) -> bool:
    """Whether the processor has a feature, both as numba sees it and as a native loop's code assumes."""
    return all(
        f"+{name}" in features.split(",") for features in (context.codegen().magic_tuple()[2], processor()[1])
    )


def _permuted(context: Any, builder: Any, source: Any, order: Any) -> Any:
    """Eight lanes, in an `order` that is known only as the code runs."""
    if has_feature(context, "avx2"):  # LLVM does not always find this instruction by itself
        kind = ir.FunctionType(source.type, [source.type, order.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permps"), [source, order]
        )
    packed = source.type(None)
    for lane in map(INDEX, range(8)):
        packed = builder.insert_element(
            packed, builder.extract_element(source, builder.extract_element(order, lane)), lane
        )
    return packed


@intrinsic
def append(typing: Any, target: Any, index: Any, value: Any, bits: Any) -> Any:
    """Like `store`, for the lanes whose `bits` are set, with no gaps. It may spoil all sixteen places."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if has_feature(context, "avx512f"):
            mask = builder.bitcast(
                builder.trunc(values[3], ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH)
            )
            kind, name = (
                ir.FunctionType(VECTOR, [VECTOR, VECTOR, mask.type]),
                "llvm.x86.avx512.mask.compress.v16f32",
            )
            packed = builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), [values[2], VECTOR(None), mask]
            )
            builder.store(packed, _address(context, builder, signature, values, VECTOR), align=4)
            return context.get_dummy_value()
        # Without AVX-512, LLVM's own compressing store would branch on every lane.
        half, numbers, word = (
            ir.VectorType(ir.FloatType(), 8),
            ir.VectorType(ir.IntType(8), 8),
            values[1].type,
        )
        table, at = builder.bitcast(_packing(builder.module), numbers.as_pointer()), values[1]
        for first in range(0, WIDTH, 8):
            chosen = builder.and_(builder.lshr(values[3], word(first)), word(255))
            order = builder.zext(builder.load(builder.gep(table, [chosen]), align=1), ir.VectorType(INDEX, 8))
            packed = _permuted(
                context, builder, shuffle(builder, values[2], list(range(first, first + 8))), order
            )
            builder.store(packed, _address(context, builder, signature, (values[0], at), half), align=4)
            at = builder.add(at, builder.ctpop(chosen))
        return context.get_dummy_value()

    usable = _holds(target, types.float32, types.int32)
    return (types.none(target, types.int64, LANES, types.int64), lower) if usable else None


def _loaded(builder: Any, places: list[Any], element: Any) -> Any:
    """The lanes that an element from each place fills."""
    vector = ir.VectorType(element, len(places))(None)
    for number, place in enumerate(places):
        value = builder.load(builder.bitcast(place, element.as_pointer()), align=4)
        vector = builder.insert_element(vector, value, INDEX(number))
    return builder.bitcast(vector, VECTOR)


def _some(builder: Any, numbers: Any, count: Any) -> Any:
    """Sixteen int32 `numbers`, of which those from `count` on are not read, but repeat the first."""
    vector = ir.VectorType(INDEX, WIDTH)
    limit, first = (
        shuffle(builder, builder.insert_element(vector(None), value, INDEX(0)), [0] * WIDTH)
        for value in (builder.trunc(count, INDEX), builder.load(numbers))
    )
    mask = builder.icmp_signed("<", vector(list(range(WIDTH))), limit)
    address = builder.bitcast(numbers, vector.as_pointer())
    kind = ir.FunctionType(vector, [address.type, INDEX, mask.type, vector])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.load.v16i32.p0")
    return builder.call(function, [address, INDEX(4), mask, first])


@intrinsic
def load_some(typing: Any, source: Any, index: Any, count: Any) -> Any:
    """Like `load`, for `count` int32 elements. The remaining lanes repeat the first."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(
            _some(builder, _address(context, builder, signature, values, INDEX), values[2]), VECTOR
        )

    return (LANES(source, types.intp, types.intp), lower) if _holds(source, types.int32) else None


@intrinsic(prefer_literal=True)
def gather(typing: Any, table: Any, indices: Any, first: Any, stride: Any, count: Any) -> Any:
    """The float32 rows that `count` int32 `indices` name, `stride` apart from flat position `first`.

    An (n,) table gives one value, and an (n, 3) table three. The remaining lanes repeat the first.
    """
    width = 1 if table.ndim == 1 else 3
    # A buffer's indices were just written one by one, so a load of them all would have to wait.
    consecutive = getattr(stride, "literal_value", None) == 1 and isinstance(indices, types.Array)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, numbers = (
            _start(context, builder, *pair) for pair in zip(signature.args[:2], values, strict=False)
        )
        first, stride, count = values[2:]
        numbers, places = builder.gep(numbers, [first]), []
        if consecutive:  # loads from memory are quicker than taking a vector apart, which the choice prevents
            padded = cgutils.alloca_once(builder, ir.VectorType(INDEX, WIDTH))
            builder.store(_some(builder, numbers, count), padded)
            few = builder.icmp_signed("<", count, count.type(WIDTH))
            numbers = builder.select(few, builder.bitcast(padded, numbers.type), numbers)
        for lane in map(first.type, range(WIDTH)):
            used = builder.icmp_signed("<", lane, count)
            step = lane if consecutive else builder.select(used, builder.mul(lane, stride), first.type(0))
            number = builder.load(builder.gep(numbers, [step]))
            places.append(
                builder.gep(rows, [builder.mul(builder.zext(number, first.type), first.type(width))])
            )
        last = _loaded(builder, [builder.gep(place, [INDEX(width - 1)]) for place in places], ir.FloatType())
        if width == 1:
            return last
        # x and y are loaded in pairs, placed so that no shuffle crosses 128 bits. The gather instructions
        # are slower on most processors.
        pairs = [
            _loaded(
                builder, [place for lane, place in enumerate(places) if lane & 2 == half], ir.DoubleType()
            )
            for half in (0, 2)
        ]
        order = [(lane & 2) * WIDTH // 2 + (lane & ~3) + 2 * (lane & 1) for lane in range(WIDTH)]
        columns = [joined(builder, pairs[0], pairs[1], [at + axis for at in order]) for axis in range(2)]
        return context.make_tuple(builder, signature.return_type, [*columns, last])

    usable = _holds(table, types.float32) and _holds(indices, types.int32)
    result = LANES if width == 1 else types.UniTuple(LANES, 3)
    return (result(table, indices, types.intp, types.intp, types.intp), lower) if usable else None


@intrinsic(prefer_literal=True)
def buffer(typing: Any, rows: Any, dtype: Any) -> Any:
    """Uninitialised stack memory for `rows` times sixteen elements. `rows` must be a constant."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = context.get_data_type(dtype.instance_type)
        with builder.goto_entry_block():
            memory = builder.alloca(ir.ArrayType(element, rows.literal_value * WIDTH))
            memory.align = 64
        return builder.bitcast(memory, element.as_pointer())

    constant = isinstance(rows, types.IntegerLiteral)
    return (types.CPointer(dtype.instance_type)(rows, dtype), lower) if constant else None
