"""Coordinate reference systems: what their units are, and how files state them."""

import re
from typing import Any, NamedTuple
from urllib.parse import unquote

from surfrec.io.read.metadata.units import DEGREES_NOTE
from surfrec.units import UNITS, factor

_COMMENT = re.compile(r"(?m)^(?:#|comment) crs (\S+)[ \t\r]*$")


class Reference(NamedTuple):
    """A system's code or WKT, and the units of its x and y and of its z, as far as they are known."""

    crs: str | None = None
    flat: str | None = None
    upright: str | None = None
    degrees: bool = False

    @classmethod
    def of(cls, text: str) -> "Reference":
        """From anything that PROJ understands. Other text is kept as it is."""
        import pyproj

        try:
            system = pyproj.CRS.from_user_input(text)
        except pyproj.exceptions.CRSError:
            return cls(text)
        code = system.to_authority(min_confidence=100)
        crs = ":".join(code) if code else text if text.startswith("EPSG:") else system.to_wkt()
        if system.is_geographic:
            return cls(crs, degrees=True)
        vertical = [axis for axis in system.axis_info if axis.direction in ("up", "down")]
        level = [axis for axis in system.axis_info if axis not in vertical]
        return cls(crs, _unit(level), _unit(vertical))

    @property
    def units(self) -> str | None:
        return None if self.degrees else self.flat

    @property
    def notes(self) -> tuple[str, ...]:
        """If the coordinates are not all lengths in one unit."""
        flat, upright = self.flat, self.upright
        if self.degrees:
            return (DEGREES_NOTE,)
        if flat and upright and flat.removeprefix("us-") != upright.removeprefix("us-"):
            return (f"x and y are in {flat} but z is in {upright}, so heights are out of proportion",)
        return ()


def commented_crs(text: str) -> str | None:
    """From the comments that surfrec writes."""
    return unquote("".join(_COMMENT.findall(text))) or None


def _unit(axes: list[Any]) -> str | None:
    metres = axes[0].unit_conversion_factor if axes else 0
    return next((unit for unit in UNITS if abs(metres / factor(unit, "m") - 1) < 1e-7), None)
