"""A fitted surface: a function that can be evaluated, meshed, saved and viewed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, NamedTuple

import numpy as np

from surfrec._files import PathLike
from surfrec._threads import using_threads
from surfrec.cloud import Cloud
from surfrec.errors import SurfrecError
from surfrec.info import FitInfo
from surfrec.mesh import Mesh
from surfrec.meshing.finish import Extraction
from surfrec.meshing.options import MeshOptions
from surfrec.resources import Resources


class Anatomy(NamedTuple):
    """What the viewer shows of a fit, in the input's coordinates.

    Attributes:
        cloud: the samples that were fitted, with the normals that were used.
        outliers: (m, 3) rejected points.
        constraints: (k, 3) off-surface constraints of the finest level.
        outside: (k,) bool, whether each of those is on the positive side.
        patches: for each level, the (p, 3) centres and (p,) radii.
    """

    cloud: Cloud
    outliers: np.ndarray
    constraints: np.ndarray
    outside: np.ndarray
    patches: list[tuple[np.ndarray, np.ndarray]]


class Surface(ABC):
    """An implicit function: negative inside, positive outside, and close to a distance near the surface.

    Get one from `surfrec.fit` or `surfrec.load`. Lengths are in the input's units.

    Attributes:
        info: what the fit found in the data and did about it.
    """

    info: FitInfo
    _kind: ClassVar[str]

    def __call__(self, points: Any, *, level: int | None = None) -> np.ndarray:
        """The values at (..., 3) points; NaN where a point is not finite.

        `level` stops after that many levels, from 0 (the base alone) to `len(info.levels)`.
        """
        return self._query(points, level, False)[..., 0]

    def gradient(self, points: Any, *, level: int | None = None) -> np.ndarray:
        """The (..., 3) gradients at (..., 3) points. On the surface they are outward normals."""
        return self._query(points, level, True)[..., 1:]

    @property
    @abstractmethod
    def bounds(self) -> np.ndarray:
        """(2, 3): the low and high corners of the data's bounding box."""

    def mesh(
        self,
        *,
        cell_size: float | None = None,
        offset: float = 0.0,
        sharp: bool = True,
        max_faces: int | None = None,
        max_deviation: float | None = None,
        base: float | None = None,
        z_scale: float = 1.0,
        threads: int | None = None,
    ) -> Mesh:
        """Triangulate the surface.

        The mesh is manifold, wound outward, free of collapsed triangles and of pieces that the data does
        not support, and closed unless the surface is open. That is checked before it is returned.

        Args:
            cell_size: about the triangles' size. By default, a little under the data's spacing.
            offset: mesh the shell at this distance outside a closed surface, or inside it if negative.
            sharp: run the mesh along creases and through corners, where the data shows any.
            max_faces, max_deviation: decimate, as `Mesh.simplify` does.
            base: close a height field into a solid, this thick under its lowest point.
            z_scale: multiply a height field's heights by this.
            threads: by default, every core.
        """
        with using_threads(threads):
            mesh = self._extract(MeshOptions(cell_size, offset, base, z_scale, sharp)).mesh
            if max_faces is None and max_deviation is None:
                return mesh
            return mesh.simplify(max_faces=max_faces, max_deviation=max_deviation)

    def save(self, path: PathLike) -> None:
        """Write the model as a versioned NumPy archive, for `surfrec.load`."""
        from surfrec.model.saving import save

        save(path, self._kind, self.info, *self._state())

    def view(self, *, reference: Any = None, screenshot: PathLike | None = None) -> None:
        """Open the viewer, or write its picture to `screenshot` instead.

        With a `reference` mesh or mesh file, the colours show the signed deviation from it.
        """
        from surfrec.viewer import show

        show(self, reference=reference, screenshot=screenshot)

    def _shown(self, points: np.ndarray, level: int) -> np.ndarray:
        """The values that the viewer draws at finite points, and whose level sets `MeshOptions.iso` names."""
        return self(points, level=level)

    def _use(self, resources: Resources) -> None:
        """Say what a loaded model may use for meshing, if it works outside memory."""
        if resources.scheduler is not None:
            self.info.warnings.append("the model has no tiles, so it was meshed without the scheduler")

    def _resumable(self) -> AbstractContextManager[None]:
        """A block whose failure leaves finished tiles in the work directory."""
        return nullcontext()

    def _release(self) -> None:  # noqa: B027
        """Give up whatever the surface keeps outside memory. It cannot be used afterwards."""

    def __repr__(self) -> str:
        info = self.info
        return f"<Surface: {info.surface}, {info.points:,} points, {len(info.levels)} levels, {info.kernel}>"

    def _query(self, points: Any, level: int | None, gradient: bool) -> np.ndarray:
        points = np.asarray(points, np.float64)
        if points.shape[-1:] != (3,):
            raise SurfrecError(f"points must have shape (..., 3), not {points.shape}")
        if level is not None and not 0 <= level <= len(self.info.levels):
            raise SurfrecError(f"level must be from 0 to {len(self.info.levels)}, not {level}")
        rows = points.reshape(-1, 3)
        if len(rows) and np.isfinite(rows).all():
            result = self._evaluate(rows, level, gradient)
        else:
            finite = np.isfinite(rows).all(axis=1)
            result = np.full((len(rows), 4 if gradient else 1), np.nan)
            if finite.any():
                result[finite] = self._evaluate(rows[finite], level, gradient)
        return result.reshape(*points.shape[:-1], result.shape[1])

    @abstractmethod
    def _evaluate(self, points: np.ndarray, level: int | None, gradient: bool) -> np.ndarray:
        """Float64 (m, 1) values, or (m, 4) values and gradients, at one or more finite points."""

    @abstractmethod
    def _extract(self, options: MeshOptions) -> Extraction:
        """The checked and measured mesh."""

    @abstractmethod
    def _anatomy(self) -> Anatomy:
        """What the viewer can show besides the mesh."""

    @abstractmethod
    def _state(self) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
        """JSON-ready settings and named arrays, from which the subclass's `_restore` rebuilds it."""
