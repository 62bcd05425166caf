"""Keeping the loops that numba calls itself in surfrec's cache.

numba's own cache writes beside the source, grows without bound, and fails for good on a damaged index. Its
folder can be moved only for the whole process, which would move the caller's other caches too.
"""

import pickle
from collections.abc import Callable
from typing import Any

from numba.core import caching, compiler, serialize

from surfrec._runtime.cache import fetch, keep


def frozen(result: Any) -> bytes:
    """One of numba's compile results as bytes."""
    return bytes(serialize.dumps(result._reduce()))


def thawed(contents: bytes, context: Any) -> Any:
    return compiler.CompileResult._rebuild(context, *pickle.loads(contents))


class OverloadCache(caching.NullCache):
    """The cache of one dispatcher, with a file for each signature. `on_miss` is called before compiling."""

    def __init__(self, name: str, identity: str, on_miss: Callable[[], None]) -> None:
        self._name, self._identity, self._on_miss = name, identity, on_miss

    def key(self, signature: Any, context: Any) -> str:
        """The loop's identity, its argument types and the processor."""
        fields = [getattr(kind, "fields", ()) for kind in getattr(signature, "args", signature)]
        return f"{self._identity} {signature} {fields} {context.codegen().magic_tuple()}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (contents := fetch(self._name, self.key(sig, target_context))) is None:
            self._on_miss()
            return None
        return thawed(contents, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses that hold for this process alone
            keep(self._name, self.key(sig, cres.target_context), frozen(cres))
