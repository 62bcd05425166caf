"""Gzipped input. It is unpacked into a temporary file, since most readers seek."""

import gzip
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from surfrec.errors import SurfrecError


def unpacked_size(path: Path) -> int:
    """The unpacked size in bytes, from gzip's trailer.

    The trailer holds it modulo 4 GiB, so a large file is assumed to unpack to at least twice its size.
    """
    size = path.stat().st_size
    with open(path, "rb") as file:
        file.seek(max(size - 4, 0))
        stated = int.from_bytes(file.read(), "little")
    return stated if size < 1 << 28 else stated + max(0, -((stated - 2 * size) >> 32) << 32)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A temporary file with the unpacked contents, named without the .gz."""
    with tempfile.TemporaryDirectory(prefix="surfrec-", ignore_cleanup_errors=True) as folder:
        plain = Path(folder, path.stem if path.suffix.lower() in (".gz", ".gzip") else path.name)
        try:
            with gzip.open(path) as source, open(plain, "wb") as target:
                shutil.copyfileobj(source, target, 1 << 20)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise SurfrecError(f"is a gzip file that is cut short or damaged ({error})") from None
        yield plain
