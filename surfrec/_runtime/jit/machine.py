"""Machine code for a native loop: made by numba, kept on disk, and linked without numba."""

import ctypes
import hashlib
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.cache import fetch, keep
from surfrec._runtime.jit import elf

LINKED = sys.platform == "linux"
"""Whether `native` loops are linked without numba. Other systems load them through it."""

Kinds = tuple[tuple[Any, ...], ...]
"""The arguments' types. An array is `(dtype, dimensions)`, a number `(dtype, 0)`, and a record
`(its class, *the kinds of its members)`."""

Result = ctypes.c_int64 * 16
"""Room for what a loop returns."""

RAISED = 120
"""The byte of a `Result` at which a loop leaves what it raises."""

_X86_FIELDS = ("vendor_id", "cpu family", "model", "flags")
_ARRAY_FIELDS = 0, 16, 24  # where NumPy's C structure has the data, the shape and the strides, after its head


class Code(NamedTuple):
    """An object file, the name of its loop, and the `struct` format of what that returns."""

    image: bytes
    entry: str
    returns: str

    def unpack(self, result: Any) -> Any:
        """What the loop left in a `Result`: None, a number or a tuple of numbers."""
        values = struct.unpack_from(self.returns, result)
        return values if len(values) > 1 else values[0] if values else None


def described(kinds: Kinds) -> str:
    """Argument types as text that is the same in every run. A record's field names count."""
    return " ".join(
        f"{getattr(first, '_fields', '')}({described(tuple(rest))})"
        if isinstance(first, type)
        else f"{first.str}{rest}"
        for first, *rest in kinds
    )


def _leaves(kinds: Kinds) -> Iterator[tuple[np.dtype, int]]:
    """The arrays and numbers among some arguments, depth first, which is how numba passes records."""
    for first, *rest in kinds:
        yield from _leaves(tuple(rest)) if isinstance(first, type) else [(first, rest[0])]


def _numba_type(first: Any, *rest: Any) -> Any:
    import numba

    if isinstance(first, type):
        return numba.types.BaseTuple.from_types([_numba_type(*member) for member in rest], first)
    return numba.types.Array(numba.from_dtype(first), rest[0], "C") if rest[0] else numba.from_dtype(first)


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _processor() -> tuple[str, str]:
    """The processor's name and features, or those that numba's own variables ask for."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    return _llvm().get_host_cpu_name(), _llvm().get_host_cpu_features().flatten()


def _target() -> Any:
    name, features = _processor()
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


def translate(loop: Any, kinds: Kinds, identity: str) -> Code:
    """Compile a numba dispatcher for some argument types. `identity` makes its symbol unique."""
    import numba

    signature = tuple(_numba_type(*kind) for kind in kinds)
    loop.compile(signature)
    made, entry = loop.overloads[signature], f"surfrec_{hashlib.sha256(identity.encode()).hexdigest()[:20]}"
    module = _llvm().parse_assembly(loop.inspect_llvm(signature))
    inner = module.get_function(made.fndesc.mangled_name)
    module.link_in(_llvm().parse_assembly(_entry(entry, inner, kinds)))
    for defined in module.functions:
        if defined.name != entry and not defined.is_declaration:
            defined.linkage = "internal"
    returned = made.signature.return_type
    fields = [] if returned == numba.types.none else getattr(returned, "types", [returned])
    return Code(_target().emit_object(module), entry, "".join(np.dtype(str(field)).char for field in fields))


def _entry(name: str, inner: Any, kinds: Kinds) -> str:
    """The LLVM text of a function that takes arrays as Python objects, and passes them on as numba does.

    That is as no owner, no parent, size, item size, address, shape and strides. Reading those in Python would
    hold the interpreter lock for as long as many a loop takes.
    """
    types = [str(argument.type) for argument in inner.arguments]
    own, passed = [f"{types[0]} %result", f"{types[1]} %error"], ["%result", "%error"]
    lines: list[str] = []

    def value(instruction: str) -> str:
        lines.append(f"%v{len(lines)} = {instruction}")
        return f"%v{len(lines) - 1}"

    def word(address: str, offset: int) -> str:
        pointer = value(f"inttoptr i64 {value(f'add i64 {address}, {offset}')} to i64*")
        return value(f"load i64, i64* {pointer}")

    for number, (dtype, dimensions) in enumerate(_leaves(kinds)):
        argument = f"%a{number}"
        own.append(f"{'i64' if dimensions else types[len(passed)]} {argument}")
        if not dimensions:
            passed.append(argument)
            continue
        data, shape, strides = (word(argument, object.__basicsize__ + offset) for offset in _ARRAY_FIELDS)
        steps, size = [word(table, 8 * axis) for table in (shape, strides) for axis in range(dimensions)], "1"
        for length in steps[:dimensions]:
            size = value(f"mul i64 {size}, {length}")
        data = value(f"inttoptr i64 {data} to {types[len(passed) + 4]}")
        passed += ["null", "null", size, str(dtype.itemsize), data, *steps]
    arguments = ", ".join(map(" ".join, zip(types, passed, strict=True)))
    status = value(f'call i32 @"{inner.name}"({arguments})')
    head = [f'declare i32 @"{inner.name}"({", ".join(types)})', f"define i32 @{name}({', '.join(own)}) {{"]
    return "\n".join([*head, *lines, f"ret i32 {status}", "}"])


@cache
def _engine() -> Any:
    """It owns the memory that the code runs from."""
    return _llvm().create_mcjit_compiler(_llvm().parse_assembly(""), _target())


def link(code: Code, kinds: Kinds) -> Any:
    """The entry as a C function, in numba's convention: `status = f(&result, &exception, arguments...)`."""
    if (address := elf.load(code.image, code.entry)) is None:
        engine = _engine()
        engine.add_object_file(_llvm().ObjectFileRef.from_data(code.image))
        engine.finalize_object()
        address = engine.get_function_address(code.entry)
    types: list[Any] = [ctypes.c_void_p] * 2
    for dtype, dimensions in _leaves(kinds):
        number = {"b": ctypes.c_bool, "f": ctypes.c_double}.get(dtype.kind, ctypes.c_int64)
        types.append(ctypes.py_object if dimensions else number)
    return ctypes.CFUNCTYPE(ctypes.c_int, *types)(address)


@cache
def _processor_identity() -> str:
    """What decides `_processor`, read without starting LLVM where Linux describes an x86 processor."""
    with suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        lines = [line for line in takewhile(str.strip, file) if line.partition(":")[0].strip() in _X86_FIELDS]
        if len(lines) == len(_X86_FIELDS) and not os.environ.get("NUMBA_CPU_NAME"):
            return "".join(lines)
    return str(_processor())


def _for_this_machine(identity: str) -> str:
    return f"{identity} {_processor_identity()}"


def stored(name: str, identity: str) -> Code | None:
    """The code kept by an earlier run, if there is any."""
    if (contents := fetch(name, _for_this_machine(identity))) is None:
        return None
    entry, returns, image = contents.split(b"\n", 2)
    return Code(image, entry.decode(), returns.decode())


def store(name: str, identity: str, code: Code) -> None:
    keep(name, _for_this_machine(identity), f"{code.entry}\n{code.returns}\n".encode() + code.image)
