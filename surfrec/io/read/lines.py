"""Reading a text file's lines, and turning them into numbers."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.decoding import open_text
from surfrec.io.read.raw import MAX_HEADER_BYTES

MAX_LINE = 1 << 20
# Word processors' minus signs and spaces, byte-order marks, and the DOS end of file.
_PLAIN = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " "}
_PLAIN |= {"\ufeff": "", "\u200b": "", "\x1a": ""}
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")  # ASCII as East Asian keyboards type it
# How Microsoft's C library prints NaN and infinity.
_WINDOWS_NANS = ("#QNAN", "#SNAN", "#IND", "#INF", "NAN(")


def opening_text(path: Path, size: int) -> str:
    """The first `size` characters of a text file, with look-alikes of ASCII characters replaced."""
    with open_text(path) as file:
        return _plain(file.read(size))


def header_text(path: Path, binary_line: bytes) -> str:
    """The start of a PLY or PCD file. The pattern `binary_line` finds the header line of a binary file.

    A binary file is not text, so it gives one character for each byte, and offsets into the result are
    offsets into the file.
    """
    with open(path, "rb") as file:
        start = file.read(MAX_HEADER_BYTES).replace("\xa0".encode(), b"  ")
    return start.decode("latin-1") if re.search(binary_line, start) else opening_text(path, MAX_HEADER_BYTES)


def _plain(text: str) -> str:
    """`text` with typographic signs, spaces and full-width characters replaced by ASCII."""
    if text.isascii() and "\x1a" not in text:
        return text
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    return _FULL_WIDTH.sub(lambda letter: chr(ord(letter[0]) - 0xFEE0), text)


def blocks(file: TextIO, size: int = 1 << 20) -> Iterator[str]:
    """The text in runs of whole lines, each without its last line end."""
    while text := file.read(size):
        rest = file.readline(MAX_LINE)
        if len(rest) == MAX_LINE:
            raise SurfrecError(f"has a line longer than {MAX_LINE:,} characters, so it is not a point list")
        yield _plain(text + rest).removesuffix("\n")


class Lines:
    """The non-blank lines of a file, without their comments, handed out a given number at a time."""

    def __init__(self, file: TextIO, comment: str | None = None) -> None:
        self._blocks = blocks(file)
        self._comment = comment
        self._lines: list[str] = []
        self._next = 0

    def more(self) -> bool:
        """Whether any line is left."""
        while self._next == len(self._lines):
            if (text := next(self._blocks, None)) is None:
                return False
            lines = text.split("\n")
            if self._comment and self._comment in text:
                lines = [line.partition(self._comment)[0] for line in lines]
            self._lines, self._next = list(filter(str.strip, lines)), 0
        return True

    def runs(self, count: int, what: str) -> Iterator[list[str]]:
        """The next `count` lines, in lists of bounded size."""
        left = count
        while left:
            if not self.more():
                raise SurfrecError(f"is cut short: it ends after {count - left:,} of its {count:,} {what}")
            run = self._lines[self._next : self._next + left]
            self._next += len(run)
            left -= len(run)
            yield run

    def header_line(self) -> str:
        """The next line, which must be there."""
        if not self.more():
            raise SurfrecError("is cut short: it ends inside a header")
        self._next += 1
        return self._lines[self._next - 1].strip()


def number(word: str) -> float | None:
    """The value of one word, with a decimal point or comma; None if it is not a number."""
    try:
        return None if "_" in word else float(word.replace(",", "."))
    except ValueError:
        upper = word.upper()
        if any(mark in upper for mark in _WINDOWS_NANS):
            return np.nan
        return number(upper.replace("D", "E")) if "D" in upper else None  # Fortran's exponent


def ragged(lines: Sequence[str], what: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers on n non-blank lines as one flat array, and the (n,) count on each line.

    `what` names the lines in an error.
    """
    if not lines:
        return np.empty(0), np.empty(0, np.int64)
    try:
        table = np.loadtxt(lines, comments=None, ndmin=2)
        return table.ravel(), np.full(len(table), table.shape[1])
    except ValueError:
        rows = [line.split() for line in lines]
    words, sizes = list(chain.from_iterable(rows)), np.array([len(row) for row in rows])
    try:
        return np.array(words, np.float64), sizes
    except ValueError:
        values = [number(word) for word in words]
    if None in values:
        raise SurfrecError(f"has {words[values.index(None)][:30]!r} among its {what}, which is not a number")
    return np.array(values), sizes


def table(lines: Sequence[str], least: int, what: str) -> np.ndarray:
    """An (n, k) array from n non-blank lines, where k is the shortest line's count and at least `least`."""
    values, sizes = ragged(lines, what)
    if not len(sizes):
        return np.empty((0, least))
    width = sizes.min()
    if width < least:
        line = lines[int(sizes.argmin())].strip()[:60]
        raise SurfrecError(f"is cut short or damaged: its {what} need {least} numbers each, not {line!r}")
    if width == sizes.max():
        return values.reshape(-1, width)
    return values[(np.cumsum(sizes) - sizes)[:, None] + np.arange(width)]
