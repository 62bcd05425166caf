"""A triangle mesh."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surfrec._files import PathLike

if TYPE_CHECKING:
    from surfrec.export.save import Saved


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, wound counter-clockwise seen from outside.

    Attributes:
        vertices: (n, 3) float64.
        faces: (m, 3) int32 indices into `vertices`.
        colors: (n, 3) uint8, or None.
        error: (n,) float32 distance of the nearby input points from the mesh, NaN where there is
            no data; or None.
        units: the length unit ("m", "mm", ...), or None when it is not known.
    """

    vertices: np.ndarray
    faces: np.ndarray
    colors: np.ndarray | None = None
    error: np.ndarray | None = None
    units: str | None = None

    def save(
        self,
        path: PathLike,
        *,
        units: str | None = None,
        input_units: str | None = None,
        name: str | None = None,
    ) -> "Saved":
        """Write PLY, STL, OBJ, OFF, GLB, VTP, 3MF or STEP, by the suffix of `path`.

        A failure leaves an earlier file at `path` as it was.

        Args:
            units: the unit to convert to: "um", "mm", "cm", "m", "km", "in", "ft" or "us-ft".
            input_units: the unit that the mesh is in, when `self.units` is None or wrong.
            name: a name for the object, stored in the file.

        Returns:
            What was written. Its `notes` say what was assumed, moved or reduced on the way.
        """
        from surfrec.export.save import save_mesh

        return save_mesh(self, path, units, input_units, name)
