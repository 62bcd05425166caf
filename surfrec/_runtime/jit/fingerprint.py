"""The key under which a loop's machine code is kept: a hash of everything that the code depends on."""

import hashlib
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from surfrec._runtime.jit.deferred import Deferred

_NOT_COMPILER_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_LITERALS = {str, int, float, bool, type(None)}


@cache
def toolchain() -> str:
    """A hash of the interpreter's ABI, the compiler with its settings, and this folder's own source.

    numba is known by the file that holds its version, since importing it takes most of a second.
    """
    abi = (sys.version, getattr(sys, "abiflags", ""), object.__basicsize__)
    settings = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _NOT_COMPILER_SETTINGS
    ]
    spec = find_spec("numba")
    numba, own = Path(str(spec and spec.origin)).parent, Path(__file__).parent
    files = [*numba.glob("_version.py"), *own.glob("*.py")]
    versions = repr((abi, settings, llvmlite.__version__, np.__version__)).encode()
    return hashlib.sha256(b"".join([versions, *(path.read_bytes() for path in sorted(files))])).hexdigest()


def fingerprint(function: Any) -> str:
    """A hash of the toolchain, a function's bytecode, and the helpers and constants that it reaches.

    Comments and the other functions of its module are no part of it.
    """
    found, waiting = {}, [function]
    while waiting:
        if (current := waiting.pop()) not in found:
            found[current], helpers = _summary(current)
            waiting += helpers
    return hashlib.sha256(b"".join([toolchain().encode(), *found.values()])).hexdigest()


@cache
def _summary(function: FunctionType) -> tuple[bytes, list[FunctionType]]:
    """The hash of one function with its constants, and the functions of its package that it names."""
    package, helpers = function.__module__.partition(".")[0], []
    names = [name for code in _nested(function.__code__) for name in code.co_names]

    def text(value: Any) -> str:
        if type(value) in _LITERALS:  # as most are
            return repr(value)
        value = value.source if isinstance(value, Deferred) else getattr(value, "__wrapped__", value)
        if isinstance(value, FunctionType):
            if value.__module__.partition(".")[0] == package:
                helpers.append(value)
            return f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, tuple | list):
            return f"{getattr(value, '_fields', '')}({','.join(map(text, value))})"
        if isinstance(value, frozenset):
            return str(sorted(map(text, value)))
        if isinstance(value, CodeType):
            return f"{value.co_code.hex()} {value.co_argcount} {value.co_names} {text(value.co_consts)}"
        if isinstance(value, np.ndarray):
            return f"{value.dtype} {value.shape} {value.tobytes().hex()}"
        if isinstance(value, ModuleType):
            members = vars(value) if value.__name__.partition(".")[0] == package else {}
            return value.__name__ + text([members[name] for name in names if name in members])
        if isinstance(value, type):  # a class is a record, or one of NumPy's number types
            record = [getattr(value, "_fields", ()), [*getattr(value, "_field_defaults", {}).values()]]
            return f"{value.__module__}.{value.__qualname__} {text(record)}"
        return repr(value)

    scope = function.__globals__
    named = [f"{name}={text(scope[name])}" for name in names if name in scope]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    summary = text([function.__code__, function.__defaults__, enclosed, " ".join(named)])
    return hashlib.sha256(summary.encode()).digest(), helpers


def _nested(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
