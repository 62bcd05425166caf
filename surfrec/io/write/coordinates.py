"""The unit and origin that a file's coordinates are written in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from surfrec.io.write.formats import Format
from surfrec.units import factor, require_unit

# A shape is moved if it is over this many times its size from the origin, which costs 4 of float32's 24 bits.
_FAR = 16


@dataclass(frozen=True)
class FileCoordinates:
    """File coordinates are `scale * x - offset`, in `units`. `notes` say what was assumed or moved."""

    units: str | None
    scale: float = 1.0
    offset: tuple[float, float, float] | None = None
    notes: tuple[str, ...] = ()

    def place(self, points: np.ndarray) -> np.ndarray:
        """(..., 3) points in file coordinates, float64."""
        points = np.asarray(points, np.float64)
        if self.scale != 1:
            points = points * self.scale
        return points if self.offset is None else points - self.offset

    @property
    def offset_text(self) -> str:
        """The offset as three numbers that read back exactly."""
        return " ".join(repr(value).removesuffix(".0") for value in self.offset or (0.0, 0.0, 0.0))

    def near(self, low: np.ndarray, high: np.ndarray) -> "FileCoordinates":
        """These coordinates, with a round offset near a box if that box is far from the origin.

        `low` and `high` are its (3,) corners, in the input's coordinates.
        """
        low, high = self.place(low), self.place(high)
        size, centre = float((high - low).max()), (low + high) / 2
        if size == 0 or abs(centre).max() <= _FAR * size:
            return self
        x, y, z = (round(value, -math.floor(math.log10(size))) + 0.0 for value in centre.tolist())
        moved = replace(self, offset=(x, y, z))
        amount = f"{moved.offset_text} {self.units or ''}".strip()
        note = f"written in local coordinates to keep precision; add the offset {amount} to restore them"
        return replace(moved, notes=(*self.notes, note))


def file_coordinates(kind: Format, input_units: str | None, units: str | None) -> FileCoordinates:
    """The coordinates that convert from `input_units` to `units`, as far as the format allows."""
    require_unit(input_units, "input_units")
    require_unit(units, "units")
    source = input_units or units or (kind.units[0] if kind.units else None)
    if source is None:
        return FileCoordinates(None)
    notes = []
    if input_units is None:
        notes.append(f"the input's unit is not known: assumed {source} (set it with --input-units)")
    target = units or source
    if kind.units and target not in kind.units:
        notes.append(f"{kind.name} cannot state {target}: converted to {kind.units[0]}")
        target = kind.units[0]
    return FileCoordinates(target, factor(source, target), notes=tuple(notes))
