"""Writing what is on show, under names that no file has yet."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

from surfrec.errors import LocatedError
from surfrec.geometry.mesh import MeshData
from surfrec.io.write.formats import SECTION_FORMATS
from surfrec.io.write.save import Saved, save_mesh
from surfrec.io.write.sections.section import section

if TYPE_CHECKING:
    from surfrec.model.solid import SolidModel


def title_of(source: str) -> str:
    """The input's name without its folders, as one printable line."""
    name = PureWindowsPath(source).name  # splits at both kinds of slash: a model may come from elsewhere
    return "".join(letter if letter.isprintable() else "?" for letter in name) or "surface"


def export(
    make: Callable[[], "MeshData | SolidModel"], title: str, suffix: str = "ply", units: str | None = None,
    cut: tuple[str, float | None] = ("z", None),
) -> Saved:  # fmt: skip
    """Write a file in the current folder. A drawing is of the section at `cut`."""
    made = make()
    with reserved(title, "view", suffix) as path:
        if not isinstance(made, MeshData):
            return made.save(path, units, None, None)
        if path.suffix in SECTION_FORMATS:
            return section(made, *cut).save(path, units=units)
        return save_mesh(made, path, units, None, None)


@contextmanager
def reserved(title: str, purpose: str, suffix: str) -> Iterator[Path]:
    """Create the first free name, so that two viewers cannot both take it. It is removed if left empty."""
    stem = re.sub(r"[^\w-]+", "_", Path(title).stem)[:50].strip("_-") or "surface"
    for number in count(1):
        path = Path(f"{stem}_{purpose}{f'_{number}' * (number > 1)}.{suffix}")
        try:
            path.touch(exist_ok=False)
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise LocatedError(f"{path}: cannot write: {error.strerror or error}") from error
    try:
        yield path
    finally:
        if path.exists() and path.stat().st_size == 0:
            path.unlink()
