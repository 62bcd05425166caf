"""A surface whose field and samples are all in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surfrec._runtime.progress import progress
from surfrec._runtime.threads import meanwhile
from surfrec.check import label_parts
from surfrec.errors import SurfrecError
from surfrec.field.field import Field, off_surface_constraints
from surfrec.field.solve import MEMBERS
from surfrec.geometry import PointTree, spatial_order
from surfrec.geometry.attributes import Tables
from surfrec.geometry.cloud import Cloud
from surfrec.geometry.frame import Frame
from surfrec.geometry.mesh import MeshData
from surfrec.geometry.order import bounding_box
from surfrec.geometry.quantiles import median, probes
from surfrec.info import FitInfo
from surfrec.io.archive import Archive
from surfrec.meshing.attributes.carry import carried, shaded
from surfrec.meshing.contour.brick import Piece
from surfrec.meshing.contour.octree import leaves_holding
from surfrec.meshing.finish import (
    FEWEST_VERTICES,
    Extraction,
    finish,
    guaranteed,
    nearest_inputs,
    no_surface,
    select,
)
from surfrec.meshing.inputs import InputPoints
from surfrec.meshing.level_set import contour, onto
from surfrec.meshing.options import MeshOptions, chosen_cell
from surfrec.meshing.refine import Style, leaner, refine
from surfrec.meshing.repair.trim import Coverage
from surfrec.meshing.shell import MeshDistance
from surfrec.meshing.sizing import FINEST, Cells, default_cell, in_spacings
from surfrec.meshing.surfels import Surfels
from surfrec.model import parts
from surfrec.model.base import FitDetails, Model


def evaluate_in(frame: Frame, field: Any, points: np.ndarray, gradient: bool) -> np.ndarray:
    """`Model.evaluate` for a `Scalar` in a frame."""
    local = frame.to_local(points)
    order = spatial_order(local)
    ordered = local.take(order, axis=0)
    result = np.empty((len(points), 4 if gradient else 1))
    result[order] = field.with_gradient(ordered) if gradient else field(ordered)[:, None]
    result[:, 0] *= frame.scale
    return result


@dataclass(frozen=True, eq=False, repr=False)
class ImplicitModel(Model):
    """`outliers`, every dropped point, are in the input's coordinates; the rest is in `frame`."""

    info: FitInfo
    frame: Frame
    field: Field
    surfels: Surfels
    inputs: InputPoints
    outliers: np.ndarray

    kind = "implicit"

    @cached_property
    def bounds(self) -> np.ndarray:
        return self.frame.to_world(bounding_box(self.inputs.points))

    @property
    def _usual_cell(self) -> float:
        return default_cell(self.surfels.areas, len(self.surfels.areas), self.info.noise > 0)

    def evaluate(self, points: np.ndarray, level: int | None, gradient: bool) -> np.ndarray:
        return evaluate_in(self.frame, self.field.up_to(level), points, gradient)

    def extract(self, options: MeshOptions) -> Extraction:
        options.require_no_heights()
        progress("meshing")
        frame, surfels, closed = self.frame, self.surfels, self.field.base.closed
        away = (options.offset + options.iso) / frame.scale
        whole = options.level in (None, len(self.field.levels))
        lean = options.lean and whole
        cells = self._cells(options, away, options.cell_size is None and whole and not away)
        indexing = None if away else meanwhile(PointTree, self.inputs.points)
        grid, tree, cell = cells.grid, cells.octree(surfels), cells.usual
        field: Any = self.field.up_to(options.level)
        seeds = surfels.points
        if options.offset:
            zero = self.extract(replace(options, offset=0.0, cell_size=None, merged=False)).mesh
            field = MeshDistance(frame.to_local(zero.vertices), zero.faces, field, cell / 8)
        if away or not whole:
            starts = probes(surfels.points, 50_000) + np.float32(away) * probes(surfels.normals, 50_000)
            seeds = onto(field, starts, away, max(abs(away) / 2, self.field.base.cell), cell / 4)
        coverage = None if closed else Coverage(surfels, max(grid.cell, abs(away)), cell)
        # In a list, so that `refine` holds the only reference and can free each step's arrays.
        pieces = [contour(field, grid, tree, leaves_holding(seeds, grid, tree), coverage, away, usual=cell)]
        if indexing is None:
            return self._shell(pieces.pop(), away * frame.scale, cell * frame.scale, lean)
        if len(pieces[0].faces) == 0:
            raise no_surface(cell * frame.scale, self._usual_cell * frame.scale)
        style = Style(closed, self.info.noise / frame.scale if options.sharp and whole else None, lean)
        measured, used = self.inputs.points, len(self.inputs.points)
        if len(self.outliers):
            measured = np.concatenate([measured, frame.to_local(self.outliers)])
        refined = refine(pieces.pop(), surfels, shaded(self.inputs), measured, style, used, indexing())
        del measured
        result = finish(refined, used, frame, cell, closed, self.info.units)
        return replace(result, mesh=self._with_attributes(result.mesh, refined.vertices))

    def _with_attributes(self, mesh: MeshData, places: np.ndarray) -> MeshData:
        colors, tables = carried(places, self.inputs, mesh.colors)
        return replace(mesh, colors=colors, attributes=tables.named(self.info.attributes), crs=self.info.crs)

    def _cells(self, options: MeshOptions, away: float, adaptive: bool) -> Cells:
        scale, areas = self.frame.scale, self.surfels.areas
        if options.offset and not self.field.base.closed:
            raise SurfrecError("an offset needs an inside and an outside: fit with --surface closed")
        if away and abs(away) * scale > (limit := float(np.ptp(self.bounds, axis=0).max()) / 2):
            raise SurfrecError(
                f"an offset of {away * scale:g} is beyond the fitted field; keep within {limit:.3g}"
            )
        box = self.field.box() + np.array([[-1], [1]]) * max(away, 0)
        area = float(areas.sum(dtype=np.float64))
        growth = 1 + max(away, 0) / np.sqrt(area / (4 * np.pi))
        usual, extent = self._usual_cell * growth * scale, float(np.ptp(box, axis=0).max()) * scale
        cell = chosen_cell(options.cell_size, usual, area * (growth * scale) ** 2, extent, options.memory)
        if not adaptive:
            return Cells.uniform(box, cell / scale)
        return Cells.adaptive(
            box,
            cell / scale,
            self.field.base.cell,
            in_spacings(len(areas), self.info.noise > 0),
            FINEST * (cell == usual),
        )

    def _shell(self, piece: Piece, offset: float, cell: float, lean: bool) -> Extraction:
        """A surface away from the data, which has no error to measure."""

        def colors_at(places: np.ndarray) -> np.ndarray | None:
            return None if self.inputs.colors is None else nearest_inputs(places, self.inputs)[2]

        part, count = label_parts(piece.faces, len(piece.vertices))
        keep = np.append(np.bincount(part[part >= 0], minlength=count) >= FEWEST_VERTICES, False)[part]
        if not keep.any():
            raise SurfrecError(f"nothing is left at an offset of {offset:g}: the solid is thinner than that")
        vertices, faces = piece.vertices[keep], select(piece.faces, keep)
        deviations = np.full(len(vertices), median(self.inputs.deviations), np.float32) if lean else None
        vertices, faces = leaner(
            vertices, piece.anchors[keep], faces, deviations, piece.cells[keep], colors_at(vertices)
        )
        mesh = MeshData(self.frame.to_world(vertices), faces, colors_at(vertices), units=self.info.units)
        mesh = self._with_attributes(mesh, vertices)
        return Extraction(mesh, guaranteed(mesh, self.field.base.closed), None, cell)

    def points(self) -> np.ndarray:
        return self.frame.to_world(self.inputs.points)

    def details(self) -> FitDetails:
        frame, (points, normals, *_) = self.frame, self.surfels
        around = PointTree(points).nearest(points, MEMBERS)
        constraints, _ = off_surface_constraints(points, normals, *around, self.info.kernel)
        colors = self.inputs.colors
        if colors is not None:
            colors = colors[PointTree(self.inputs.points).nearest(points, 1)[0][:, 0]]
        return FitDetails(
            Cloud(frame.to_world(points), normals, colors),
            self.outliers,
            frame.to_world(constraints[:, 1:].reshape(-1, 3)),
            np.tile([True, False], len(points)),
            [(frame.to_world(level.centres), level.radii * frame.scale) for level in self.field.levels],
        )

    def state(self) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
        field = parts.pack_base(self.field.base) | parts.pack_levels(self.field.levels)
        return {}, parts.pack_frame(self.frame) | field | parts.pack_data(
            self.surfels, self.inputs, self.outliers
        )

    @classmethod
    def restore(cls, info: FitInfo, settings: dict[str, Any], archive: Archive) -> "ImplicitModel":
        field = Field(parts.unpack_base(archive), parts.unpack_levels(archive))
        surfels, inputs, outliers = parts.unpack_data(archive)
        if len(field.levels) != len(info.levels) or not (len(surfels.points) and len(inputs.points)):
            raise ValueError("a level or the points are missing")
        parts.require_attributes(Tables(inputs.labels, inputs.scalars), info)
        return cls(info, parts.unpack_frame(archive), field, surfels, inputs, outliers)
