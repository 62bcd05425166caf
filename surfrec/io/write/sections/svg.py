"""Sections as an SVG drawing at true size."""

from typing import BinaryIO

import numpy as np

from surfrec.io.write.coordinates import FileCoordinates
from surfrec.io.write.escape import xml_text
from surfrec.io.write.output import text_rows
from surfrec.io.write.sections.section import DrawingLayer
from surfrec.units import factor

_DOWNWARD = np.array([1, -1])  # SVG's y axis points down the page


def write(file: BinaryIO, layers: list[DrawingLayer], coordinates: FileCoordinates, name: str | None) -> None:
    points = np.concatenate([line[:, :2] for layer in layers for line, _ in layer.polylines]) * _DOWNWARD
    size = float(np.ptp(points, axis=0).max())
    left, top = (points.min(0) - size / 50).tolist()
    width, height = (np.ptp(points, axis=0) + size / 25).tolist()
    millimetres = factor(coordinates.units or "mm", "mm")
    about = f"units {coordinates.units}" + (
        f", offset {coordinates.offset_text}" if coordinates.offset else ""
    )
    file.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n<svg xmlns="http://www.w3.org/2000/svg" '
        f'width="{width * millimetres:.12g}mm" height="{height * millimetres:.12g}mm" '
        f'viewBox="{left:.12g} {top:.12g} {width:.12g} {height:.12g}">\n'
        f"<title>{xml_text(name or 'section')}</title>\n<desc>{about}</desc>\n".encode()
    )
    style = f'fill="none" stroke="black" stroke-width="{size / 500:.3g}" stroke-linejoin="round"'
    for number, layer in enumerate(layers, 1):
        file.write(f'<g id="plane{number}" {style}><title>{layer.label}</title>\n'.encode())
        for line, closed in layer.polylines:
            pairs = text_rows("%.12g,%.12g ", line[:, :2] * _DOWNWARD).rstrip()
            file.write(b'<%s points="%s"/>\n' % (b"polygon" if closed else b"polyline", pairs))
        file.write(b"</g>\n")
    file.write(b"</svg>\n")
