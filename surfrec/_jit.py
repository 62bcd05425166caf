"""How surfrec compiles its loops: on first use, cached on disk, without the interpreter lock."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a module-level loop that Python calls."""
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # no writable cache folder: compile in each run instead
        return numba.njit(**_OPTIONS, **options)(function)


def lean(function: Callable[..., Any]) -> Any:
    """Like `compiled`, for a loop that allocates no array, so that threads share no reference counts."""
    return compiled(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small helper that only compiled loops call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
