"""Reading what the mesh of one tile's cells depends on, from it and from the rims of its neighbours.

Patches and points that are far finer than a cell are left out, to bound the memory. Whether one is left out
depends only on that patch or point, so every task that reads it chooses alike.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surfrec.field.field import Field
from surfrec.field.level import Level
from surfrec.meshing.inputs import InputPoints
from surfrec.meshing.repair.trim import COVER_CELLS
from surfrec.meshing.sizing import Cells
from surfrec.meshing.surfels import Surfels
from surfrec.model import parts
from surfrec.tiles.blend import TiledField
from surfrec.tiles.layout import meets
from surfrec.tiles.store import ArchiveRef, Contents, Fitted, rows_of, stacked

_PAD = 2.5  # a sample up to this many of the widest leaves beyond a wall can split a leaf at the wall
_FINEST = 4  # detail is left out where a cell is over this many patch or k-NN radii: about nine spacings
_PRIMES = np.array([0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35], np.uint32)


class Surroundings(NamedTuple):
    """What a part is meshed from. The (n,) `weights` say how many points each of `inputs` stands for."""

    field: TiledField
    surfels: Surfels
    inputs: InputPoints
    weights: np.ndarray


def surroundings(overview: ArchiveRef, tiles: Sequence[Fitted], number: int, cells: Cells) -> Surroundings:
    cell, pad = cells.usual, _PAD * cells.widest
    box = tiles[number].tile.box(pad)
    with overview.opened() as archive:
        coarse = Field(parts.unpack_base(archive), parts.unpack_levels(archive))
    levels, surfel_tables, input_tables = {}, [], []
    for other, (tile, ref, extent, *_) in enumerate(tiles):
        if extent is not None and meets(box, tile.box(max(tile.margin, COVER_CELLS * cell))):
            whole = other == number or pad + COVER_CELLS * cell > tile.margin
            with ref.opened() as archive:
                contents = Contents.unpack(archive if whole else archive.under("rim"))
            contents = contents if other == number else contents.near(box, cell)
            levels[other] = [_coarsened(level, cell) for level in contents.levels]
            surfel_tables.append(_thinned(contents.surfels, _span(contents.surfels), cell))
            input_tables.append(_thinned(contents.inputs, contents.inputs.knn_radius, cell))
    field = TiledField(coarse, [fitted.tile for fitted in tiles], lambda other: levels.get(other, ()))
    if not all(any(len(table.points) for table in tables) for tables in (surfel_tables, input_tables)):
        with overview.opened() as archive:  # a cap far from any data
            surfels, inputs = parts.unpack_data(archive)[:2]
        return Surroundings(field, surfels, inputs, np.ones_like(inputs.knn_radius))
    surfels, inputs = stacked(surfel_tables), stacked(input_tables)
    spread, weights = _weights(_span(surfels), cell), _weights(inputs.knn_radius, cell)
    knn_radius = np.maximum(surfels.knn_radius, np.float32(cell / _FINEST))
    surfels = surfels._replace(areas=surfels.areas * spread, knn_radius=knn_radius)
    return Surroundings(
        field, surfels, inputs._replace(knn_radius=inputs.knn_radius * np.sqrt(weights)), weights
    )


def _coarsened(level: Level, cell: float) -> Level:
    wide = _FINEST * level.radii >= cell
    return level if wide.all() else level.take(wide)


def _span(surfels: Surfels) -> np.ndarray:
    """(n,): the k-NN radius that each sample's area implies. Its own is widened beside sparse samples."""
    return np.float32(2.25) * np.sqrt(surfels.areas)


def _weights(knn_radius: np.ndarray, cell: float) -> np.ndarray:
    """(n,): a point with each of these k-NN radii is kept with a chance of one in this many."""
    return np.maximum(np.float32(cell / _FINEST) / np.maximum(knn_radius, np.float32(1e-6 * cell)), 1) ** 2


def _thinned(table: Any, knn_radius: np.ndarray, cell: float) -> Any:
    """The rows of a `Surfels` or an `InputPoints` that a hash of their position keeps."""
    if _FINEST * knn_radius.min(initial=np.inf) >= cell:
        return table
    bits = np.zeros(len(table.points), np.uint32)
    for column, prime in zip(table.points.view(np.uint32).T, _PRIMES, strict=True):
        bits = (bits ^ bits >> 15 ^ column) * prime
    return rows_of(table, ((bits ^ bits >> 15) * _PRIMES[0] >> 8) * _weights(knn_radius, cell) < 1 << 24)
