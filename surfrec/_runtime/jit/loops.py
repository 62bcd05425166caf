"""The objects that Python calls a compiled loop through."""

import ctypes
import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from surfrec._runtime.jit import machine
from surfrec._runtime.jit.deferred import Deferred, dispatcher
from surfrec._runtime.jit.fingerprint import fingerprint
from surfrec._runtime.jit.probe import HELPER, numba_is_familiar, private

_PLAIN = 0x101  # NumPy's flags for C-contiguous and aligned
_NUMBERS = {kind: (np.dtype(kind), 0) for kind in (bool, int, float)}

_lock = threading.RLock()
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
            loop = dispatcher(function, **private(no_cfunc_wrapper=True, **options))
            if numba_is_familiar():
                from surfrec._runtime.jit.overloads import OverloadCache

                name = f"{function.__module__}.{function.__name__}"
                loop._cache = OverloadCache(name, f"{fingerprint(function)} {options}", _announce)
            return loop

        super().__init__(make, function)

    def __call__(self, *arguments: Any) -> Any:
        with _lock:
            loop = self.value
        return loop(*arguments)


class PortableLoop(CompiledLoop):
    """A native loop that numba calls. It gets the same arguments as a `NativeLoop` would."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, _nrt=False)

    def __call__(self, *arguments: Any) -> Any:
        values: list[Any] = []
        copies: list[tuple[np.ndarray, np.ndarray]] = []
        kinds = _flatten(arguments, values, copies)
        result = super().__call__(*_records(kinds, iter(values)))
        _copy_back(copies)
        return result


class NativeLoop(Deferred):
    """A loop called as bare machine code, with one version for each list of argument types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(lambda: dispatcher(function, **private(_nrt=False, **HELPER)), function)
        self._name = f"{function.__module__}.{function.__name__}"
        self._versions: dict[machine.Kinds, tuple[Any, machine.Code]] = {}
        self._portable = PortableLoop(function)

    def __call__(self, *arguments: Any) -> Any:
        # This method holds the interpreter lock, which other threads wait for, so it is kept short.
        values: list[Any] = []
        copies: list[tuple[np.ndarray, np.ndarray]] = []
        kinds = _flatten(arguments, values, copies)
        if (version := self._versions.get(kinds) or self._load(kinds)) is None:
            return self._portable(*arguments)
        (entry, code), result = version, machine.Result()
        if entry(result, ctypes.byref(result, machine.RAISED), *values):
            raise RuntimeError(f"{self._name} raised an exception")
        _copy_back(copies)
        return code.unpack(result)

    def _load(self, kinds: machine.Kinds) -> tuple[Any, machine.Code] | None:
        """The version for some argument types, from the cache or compiled; None if only numba can call it."""
        with _lock:
            if kinds not in self._versions:
                identity = f"{fingerprint(self.source)} {machine.described(kinds)}"
                if (code := machine.stored(self._name, identity)) is None:
                    _announce()
                    if not numba_is_familiar():
                        return None
                    code = machine.translate(self.value, kinds, f"{self._name} {identity}")
                    machine.store(self._name, identity, code)
                    gc.collect(1)  # the compiler leaves megabytes of cycles, and the command collects none
                self._versions[kinds] = machine.link(code, kinds), code
            return self._versions[kinds]


def _flatten(record: tuple, values: list[Any], copies: list[tuple[np.ndarray, np.ndarray]]) -> machine.Kinds:
    """Append a record's arrays and numbers to `values`, depth first, and return their types.

    An array that is not contiguous is replaced by a copy, and the pair is appended to `copies`.
    """
    kinds: list[Any] = []
    for value in record:
        if isinstance(value, np.ndarray):
            if value.flags.num & _PLAIN != _PLAIN:
                copies.append((value, value := np.array(value, order="C")))
            values.append(value)
            kinds.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            kinds.append((type(value), *_flatten(value, values, copies)))
        else:
            values.append(number := value.item() if isinstance(value, np.generic) else value)
            kinds.append(_NUMBERS[type(number)])
    return tuple(kinds)


def _records(kinds: machine.Kinds, values: Iterator[Any]) -> Iterator[Any]:
    """The arguments that `_flatten` took apart, put together again from its `values`."""
    for first, *members in kinds:
        if isinstance(first, type):
            yield getattr(first, "_make", tuple)(_records(tuple(members), values))
        else:
            yield next(values)


def _copy_back(copies: list[tuple[np.ndarray, np.ndarray]]) -> None:
    for original, copy in copies:
        if original.flags.writeable:
            original[...] = copy
