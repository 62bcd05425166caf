"""Sections as DXF R12, the version that most CAD and cutting programs read."""

from typing import BinaryIO

from surfrec.io.write.coordinates import FileCoordinates
from surfrec.io.write.escape import comment_text
from surfrec.io.write.output import text_rows
from surfrec.io.write.sections.section import DrawingLayer

_UNIT_CODES = {None: 0, "in": 1, "ft": 2, "mm": 4, "cm": 5, "m": 6, "km": 7, "um": 13, "us-ft": 21}
_LONGEST_STRING = 255


def write(file: BinaryIO, layers: list[DrawingLayer], coordinates: FileCoordinates, name: str | None) -> None:
    def put(*pairs: tuple[int, object]) -> None:
        file.write("".join(f"{code:3}\n{value}\n" for code, value in pairs).encode("ascii"))

    # R12 layer names may hold letters, digits, "_", "-" and "$" only.
    titles = [layer.label.upper().replace("=", "_").replace(".", "_").replace("+", "") for layer in layers]
    put((999, "made by surfrec"))
    if name:
        put((999, f"name {comment_text(name)}"[:_LONGEST_STRING]))
    put((0, "SECTION"), (2, "HEADER"), (9, "$ACADVER"), (1, "AC1009"))
    put((9, "$INSUNITS"), (70, _UNIT_CODES[coordinates.units]), (0, "ENDSEC"))
    put((0, "SECTION"), (2, "TABLES"), (0, "TABLE"), (2, "LTYPE"), (70, 1))
    put((0, "LTYPE"), (2, "CONTINUOUS"), (70, 0), (3, "Solid line"), (72, 65), (73, 0), (40, 0.0))
    put((0, "ENDTAB"), (0, "TABLE"), (2, "LAYER"), (70, len(layers)))
    for title in dict.fromkeys(titles):
        put((0, "LAYER"), (2, title), (70, 0), (62, 7), (6, "CONTINUOUS"))
    put((0, "ENDTAB"), (0, "ENDSEC"), (0, "SECTION"), (2, "ENTITIES"))
    for title, layer in zip(titles, layers, strict=True):
        for line, closed in layer.polylines:
            put((0, "POLYLINE"), (8, title), (66, 1), (10, 0.0), (20, 0.0), (30, float(line[0, 2])))
            put((70, int(closed)))
            file.write(text_rows(f"  0\nVERTEX\n  8\n{title}\n 10\n%r\n 20\n%r\n 30\n%r\n", line))
            put((0, "SEQEND"), (8, title))
    put((0, "ENDSEC"), (0, "EOF"))
