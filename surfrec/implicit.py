"""A surface whose field and samples are all in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surfrec._progress import progress
from surfrec.check import label_parts
from surfrec.cloud import Cloud
from surfrec.errors import SurfrecError
from surfrec.field.field import Field, off_surface_constraints
from surfrec.field.solve import MEMBERS
from surfrec.info import FitInfo
from surfrec.mesh import Mesh
from surfrec.meshing.brick import Grid
from surfrec.meshing.contour import contour, default_cell, grid_over, onto
from surfrec.meshing.finish import (
    FEWEST_VERTICES,
    Evidence,
    Extraction,
    finish,
    guaranteed,
    nearest_evidence,
    select,
)
from surfrec.meshing.options import MeshOptions, require_room
from surfrec.meshing.sharpen import Sharpener
from surfrec.meshing.support import Support
from surfrec.meshing.trim import Coverage
from surfrec.model import parts
from surfrec.model.archive import Archive
from surfrec.prepare.frame import Frame
from surfrec.spatial import PointTree, spatial_order
from surfrec.spatial.order import bounding_box
from surfrec.surface import Anatomy, Surface


def evaluate_in(frame: Frame, field: Any, points: np.ndarray, gradient: bool) -> np.ndarray:
    """`Surface._evaluate` for a `Scalar` in a frame."""
    local = frame.to_local(points)
    order = spatial_order(local)
    ordered = local.take(order, axis=0)
    result = np.empty((len(points), 4 if gradient else 1))
    result[order] = field.with_gradient(ordered) if gradient else field(ordered)[:, None]
    result[:, 0] *= frame.scale
    return result


@dataclass(frozen=True, eq=False, repr=False)
class ImplicitSurface(Surface):
    """`_outliers` are in the input's coordinates; the other parts are in `_frame`."""

    info: FitInfo
    _frame: Frame
    _field: Field
    _support: Support
    _evidence: Evidence
    _outliers: np.ndarray

    _kind = "implicit"

    @cached_property
    def bounds(self) -> np.ndarray:
        return self._frame.to_world(bounding_box(self._evidence.points))

    def _evaluate(self, points: np.ndarray, level: int | None, gradient: bool) -> np.ndarray:
        return evaluate_in(self._frame, self._field.up_to(level), points, gradient)

    def _extract(self, options: MeshOptions) -> Extraction:
        if options.base is not None or options.z_scale != 1:
            raise SurfrecError("a base and a z scale are for height fields: fit with --surface height")
        progress("meshing")
        grid = self._grid(options)
        if options.offset or options.iso or options.level not in (None, len(self._field.levels)):
            return self._other_set(grid, options)
        vertices, faces = self._zero_set(grid)
        closed = self._field.base.closed
        sharpener = Sharpener(self._support, self.info.noise / self._frame.scale) if options.sharp else None
        return finish(
            vertices,
            faces,
            self._evidence,
            self._frame,
            grid.cell,
            closed=closed,
            units=self.info.units,
            sharpener=sharpener,
        )

    def _grid(self, options: MeshOptions) -> Grid:
        scale, areas = self._frame.scale, self._support.areas
        low, high = self._field.box()
        away = (options.offset + options.iso) / scale
        if options.offset and not self._field.base.closed:
            raise SurfrecError("an offset needs an inside and an outside: fit with --surface closed")
        if abs(away) > (limit := float(np.ptp(self.bounds, axis=0).max()) / 2) / scale:
            raise SurfrecError(
                f"an offset of {away * scale:g} is beyond the fitted field; keep within {limit:.3g}"
            )
        low, high = low - max(away, 0), high + max(away, 0)
        area = float(areas.sum(dtype=np.float64))
        growth = 1 + max(away, 0) / np.sqrt(area / (4 * np.pi))
        cell = default_cell(areas) * growth if options.cell_size is None else options.cell_size / scale
        require_room(cell * scale, area * (growth * scale) ** 2, float((high - low).max()) * scale)
        return grid_over(low, high, cell)

    def _coverage(self, cell: float) -> Coverage | None:
        support = self._support
        return (
            None if self._field.base.closed else Coverage(support.points, support.areas, support.reach, cell)
        )

    def _zero_set(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        vertices, faces = contour(self._field, grid, self._support.points, self._coverage(grid.cell))
        if len(faces) == 0:
            size, usual = grid.cell * self._frame.scale, default_cell(self._support.areas) * self._frame.scale
            raise SurfrecError(
                f"no surface was found with a cell size of {size:.3g}; the data suits {usual:.3g}"
            )
        return vertices, faces

    def _other_set(self, grid: Grid, options: MeshOptions) -> Extraction:
        """A shell at an offset, or a level set of the field or of its first levels."""
        from surfrec.meshing.shell import MeshDistance

        frame, support = self._frame, self._support
        field: Any = self._field.up_to(options.level)
        away = (options.offset + options.iso) / frame.scale
        if options.offset:
            zero = self._extract(replace(options, offset=0.0, cell_size=None)).mesh
            field = MeshDistance(frame.to_local(zero.vertices), zero.faces, field, grid.cell / 8)
        some = slice(None, None, max(1, len(support.points) // 50_000))
        starts = support.points[some] + np.float32(away) * support.normals[some]
        seeds = onto(field, starts, away, max(abs(away) / 2, self._field.base.cell), grid.cell / 4)
        coverage = self._coverage(max(grid.cell, abs(away)))
        vertices, faces = contour(field, grid, seeds, coverage, away)
        part, count = label_parts(faces, len(vertices))
        keep = np.append(np.bincount(part[part >= 0], minlength=count) >= FEWEST_VERTICES, False)[part]
        vertices, faces = vertices[keep], select(faces, keep)
        if len(faces) == 0:
            raise SurfrecError(
                f"nothing is left at an offset of {away * frame.scale:g}: the solid is thinner than that"
            )
        if away:
            colors = nearest_evidence(vertices, self._evidence)[2]
            mesh = Mesh(frame.to_world(vertices), faces, colors, units=self.info.units)
            return Extraction(mesh, guaranteed(mesh, coverage is None), None, grid.cell * frame.scale)
        return finish(
            vertices, faces, self._evidence, frame, grid.cell, closed=coverage is None, units=self.info.units
        )

    def _anatomy(self) -> Anatomy:
        frame, (points, normals, *_) = self._frame, self._support
        constraints = off_surface_constraints(points, normals, *PointTree(points).nearest(points, MEMBERS))[
            0
        ][:, 1:]
        colors = self._evidence.colors
        if colors is not None:
            colors = colors[PointTree(self._evidence.points).nearest(points, 1)[0][:, 0]]
        return Anatomy(
            Cloud(frame.to_world(points), normals, colors),
            self._outliers,
            frame.to_world(constraints.reshape(-1, 3)),
            np.tile([True, False], len(points)),
            [(frame.to_world(level.centres), level.radii * frame.scale) for level in self._field.levels],
        )

    def _state(self) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
        field = parts.pack_base(self._field.base) | parts.pack_levels(self._field.levels)
        return {}, parts.pack_frame(self._frame) | field | parts.pack_data(
            self._support, self._evidence, self._outliers
        )

    @classmethod
    def _restore(cls, info: FitInfo, settings: dict[str, Any], archive: Archive) -> "ImplicitSurface":
        field = Field(parts.unpack_base(archive), parts.unpack_levels(archive))
        if len(field.levels) != len(info.levels):
            raise ValueError("a level is missing")
        return cls(info, parts.unpack_frame(archive), field, *parts.unpack_data(archive))
