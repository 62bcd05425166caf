"""A fitted tile on disk, in a file of its own or inside a model file."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from surfrec.errors import LocatedError
from surfrec.field.level import Level
from surfrec.io.archive import Archive, blamed_on
from surfrec.meshing.inputs import InputPoints
from surfrec.meshing.repair.trim import coverage_radii
from surfrec.meshing.surfels import Surfels
from surfrec.model import parts
from surfrec.tiles.layout import Tile, within


class ArchiveRef(NamedTuple):
    """The arrays under a `prefix` in the archive at `path`. With a `stamp`, its header must have the same."""

    path: str
    prefix: str = ""
    stamp: str | None = None

    @contextmanager
    def opened(self) -> Iterator[Archive]:
        with blamed_on(self.path), closing(Archive(self.path)) as archive:
            if self.stamp and archive.header()["settings"].get("stamp") != self.stamp:
                raise LocatedError(f"{self.path}: was replaced by another model after it was opened")
            yield archive.under(self.prefix) if self.prefix else archive
        # NumPy leaves reference cycles for each array that it reads, and the command turns collection off.
        gc.collect(0)

    def header(self) -> Any:
        with self.opened() as archive:
            return archive.header()

    def read(self, *names: str) -> list[np.ndarray]:
        with self.opened() as archive:
            return [archive.read(name) for name in names]


class Fitted(NamedTuple):
    """A tile and where it is stored.

    Attributes:
        box, bounds: the (2, 3) boxes round its field and its points, in the frame; None if it is empty.
        levels: the number of its levels.
        area: the total area of its samples, in the input's units.
    """

    tile: Tile
    ref: ArchiveRef
    box: list | None
    bounds: list | None
    levels: int
    area: float


@dataclass(frozen=True, eq=False)
class Contents:
    """A tile's levels, which reach into its margin, and the samples and points inside its own box."""

    levels: tuple[Level, ...]
    surfels: Surfels
    inputs: InputPoints

    def where(self, wanted: Any, cell: float = 0.0) -> "Contents":
        """The patches, samples and points for which `wanted(centres, radii of influence)` is true."""
        levels = tuple(level.take(wanted(level.centres, level.radii)) for level in self.levels)
        surfels = rows_of(
            self.surfels, wanted(self.surfels.points, coverage_radii(self.surfels.knn_radius, cell))
        )
        return Contents(
            levels, surfels, rows_of(self.inputs, wanted(self.inputs.points, 2 * self.inputs.knn_radius))
        )

    def near(self, box: np.ndarray, cell: float) -> "Contents":
        return self.where(lambda points, radii: within(points, box, radii), cell)

    def rim(self, tile: Tile) -> "Contents":
        """What reaches to within a margin of the tile's walls, which is all that its neighbours read."""
        return self.where(lambda points, radii: ~within(points, tile.box(-tile.margin), -radii))

    def pack(self, outliers: np.ndarray | None = None) -> parts.Arrays:
        outliers = np.empty((0, 3)) if outliers is None else outliers
        return parts.pack_levels(self.levels) | parts.pack_data(self.surfels, self.inputs, outliers)

    @classmethod
    def unpack(cls, archive: Archive) -> "Contents":
        return cls(parts.unpack_levels(archive), *parts.unpack_data(archive)[:2])


def rows_of(table: Any, chosen: np.ndarray) -> Any:
    """The rows in the (n,) mask `chosen`, of a named tuple whose members are arrays of n rows or None."""
    return type(table)(*(None if column is None else column.compress(chosen, axis=0) for column in table))


def stacked(tables: list[Any]) -> Any:
    """The rows of several such tuples, one after another."""
    columns = zip(*tables, strict=True)
    return type(tables[0])(*(None if column[0] is None else np.concatenate(column) for column in columns))


class Copies(Mapping[str, np.ndarray]):
    """The `own` arrays, and those of each of `refs` under its key as a prefix, read only when asked for."""

    def __init__(self, own: parts.Arrays, refs: dict[str, ArchiveRef]) -> None:
        self._own, self._refs = own, refs
        self._names = list(own)
        for prefix, ref in refs.items():
            with ref.opened() as archive:
                self._names += [f"{prefix}/{name}" for name in archive.names()]

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._own:
            return self._own[name]
        prefix, _, rest = name.partition("/")
        return self._refs[prefix].read(rest)[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
