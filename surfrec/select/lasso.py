"""An outline drawn round some points, and the JSON file that keeps it."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfrec._runtime.files import PathLike, replacing
from surfrec.errors import LocatedError

_FORMAT = "surfrec lasso"


class Lasso(NamedTuple):
    """An outline in the plane of the view in which it was drawn.

    Attributes:
        origin, axes: (3,) and (2, 3). The point p is seen at `axes @ (p - origin)`.
        outline: (k, 2) corners.
        inside: whether the points inside the outline are kept, or those outside it.
    """

    origin: np.ndarray
    axes: np.ndarray
    outline: np.ndarray
    inside: bool

    def keeps(self, points: np.ndarray) -> np.ndarray:
        """The (n,) mask of the (n, 3) points that are kept."""
        from matplotlib.path import Path as Outline

        return Outline(self.outline).contains_points((points - self.origin) @ self.axes.T) == self.inside

    def save(self, path: PathLike) -> None:
        arrays = {name: getattr(self, name).tolist() for name in ("origin", "axes", "outline")}
        keep = "inside" if self.inside else "outside"
        with replacing(path) as file:
            file.write(json.dumps({"format": _FORMAT, "keep": keep, **arrays}).encode() + b"\n")

    @classmethod
    def read(cls, path: PathLike) -> "Lasso":
        try:
            stored = json.loads(Path(path).read_bytes())
            origin, axes, outline = (np.array(stored[name], float) for name in ("origin", "axes", "outline"))
            shaped = (origin.shape, axes.shape, outline.shape[1:]) == ((3,), (2, 3), (2,)) and len(
                outline
            ) > 2
            if (
                stored["format"] != _FORMAT
                or not shaped
                or not np.isfinite([*origin, *axes.flat, *outline.flat]).all()
            ):
                raise ValueError
            return cls(origin, axes, outline, {"inside": True, "outside": False}[stored["keep"]])
        except OSError as error:
            raise LocatedError(f"{path}: cannot read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, RecursionError):
            raise LocatedError(f"{path}: is not a lasso; draw one in surfrec view") from None
