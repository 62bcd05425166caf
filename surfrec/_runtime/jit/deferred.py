"""Globals that stand in for numba objects until a loop that names them is compiled."""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any


class Deferred:
    """Stands for `make()`. `source` is the Python function that decides what that is, by default `make`."""

    def __init__(self, make: Callable[[], Any], source: Callable[..., Any] | None = None) -> None:
        self._make, self.source = make, source or make

    @cached_property
    def value(self) -> Any:
        return self._make()


def dispatcher(function: Any, **options: bool) -> Any:
    """The numba dispatcher of a function whose deferred globals are replaced by their values."""
    import numba

    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(scope.get(name), Deferred):
            scope[name] = scope[name].value
    twin = FunctionType(function.__code__, scope, function.__name__, function.__defaults__)
    jit: Any = numba.njit
    return jit(nogil=True, error_model="numpy", **options)(twin)
