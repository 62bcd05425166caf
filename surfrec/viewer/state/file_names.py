"""Names for the files that the viewer writes. It never overwrites one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path, PureWindowsPath

from surfrec.errors import LocatedError


def title_of(source: str) -> str:
    """The input's name without its folders, as one printable line."""
    name = PureWindowsPath(source).name  # splits at both kinds of slash: a model may come from elsewhere
    return "".join(letter if letter.isprintable() else "?" for letter in name) or "surface"


@contextmanager
def reserved(title: str, purpose: str, suffix: str) -> Iterator[Path]:
    """The first free name of the form TITLE_PURPOSE[_N].SUFFIX in the current folder.

    The file is created at once, so that two viewers cannot both take the name. It is removed if left empty.
    """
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
