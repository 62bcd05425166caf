"""Follow the surface from brick to brick, and join the bricks' triangles.

A brick is an aligned cube of leaves, and one thread's piece of work.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from surfrec._runtime.progress import progress
from surfrec._runtime.threads import parallel_map
from surfrec.geometry.sort import distinct, sort_keys
from surfrec.meshing.contour.brick import Piece
from surfrec.meshing.contour.grid import Grid, deinterleave

_BATCH = 256  # bricks between two reports of progress
_WIDEST = 6  # a brick is at most this many levels above the largest leaves
_CROWDED = (
    12_000  # a brick with more seeds is split in eight, as its nodes would outgrow the processor's cache
)


def unseen(cells: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Those of the (k,) cell keys that are not among the keys `seen`, which are sorted in place."""
    if len(cells) == 0 or len(seen) == 0:
        return cells
    sort_keys(seen)
    return cells[seen[np.searchsorted(seen, cells).clip(max=len(seen) - 1)] != cells]


def follow(
    mesh_brick: Callable[[Grid, np.ndarray], Piece], seeds: np.ndarray, grid: Grid, top: int = 0
) -> list[Piece]:
    """Mesh the bricks that hold the seed leaves, then those that the surface goes on into."""
    pieces: list[Piece] = []
    first = seeds = distinct(seeds)
    seen = np.empty(0, np.int64)
    while len(seeds):
        bricks, found = list(_bricks(seeds, first, grid, top + _WIDEST)), []
        for start in range(0, len(bricks), _BATCH):
            if not pieces:
                progress("meshing", start / len(bricks))
            found += parallel_map(
                lambda brick: mesh_brick(*brick),
                bricks[start : start + _BATCH],
                cost=lambda brick: len(brick[1]),
            )
        pieces += [piece for piece in found if len(piece.vertices)]
        seen = np.concatenate([seen, *(piece.border for piece in found)])
        seeds = unseen(np.concatenate([piece.onward for piece in found]), seen)
        seeds = distinct(seeds[grid.holds(seeds)])
    return pieces


def _bricks(
    seeds: np.ndarray, first: np.ndarray, grid: Grid, level: int
) -> Iterator[tuple[Grid, np.ndarray]]:
    """Each brick's grid, with its share of the sorted `seeds`.

    Bricks are split by the `first` round's seeds, so that every round has the same bricks.
    """
    cubes = seeds >> 3 * level
    starts = np.flatnonzero(np.append(True, cubes[1:] != cubes[:-1]))
    keys = cubes[starts] << 3 * level
    crowded = np.searchsorted(first, keys + (1 << 3 * level)) - np.searchsorted(first, keys) > _CROWDED
    corners = deinterleave(keys[:, None] >> np.array([2, 1, 0]))
    lows, highs = np.maximum(grid.low, corners), np.minimum(grid.high, corners + (1 << level))
    for number, (start, stop) in enumerate(pairwise([*starts.tolist(), len(seeds)])):
        if crowded[number]:
            yield from _bricks(seeds[start:stop], first, grid, level - 1)
        else:
            yield grid._replace(low=lows[number], high=highs[number]), seeds[start:stop]


def weld(pieces: list[Piece]) -> Piece:
    """The pieces as one. Vertices are joined by their grid edge, never by distance."""
    if not pieces:
        points, keys = np.empty((0, 3), np.float32), np.empty(0, np.int64)
        return Piece(points, points, np.empty(0, np.float32), keys, np.empty((0, 3), np.int32), keys, keys)
    starts = np.cumsum([0, *(len(piece.vertices) for piece in pieces)])
    face_starts = np.cumsum([0, *(len(piece.faces) for piece in pieces)])
    seams = np.concatenate([piece.seams for piece in pieces])
    shared = np.flatnonzero(seams >= 0)
    _, first, group = np.unique(seams[shared], return_index=True, return_inverse=True)
    keep = seams < 0
    keep[shared[first]] = True
    index = np.cumsum(keep, dtype=np.int32) - np.int32(1)
    columns = [np.empty((index[-1] + 1, *column.shape[1:]), column.dtype) for column in pieces[0][:4]]
    faces, kept_starts = np.empty((face_starts[-1], 3), np.int32), np.r_[0, index[starts[1:] - 1] + 1]
    index[shared] = index[shared[first]][group]

    def place(i: int) -> None:
        span = slice(starts[i], starts[i + 1])
        for whole, own in zip(columns, pieces[i], strict=False):
            whole[kept_starts[i] : kept_starts[i + 1]] = own.compress(keep[span], axis=0)
        faces[face_starts[i] : face_starts[i + 1]] = index[span].take(pieces[i].faces)

    parallel_map(place, range(len(pieces)))
    exits = (np.concatenate(cells) for cells in zip(*(piece[5:] for piece in pieces), strict=True))
    return Piece._make((*columns, faces, *exits))
