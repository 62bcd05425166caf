"""How a text table is written: what separates its cells, and how its numbers are punctuated."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from surfrec.io.read.lines import number

COMMENTS = ("#", "//", "%", "!")
_BLANKS, _MIXED = " ", ", "
# In order of preference: blanks come before commas, which may be decimal marks.
SEPARATORS = (";", "\t", "|", _BLANKS, ",", _MIXED, ":")
# Numbers with grouped digits, such as 1,234.5; and those such as 1,234, whose mark may be a decimal one.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # (1.5) or 1.5-
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){0,500}"(?![^,;\t\n])')
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "null", "none", "nodata", "\\n"}


@dataclass(frozen=True)
class Dialect:
    """A separator, and the decimal mark if the file shows only one. The other then groups digits."""

    separator: str
    decimal: str | None = None

    def cells(self, line: str) -> list[str]:
        """The line's cells, trimmed and unquoted, without empty ones at the end."""
        if self.separator == _MIXED:
            cells = re.sub(r"[,;|()\[\]{}\"]", " ", line).split()
        elif self.separator == _BLANKS:
            cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        cells = [cell.strip(" \t\"'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def value(self, cell: str) -> float | None:
        """The number in a cell, or None."""
        if cell.endswith((")", "-")) and (negative := _ACCOUNTING_NEGATIVE.fullmatch(cell)):
            cell = "-" + (negative[1] or negative[2])
        if grouped := _GROUPED.fullmatch(cell):
            mark = grouped[1]
            if not (_AMBIGUOUS.fullmatch(cell) and self.decimal in (None, mark)):
                cell = cell.replace(mark, "")
        return None if cell.endswith(",") else number(cell)

    def plain(self, text: str) -> tuple[str, str | None] | None:
        """`text` rewritten for `numpy.loadtxt`, and the delimiter to give it; None if that cannot be done."""
        if self.separator == _MIXED:
            return text.translate(str.maketrans(',;|()[]{}"', " " * 10)), None
        if self.decimal == "," and "." in text:
            return None
        if self.decimal != "." and self.separator != ",":
            text = text.replace(",", ".")
        return text, None if self.separator == _BLANKS else self.separator


def unwrapped(text: str) -> str:
    """`text` with the line breaks inside quoted cells made blanks, so that each row is one line."""
    if '"' not in text or not any(line.count('"') % 2 for line in text.split("\n")):
        return text
    return _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text)


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's #N/A or #REF! in the first cell is not one."""
    return line.lstrip().startswith(COMMENTS) and not re.match(r"#(N/?[AV]|[A-Z/0]+[!?])[,;\t]", line)


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return cell.lower() in _MISSING


def sniff(lines: Sequence[str]) -> tuple[Dialect, int, tuple[str, ...]] | None:
    """The dialect that finds the most rows of three or more numbers, their usual width, and notes.

    None if no dialect finds such a row.
    """
    best, best_score, width = None, (0, 0), 0
    text = "".join(lines)
    for separator in SEPARATORS:
        if separator not in (_BLANKS, _MIXED) and separator not in text:
            continue
        dialect, widths, words = Dialect(separator), Counter[int](), 0
        for line in lines:
            cells = dialect.cells(line)
            numbers = sum(dialect.value(cell) is not None for cell in cells)
            if numbers >= 3:
                widths[len(cells)] += 1
                words += sum(map(bool, cells)) - numbers
        if not widths:
            continue
        # A later separator must do clearly better: splitting at everything always finds numbers.
        common, rows = max(widths.items(), key=lambda item: (item[1], item[0]))
        rows += widths.total()
        if rows > 1.2 * best_score[0] or (
            rows >= best_score[0] and separator != _MIXED and -words > best_score[1]
        ):
            best, best_score, width = dialect, (rows, -words), common
    if best is None:
        return None
    cells = [cell.strip("()-") for line in lines for cell in best.cells(line) if best.value(cell) is not None]
    unsure = [cell for cell in cells if _AMBIGUOUS.fullmatch(cell)]
    marks = {_decimal_mark(cell) for cell in cells if not _AMBIGUOUS.fullmatch(cell)} - {None}
    notes: tuple[str, ...] = ()
    if len(marks) == 1:
        best = replace(best, decimal=marks.pop())
    if odd := [cell for cell in unsure if (best.decimal or ".") not in cell]:
        notes = (f"read {odd[0]} as {best.value(odd[0]):g}",)
    return best, width, notes


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that a number shows, or implies by grouping its digits with the other."""
    last = max(".,", key=cell.rfind)
    if last not in cell:
        return None
    return last if cell.count(last) == 1 else ".,".replace(last, "")
