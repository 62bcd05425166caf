"""An array in a file, read a slice at a time so that it never becomes resident."""

from pathlib import Path
from typing import Any

import numpy as np

_BLOCK = 4096


class FileRows:
    """Grows by `append`. Has the `len`, `shape`, `dtype` and indexing that the mesh writers use."""

    def __init__(self, path: Path, dtype: type, *row: int) -> None:
        self.path, self.dtype, self.shape = path, np.dtype(dtype), (0, *row)
        path.unlink(missing_ok=True)  # not truncated: an earlier mesh may still be mapped from it

    def __len__(self) -> int:
        return self.shape[0]

    def append(self, rows: np.ndarray) -> None:
        with open(self.path, "ab") as file:
            file.write(np.ascontiguousarray(rows, self.dtype).data)
        self.shape = (len(self) + len(rows), *self.shape[1:])

    def __getitem__(self, rows: Any) -> np.ndarray:
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(len(self))
            width = int(np.prod(self.shape[1:]))
            flat = np.fromfile(
                self.path,
                self.dtype,
                max(stop - start, 0) * width,
                offset=start * width * self.dtype.itemsize,
            )
            return flat.reshape(-1, *self.shape[1:])
        wanted = np.zeros(len(self) // _BLOCK + 1, bool)
        wanted[rows // _BLOCK] = True
        loaded = np.concatenate(
            [self[block * _BLOCK : (block + 1) * _BLOCK] for block in np.flatnonzero(wanted)]
        )
        return loaded[(np.cumsum(wanted) - 1)[rows // _BLOCK] * _BLOCK + rows % _BLOCK]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def mapped(self) -> np.ndarray:
        """An ordinary array, whose pages are read as they are used. Changing it leaves the file alone."""
        return np.asarray(np.memmap(self.path, self.dtype, "c", shape=self.shape))
