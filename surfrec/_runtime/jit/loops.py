"""The objects that Python calls a compiled loop through."""

import ctypes
import gc
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from surfrec._runtime.jit import machine
from surfrec._runtime.jit.deferred import Deferred, dispatcher, fingerprint

_PLAIN = 0x101  # NumPy's flags for C-contiguous and aligned
_NUMBERS = {kind: (np.dtype(kind), 0) for kind in (bool, int, float)}

_lock = threading.RLock()
_Result = ctypes.c_int64 * 16  # what the loop returns, and in the last word what it raises
_listeners: list[Callable[[str], None]] = []


@contextmanager
def on_first_compile(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once if anything inside the block has to be compiled rather than loaded."""
    _listeners.append(say)
    try:
        yield
    finally:
        _listeners.clear()


def _announce() -> None:
    while _listeners:
        _listeners.pop()("compiling the steps that have not run on this machine before; they are kept")


class CompiledLoop(Deferred):
    """A loop that numba loads and calls itself."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        def make() -> Any:
            from surfrec._runtime.jit.overloads import OverloadCache

            loop, name = dispatcher(function, **options), f"{function.__module__}.{function.__name__}"
            loop._cache = OverloadCache(name, f"{fingerprint(function.__module__)} {options}", _announce)
            return loop

        super().__init__(make, function.__module__)

    def __call__(self, *arguments: Any) -> Any:
        with _lock:
            loop = self.value
        return loop(*arguments)


class NativeLoop(Deferred):
    """A loop called as bare machine code, with one version for each list of argument types.

    One that is passed a tuple is left to numba to call.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(
            lambda: dispatcher(function, _nrt=False, no_cpython_wrapper=True), function.__module__
        )
        self._name = f"{function.__module__}.{function.__name__}"
        self._general = CompiledLoop(function, _nrt=False)
        self._versions: dict[tuple, tuple[Any, str]] = {}

    def __call__(self, *arguments: Any) -> Any:
        # This holds the interpreter lock, for which other threads fall asleep, so it is kept short.
        kinds: list[tuple[np.dtype, int]] = []
        copies = []
        words = list(arguments)
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                if argument.flags.num & _PLAIN != _PLAIN:
                    words[len(kinds)] = np.array(argument, order="C")
                    copies.append((argument, words[len(kinds)]))
                kinds.append((argument.dtype, argument.ndim))
            elif isinstance(argument, tuple):
                return self._general(*arguments)
            else:
                words[len(kinds)] = number = argument.item() if isinstance(argument, np.generic) else argument
                kinds.append(_NUMBERS[type(number)])
        code, returns = self._versions.get(key := tuple(kinds)) or self._load(key)
        result = _Result()
        if code(result, ctypes.byref(result, 120), *words):
            raise RuntimeError(f"{self._name} raised an exception")
        for original, copy in copies:
            if original.flags.writeable:
                original[...] = copy
        values = struct.unpack_from(returns, result)
        return values if len(values) > 1 else values[0] if values else None

    def _load(self, kinds: tuple) -> tuple[Any, str]:
        with _lock:
            if kinds not in self._versions:
                identity = f"{fingerprint(self.__module__)} {[(dtype.str, axes) for dtype, axes in kinds]}"
                code = machine.stored(self._name, identity)
                if code is None:
                    _announce()
                    code = machine.translate(self.value, kinds, f"{self._name} {identity}")
                    machine.store(self._name, identity, code)
                    gc.collect(1)  # the compiler leaves megabytes of cycles, and the command collects none
                self._versions[kinds] = machine.link(code, kinds), code.returns
            return self._versions[kinds]
