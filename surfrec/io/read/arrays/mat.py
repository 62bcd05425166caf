"""MATLAB files up to version 7, through SciPy."""

from collections.abc import Iterator
from pathlib import Path

from scipy.io import loadmat

from surfrec.errors import SurfrecError
from surfrec.io.read.arrays.named import from_arrays
from surfrec.io.read.raw import Raw, Request


def read(path: Path, request: Request) -> Iterator[Raw]:
    with open(path, "rb") as file:
        try:
            variables = loadmat(file)
        except NotImplementedError:
            raise SurfrecError("is a MATLAB 7.3 (HDF5) file; save it again with save(..., '-v7')") from None
    for name, value in list(variables.items()):
        if getattr(value, "size", 0) == 1 and value.dtype.names:  # a struct: look at its fields
            del variables[name]
            variables |= {field: value[field].item() for field in value.dtype.names}
    yield from_arrays(variables, request, first_index=1)
