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
    horizontal_unit: str | None = None
    vertical_unit: str | None = None
    degrees: bool = False

    @classmethod
    def of(cls, text: str) -> "Reference":
        """The system that a code or WKT names. Text that PROJ does not understand is kept, with no units."""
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
        return None if self.degrees else self.horizontal_unit

    @property
    def notes(self) -> tuple[str, ...]:
        """A note if the coordinates are not all lengths in one unit."""
        xy, z = self.horizontal_unit, self.vertical_unit
        if self.degrees:
            return (DEGREES_NOTE,)
        if xy and z and xy.removeprefix("us-") != z.removeprefix("us-"):
            return (f"x and y are in {xy} but z is in {z}, so heights are out of proportion",)
        return ()


def commented_crs(text: str) -> str | None:
    """The coordinate system in the "crs" comments that surfrec writes, or None."""
    return unquote("".join(_COMMENT.findall(text))) or None


def _unit(axes: list[Any]) -> str | None:
    metres = axes[0].unit_conversion_factor if axes else 0
    return next((unit for unit in UNITS if abs(metres / factor(unit, "m") - 1) < 1e-7), None)
