"""Reading arrays from a model file. The compiled loops check no bounds, so everything is checked here."""

import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from tokenize import TokenError
from typing import Any

import numpy as np

from surfrec._files import PathLike
from surfrec.errors import SurfrecError
from surfrec.model import HEADER

FAULTS = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError,
    OverflowError, RuntimeError, SyntaxError, TokenError,
)  # fmt: skip


@contextmanager
def blamed_on(path: PathLike) -> Iterator[None]:
    """Turn whatever a damaged file causes inside the block into one line that names it."""
    try:
        yield
    except OSError as error:
        raise SurfrecError(f"{path}: cannot read: {error.strerror or error}") from error
    except FAULTS as error:
        if isinstance(error, SurfrecError) and str(error).startswith(f"{path}: "):
            raise
        raise SurfrecError(f"{path}: is damaged, or is not a surfrec model ({error})") from error


class Archive:
    """The arrays of a `.npz` file whose names start with a prefix."""

    def __init__(self, path: PathLike, prefix: str = "") -> None:
        self.path, self._zip, self._prefix = path, zipfile.ZipFile(path), prefix

    def close(self) -> None:
        self._zip.close()

    def under(self, prefix: str) -> "Archive":
        part = copy(self)
        part._prefix += f"{prefix}/"
        return part

    def names(self) -> list[str]:
        return [
            name[len(self._prefix) : -4] for name in self._zip.namelist() if name.startswith(self._prefix)
        ]

    def __contains__(self, name: str) -> bool:
        return f"{self._prefix}{name}.npy" in self._zip.NameToInfo

    def header(self) -> Any:
        return json.loads(self.read(HEADER, np.uint8, -1).tobytes())

    def read(self, name: str, dtype: type | None = None, *shape: int) -> np.ndarray:
        """An array of finite numbers. With a `dtype`, it must have that and the shape; -1 is any length."""
        entry = self._zip.getinfo(f"{self._prefix}{name}.npy")
        with self._zip.open(entry) as member:
            old = np.lib.format.read_magic(member) == (1, 0)
            found, _, kind = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )(member)
            if math.prod(found) * kind.itemsize != entry.file_size - member.tell():
                raise ValueError(f"{name} is not as long as it says")
        with self._zip.open(entry) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
        if dtype is not None:
            fits = len(found) == len(shape) and all(
                want in (-1, got) for want, got in zip(shape, found, strict=True)
            )
            if not fits or kind.newbyteorder("=") != dtype:
                raise ValueError(f"{name} has the wrong type or shape")
            array = np.ascontiguousarray(array, dtype)
        if kind.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{name} holds numbers that are not finite")
        return array
