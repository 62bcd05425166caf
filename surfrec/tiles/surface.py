"""A surface whose fine levels stay on disk, a tile at a time."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from surfrec._quantiles import quantile
from surfrec.field.level import Level
from surfrec.implicit import ImplicitSurface, evaluate_in
from surfrec.info import FitInfo
from surfrec.meshing.contour import default_cell, grid_over
from surfrec.meshing.finish import Extraction
from surfrec.meshing.options import MeshOptions, chosen_cell
from surfrec.model import parts
from surfrec.model.archive import Archive
from surfrec.resources import Resources
from surfrec.surface import Anatomy, Surface
from surfrec.tiles.blend import TiledField
from surfrec.tiles.layout import Tile
from surfrec.tiles.store import Copies, Place
from surfrec.tiles.tally import SAMPLED_NOTE
from surfrec.tiles.workspace import Workspace


class Fitted(NamedTuple):
    """A tile and where it is stored.

    Attributes:
        box, bounds: corners of the boxes of its field and of its points, in the frame; None if it is empty.
        levels: how many it has.
        area: of its samples, in the input's units.
    """

    tile: Tile
    place: Place
    box: list | None
    bounds: list | None
    levels: int
    area: float


_FIGURES = Fitted._fields[2:]


@dataclass(eq=False, repr=False)
class TiledSurface(Surface):
    """`_overview` is the fit of the thinned cloud, which `_overview_place` holds too."""

    info: FitInfo
    _overview: ImplicitSurface
    _overview_place: Place
    _tiles: list[Fitted]
    _stamp: str
    _workspace: Workspace

    _kind = "tiled"

    @cached_property
    def bounds(self) -> np.ndarray:
        return self._overview._frame.to_world(_union([tile.bounds for tile in self._tiles]))

    @cached_property
    def _levels_of(self) -> Any:
        tiles = self._tiles

        @lru_cache(2)
        def load(number: int) -> tuple[Level, ...]:
            with tiles[number].place.opened() as archive:
                return parts.unpack_levels(archive)

        return load

    def _evaluate(self, points: np.ndarray, level: int | None, gradient: bool) -> np.ndarray:
        overview, left_out = self._overview, 0 if level is None else len(self.info.levels) - level
        if level is not None and level <= len(overview.info.levels):
            return overview._evaluate(points, level, gradient)

        def levels_of(number: int) -> tuple[Level, ...]:
            return self._levels_of(number)[: max(self._tiles[number].levels - left_out, 0)]

        field = TiledField(overview._field, [fitted.tile for fitted in self._tiles], levels_of)
        return evaluate_in(overview._frame, field, points, gradient)

    def _extract(self, options: MeshOptions) -> Extraction:
        from surfrec.tiles.meshing import mesh_tiles

        options.require_tileable()
        overview, scale = self._overview, self._overview._frame.scale
        if options.iso or options.level not in (None, len(self.info.levels)):  # the viewer's sliders
            level = None if options.level is None else min(options.level, len(overview.info.levels))
            return overview._extract(replace(options, level=level))
        areas, thinned = [fitted.area for fitted in self._tiles], overview._support.areas
        usual = default_cell(thinned * (sum(areas) / thinned.sum(dtype=np.float64)), self.info.samples)
        low, high = _union([overview._field.box().tolist(), *(tile.box for tile in self._tiles)])
        extent, memory = float((high - low).max()) * scale, self._workspace.resources.tile_mesh_memory()
        cell = chosen_cell(options.cell_size, usual, max(areas), extent, memory)
        if cell > 2 * scale * quantile(overview._support.reach, 0.99):  # the tiles would add nothing to see
            result = overview._extract(replace(options, cell_size=cell))
            return replace(
                result, mesh=replace(result.mesh, units=self.info.units), notes=[*result.notes, SAMPLED_NOTE]
            )
        grid = grid_over(low, high, cell / scale)
        with self._workspace.guarded():
            return mesh_tiles(self, grid, usual, options)

    def _anatomy(self) -> Anatomy:
        anatomy = self._overview._anatomy()
        finer = len(self.info.levels) - len(anatomy.patches)
        return anatomy._replace(patches=anatomy.patches + [(np.empty((0, 3)), np.empty(0))] * finer)

    def _state(self) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
        tiles = [
            fitted.tile._asdict() | {name: getattr(fitted, name) for name in _FIGURES}
            for fitted in self._tiles
        ]
        places = {f"tile{number}": fitted.place for number, fitted in enumerate(self._tiles)}
        settings = {"stamp": self._stamp, "overview": asdict(self._overview.info), "tiles": tiles}
        return settings, Copies(parts.under("overview", dict(self._overview._state()[1])), places)

    def _use(self, resources: Resources) -> None:
        self._workspace.close()
        self._workspace = Workspace(resources, f"mesh {self._stamp}")

    def _resumable(self) -> AbstractContextManager[None]:
        return self._workspace.guarded()

    def _release(self) -> None:
        self._workspace.close()

    @classmethod
    def _restore(cls, info: FitInfo, settings: dict[str, Any], archive: Archive) -> "TiledSurface":
        path, stamp, tiles = os.path.abspath(archive.path), str(settings["stamp"]), []
        for number, stored in enumerate(settings["tiles"]):
            low, high = np.array([stored["low"], stored["high"]], float).reshape(2, 3).tolist()
            tile = Tile(tuple(low), tuple(high), parts.positive(stored["margin"]))
            if stored["levels"] and f"level{stored['levels'] - 1}/radii" not in archive.under(
                f"tile{number}"
            ):
                raise ValueError(f"tile {number} is missing")
            place = Place(path, f"tile{number}", stamp)
            tiles.append(Fitted(tile, place, *(stored[name] for name in _FIGURES)))
        overview = ImplicitSurface._restore(FitInfo(**settings["overview"]), {}, archive.under("overview"))
        return cls(info, overview, Place(path, "overview", stamp), tiles, stamp, Workspace(Resources()))


def _union(boxes: list[list | None]) -> np.ndarray:
    present = np.array([box for box in boxes if box is not None])
    return np.array([present[:, 0].min(axis=0), present[:, 1].max(axis=0)])
