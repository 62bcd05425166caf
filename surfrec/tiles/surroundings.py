"""Reading what the mesh of one tile's cells depends on, from it and from the rims of its neighbours.

What is far finer than a cell is left out, so that no cell holds much. Each such choice depends only on the
patch or point itself, so every task that reads it chooses alike.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from surfrec.field.field import Field
from surfrec.field.level import Level
from surfrec.meshing.finish import Evidence
from surfrec.meshing.support import Support
from surfrec.meshing.trim import COVER_CELLS
from surfrec.model import parts
from surfrec.tiles.blend import TiledField
from surfrec.tiles.layout import meets
from surfrec.tiles.store import Contents, Place, rows_of, stacked

if TYPE_CHECKING:
    from surfrec.tiles.surface import Fitted

_PAD = 2  # cells beyond a tile's own that its vertices can reach
_FINEST = 4  # patch radii, or reaches, to a cell: about nine spacings
_PRIMES = np.array([0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35], np.uint32)


class Surroundings(NamedTuple):
    """`weights` are how many of the input's points each point of the evidence stands for."""

    field: TiledField
    support: Support
    evidence: Evidence
    weights: np.ndarray


def surroundings(overview: Place, tiles: Sequence["Fitted"], number: int, cell: float) -> Surroundings:
    box = tiles[number].tile.box(_PAD * cell)
    with overview.opened() as archive:
        coarse = Field(parts.unpack_base(archive), parts.unpack_levels(archive))
    levels, supports, evidences = {}, [], []
    for other, (tile, place, reach, *_) in enumerate(tiles):
        if reach is not None and meets(box, tile.box(max(tile.margin, COVER_CELLS * cell))):
            whole = other == number or (_PAD + COVER_CELLS) * cell > tile.margin
            with place.opened() as archive:
                contents = Contents.unpack(archive if whole else archive.under("rim"))
            contents = contents if other == number else contents.near(box, cell)
            levels[other] = [_coarsened(level, cell) for level in contents.levels]
            supports.append(_thinned(contents.support, _span(contents.support), cell))
            evidences.append(_thinned(contents.evidence, contents.evidence.reach, cell))
    field = TiledField(coarse, [fitted.tile for fitted in tiles], lambda other: levels.get(other, ()))
    if not all(any(len(table.points) for table in tables) for tables in (supports, evidences)):
        with overview.opened() as archive:  # a cap far from any data
            support, evidence = parts.unpack_data(archive)[:2]
        return Surroundings(field, support, evidence, np.ones_like(evidence.reach))
    support, evidence = stacked(supports), stacked(evidences)
    spread, weights = _weights(_span(support), cell), _weights(evidence.reach, cell)
    reach = np.maximum(support.reach, np.float32(cell / _FINEST))
    support = support._replace(areas=support.areas * spread, reach=reach)
    return Surroundings(field, support, evidence._replace(reach=evidence.reach * np.sqrt(weights)), weights)


def _coarsened(level: Level, cell: float) -> Level:
    wide = _FINEST * level.radii >= cell
    return level if wide.all() else level.take(wide)


def _span(support: Support) -> np.ndarray:
    """The reach that each sample's area implies. Its own is widened beside sparse samples, for trimming."""
    return np.float32(2.25) * np.sqrt(support.areas)


def _weights(reach: np.ndarray, cell: float) -> np.ndarray:
    """One in how many points of each reach is kept."""
    return np.maximum(np.float32(cell / _FINEST) / np.maximum(reach, np.float32(1e-6 * cell)), 1) ** 2


def _thinned(table: Any, reach: np.ndarray, cell: float) -> Any:
    """The rows of a `Support` or an `Evidence` that a hash of their position keeps."""
    if _FINEST * reach.min(initial=np.inf) >= cell:
        return table
    bits = np.zeros(len(table.points), np.uint32)
    for column, prime in zip(table.points.view(np.uint32).T, _PRIMES, strict=True):
        bits = (bits ^ bits >> 15 ^ column) * prime
    return rows_of(table, ((bits ^ bits >> 15) * _PRIMES[0] >> 8) * _weights(reach, cell) < 1 << 24)
