"""How surfrec compiles its loops: on first use, cached on disk, without the interpreter lock."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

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


@contextmanager
def on_first_compile(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once if anything inside the block has to be compiled rather than loaded."""

    class Listener(event.Listener):
        told = False

        def on_start(self, started: event.Event) -> None:
            if not self.told:
                self.told = True
                say("compiling for this processor; later runs reuse the result and start at once")

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield
