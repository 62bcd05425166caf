"""Opening a model file."""

import zipfile
from contextlib import closing
from importlib import import_module
from typing import TYPE_CHECKING

from surfrec._files import PathLike
from surfrec.errors import SurfrecError
from surfrec.info import FitInfo
from surfrec.model import FORMAT, HEADER, VERSION, starts_as_model
from surfrec.model.archive import Archive, blamed_on

if TYPE_CHECKING:
    from surfrec.surface import Surface

_KINDS = {
    "implicit": ("surfrec.implicit", "ImplicitSurface"),
    "height": ("surfrec.height.surface", "HeightSurface"),
    "tiled": ("surfrec.tiles.surface", "TiledSurface"),
}


def load(path: PathLike) -> "Surface":
    """Open a model written by `Surface.save` or `surfrec fit --save-model`.

    Raises:
        SurfrecError: the file is missing, damaged, no model, or from a newer surfrec.
    """
    with blamed_on(path), open(path, "rb"):
        if not is_model(path):
            raise SurfrecError(f"{path}: is not a surfrec model; make one with surfrec fit --save-model")
    with blamed_on(path), closing(Archive(path)) as archive:
        header = archive.header()
        if header["format"] != FORMAT or header["version"] < 1:
            raise ValueError("unknown format")
        if header["version"] > VERSION:
            raise SurfrecError(
                f"{path}: was saved by a newer surfrec (model format {header['version']}; "
                f"this one reads up to {VERSION}); upgrade surfrec"
            )
        module, name = _KINDS[header["kind"]]
        return getattr(import_module(module), name)._restore(
            FitInfo(**header["info"]), header["settings"], archive
        )


def is_model(path: PathLike) -> bool:
    """Whether a file claims to be a model rather than a cloud, even if it is cut short."""
    try:
        with open(path, "rb") as file:
            start = file.read(41)
    except OSError:
        return False
    if starts_as_model(start):
        return True
    if not start.startswith(b"PK"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{HEADER}.npy" in archive.namelist()
    except zipfile.BadZipFile:
        return False
