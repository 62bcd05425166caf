"""The header of a PLY file."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.lines import header_text
from surfrec.io.read.metadata.crs import commented_crs
from surfrec.io.read.raw import require_room, whole_number

_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8", "half": "f2", "long": "i4", "ulong": "u4"}
_TYPES |= {np.dtype(code).name: code for code in [*_TYPES.values(), "i8", "u8"]}
_END = r"(?im)(?:^|\r)[ \t]*end_header[ \t]*(\r\n|\n|\r|\Z)"


@dataclass(frozen=True)
class Property:
    """One value of a record or, if `length` is the type of a count, a list of them."""

    name: str
    value: np.dtype
    length: np.dtype | None = None

    @property
    def least_bytes(self) -> int:
        """Its size in a binary record, if a list is empty."""
        return (self.value if self.length is None else self.length).itemsize


@dataclass(frozen=True)
class Element:
    """`count` records that have the same properties."""

    name: str
    count: int
    properties: list[Property] = field(default_factory=list)


@dataclass(frozen=True)
class Header:
    """What the header declares. In a binary file, the data starts after `size` bytes.

    `by_pcl` says whether the Point Cloud Library wrote the file.
    """

    binary: bool
    elements: list[Element]
    size: int
    units: str | None
    crs: str | None
    by_pcl: bool

    def count(self, name: str) -> int:
        """The number of records called `name`."""
        return next((element.count for element in self.elements if element.name == name), 0)


def read_header(path: Path) -> Header:
    """Parse the header, and refuse one that claims more than the file can hold."""
    text = header_text(path, rb"(?i)format\s+binary")
    if not re.match(r"(?i)(\xef\xbb\xbf)?\s*ply\s", text):
        raise SurfrecError("is not a PLY file: it does not start with 'ply'")
    if not (end := re.search(_END, text)):
        raise SurfrecError("is cut short or damaged: its header has no end_header line")
    lines = re.split("[\r\n]", text[: end.start()].lower())
    # Where lines end in a bare CR, a LF after the last is already the first byte of data.
    size = end.end() - (end[1] == "\r\n" and "\n" not in text[: end.start()])

    order, units, elements = None, None, []
    for line in lines:
        match line.split():
            case ["format", name, *_] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count]:
                elements.append(Element(name, whole_number(count, f"the number of {name[:30]!r} records")))
            case ["property", "list", length, value, name] if elements and {length, value} <= _TYPES.keys():
                elements[-1].properties.append(Property(name, _type(value, order), _type(length, order)))
            case ["property", value, *name] if elements and name and value in _TYPES:
                elements[-1].properties.append(Property(" ".join(name), _type(value, order)))
            case ["format" | "element" | "property", *_]:
                raise SurfrecError(f"has a header line that PLY does not allow: {line.strip()[:60]!r}")
            case ["comment" | "obj_info", "units" | "unit" | "units:" | "unit:", name]:
                units = name
    if order is None:
        raise SurfrecError("has a damaged header: there is no format line")

    room = path.stat().st_size - size + (not order)  # text may lack its last line end
    for element in elements:
        least = sum(each.least_bytes if order else 2 for each in element.properties)
        require_room(element.count, f"{element.name[:30]!r} records", element.count * least, room)
        room -= element.count * least
    elements, crs = (
        [element for element in elements if element.properties],
        commented_crs(text[: end.start()]),
    )
    return Header(bool(order), elements, size, units, crs, "comment pcl generated" in lines)


def _type(name: str, order: str | None) -> np.dtype:
    return np.dtype((order or "") + _TYPES[name])
