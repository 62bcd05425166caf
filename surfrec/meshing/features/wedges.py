"""The one, two or three planes that the samples round a vertex lie on, and the vertex's place on them."""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import (
    WIDTH,
    buffer,
    count_bits,
    gather,
    lanes,
    less,
    load,
    lowest_bit,
    store,
    total,
    where,
)
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.vectors import along, dot, minus, row

CREASE = 0.9135
"""Normals whose cosine is below this, 24 degrees apart, lie on different faces."""

NEIGHBOURS = 32
UNSURE, FACE, EDGE = range(3)

_SNAP = 0.2  # a vertex within this many cells of a crease moves onto it
_CORNER = 1.6  # a vertex within this many cells of a corner may move into it
_SLACK = 0.03  # how far a sample may be from its plane, in neighbourhood radii
_ZERO = (0.0, 0.0, 0.0)
_OFFSET, _NORMAL = 0, 3  # the first rows of these in a vertex's table of samples, which are nearest first


class Wedges(NamedTuple):
    """Where n vertices lie on the sharp shape.

    Attributes:
        kinds: (n,) uint8: on a `FACE`, on an `EDGE`, or `UNSURE` if no planes explain the samples.
        places: (n, 3) float32, the position on the planes.
        normals: (n, 3) float32, of the plane that the vertex is on.
        corners: (n, 3) float32, a point nearby where three planes meet, or NaN.
    """

    kinds: np.ndarray
    places: np.ndarray
    normals: np.ndarray
    corners: np.ndarray


class _Planes(NamedTuple):
    """Up to three planes, in float64 buffers. Positions are offsets from the vertex.

    Attributes:
        normals, centres: three numbers for each plane.
        heights: the vertex's height over each.
    """

    normals: Any
    centres: Any
    heights: Any


def fit_wedges(
    vertices: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    around: np.ndarray,
    cells: np.ndarray,
    noise: float,
) -> Wedges:
    """Put each vertex on the planes of the samples round it, if up to three planes explain those.

    Args:
        vertices, cells: (n, 3) float32, and the (n,) sides of their cells.
        points, normals: (s, 3) float32, the samples.
        around: (n, NEIGHBOURS) int32, each vertex's nearest samples, nearest first.
        noise: the samples' standard deviation, in the frame.
    """
    wedges = Wedges(
        np.zeros(len(vertices), np.uint8),
        vertices.copy(),
        np.zeros_like(vertices),
        np.full_like(vertices, np.nan),
    )
    in_ranges(_fit, len(vertices), points, normals, around, cells, noise, wedges, step=1024)
    return wedges


@inlined
def _row(table: Any, k: int) -> tuple[float, float, float]:
    return table[3 * k], table[3 * k + 1], table[3 * k + 2]


@inlined
def _active(normals: Any, heights: Any, convex: Any, count: int, x: Any) -> tuple[int, float]:
    """The plane that bounds the shape at offset `x`, and the height above it.

    Planes that meet convexly combine by their maximum, and concavely by their minimum. Of three, one
    always meets both others the same way, and is combined last. `convex[k]` is for the pair without k.
    """
    last = 2 if count < 3 or convex[0] == convex[1] else 1 if convex[0] == convex[2] else 0
    best, value = -1, 0.0
    for step in range(3):
        k = (last + 1 + step) % 3
        if k < count:
            height = heights[k] + dot(_row(normals, k), x)
            if best < 0 or (height > value) == (convex[last if step == 1 else (last + 1) % 3] > 0):
                best, value = k, height
    return best, value


@inlined
def _meet(normals: Any, wanted: Any, members: int) -> tuple[float, float, float]:
    """The shortest x with `normal[k] . x = wanted[k]` for the planes whose bits are set in `members`."""
    x = _ZERO
    for _ in range(40):  # Kaczmarz: unlike an inverse, it stays bounded for planes that share an axis
        change = 0.0
        for k in range(3):
            if members >> k & 1:
                miss = wanted[k] - dot(_row(normals, k), x)
                x, change = along(x, _row(normals, k), miss), change + miss * miss
        if change <= 1e-8 * dot(x, x):
            break
    return x


@inlined
def _lanes(samples: Any, kind: int, first: int) -> tuple[Any, Any, Any]:
    """Sixteen samples' offsets or normals."""
    at = kind * NEIGHBOURS + first
    return load(samples, at), load(samples, at + NEIGHBOURS), load(samples, at + 2 * NEIGHBOURS)


@inlined
def _sample(samples: Any, kind: int, rank: int) -> tuple[float, float, float]:
    """One sample's offset or normal."""
    at = kind * NEIGHBOURS + rank
    return samples[at], samples[at + NEIGHBOURS], samples[at + 2 * NEIGHBOURS]


@inlined
def _group(samples: Any, size: int, radius2: float, slack: float, noise: float, planes: _Planes) -> int:
    """Group `size` samples into `planes` by normal. Returns the planes' count, or 0 if too few samples fit.

    `radius2` is the last one's squared distance, and `slack` how far a sample may be from its plane.
    """
    normals, centres, heights = planes
    free = seeds = (1 << size) - 1  # the samples on no plane; and those of them that face along none
    count, floor = 0, 0.01 * radius2 + 100 * noise * noise + 1e-30
    while seeds and count < 3:
        seed, seeds = lowest_bit(seeds), seeds & seeds - 1
        own, start, joined = _sample(samples, _NORMAL, seed), _sample(samples, _OFFSET, seed), 0
        for first in range(0, NEIGHBOURS, WIDTH):
            offset, other = _lanes(samples, _OFFSET, first), _lanes(samples, _NORMAL, first)
            step = dot(minus(offset, start), along(own, other, np.float32(1)))
            joined |= (less(CREASE, dot(own, other)) & less(abs(step), 4 * slack)) << first
        joined &= free & -1 << seed
        if count_bits(joined) < (3 if noise else 1):
            continue
        normal = centre = (lanes(0), lanes(0), lanes(0))
        mass = bulge = lanes(0)
        for first in range(0, NEIGHBOURS, WIDTH):
            offset, other = _lanes(samples, _OFFSET, first), _lanes(samples, _NORMAL, first)
            weight = where(joined >> first, floor / (dot(offset, offset) + floor), 0)
            weight *= weight
            normal, centre = along(normal, other, weight), along(centre, offset, weight)
            mass, bulge = mass + weight, bulge + weight * dot(offset, other)
        direction, share = (
            along(_ZERO, (total(normal[0]), total(normal[1]), total(normal[2])), 1.0),
            1 / total(mass),
        )
        for axis in range(3):
            normals[3 * count + axis] = direction[axis] / np.sqrt(dot(direction, direction))
            centres[3 * count + axis] = total(centre[axis]) * share
        # Chords of a curved face are perpendicular to the mean of their ends' normals.
        heights[count] = -(total(bulge) * share + dot(_row(centres, count), _row(normals, count))) / 2
        for first in range(0, NEIGHBOURS, WIDTH):
            seeds &= ~(less(CREASE, dot(_lanes(samples, _NORMAL, first), _row(normals, count))) << first)
        count, free, seeds = count + 1, free & ~joined, seeds & ~joined
    return count if size - count_bits(free) >= (0.6 if noise else 0.7) * size else 0


@native
def _fit(
    start: int, stop: int, points: np.ndarray, sample_normals: np.ndarray, around: np.ndarray,
    cells: np.ndarray, noise: float, wedges: Wedges,
) -> None:  # fmt: skip
    kinds, places, face_normals, corners = wedges
    normals, centres, heights = buffer(1, np.float64), buffer(1, np.float64), buffer(1, np.float64)
    samples = buffer(12, np.float32)
    wanted, convex, size = buffer(1, np.float64), buffer(1, np.int64), around.shape[1]
    for v in range(start, stop):
        for first in range(0, NEIGHBOURS, WIDTH):
            at = v * size + min(first, size - 1)
            offsets = minus(gather(points, around, at, 1, size - first), row(places, v))
            theirs = gather(sample_normals, around, at, 1, size - first)
            for axis in range(3):
                store(samples, (_OFFSET + axis) * NEIGHBOURS + first, offsets[axis])
                store(samples, (_NORMAL + axis) * NEIGHBOURS + first, theirs[axis])
        last, cell = _sample(samples, _OFFSET, size - 1), cells[v]
        radius2 = np.float64(dot(last, last))
        slack = _SLACK * np.sqrt(radius2) + 1.5 * noise
        count = _group(samples, size, radius2, slack, noise, _Planes(normals, centres, heights))
        for k in range(3):
            a, b = (k + 1) % 3, (k + 2) % 3
            turn = minus(_row(normals, a), _row(normals, b))
            convex[k] = max(a, b) < count and dot(minus(_row(centres, a), _row(centres, b)), turn) > 0
        misfit = 0.0  # a fillet, or any smooth bend, leaves samples off the planes
        for rank in range(size // 4):
            misfit = max(
                misfit, abs(_active(normals, heights, convex, count, _sample(samples, _OFFSET, rank))[1])
            )
        if count == 0 or misfit > slack:
            continue

        # Moving so that every height changes alike keeps the vertex on its side of each crease.
        face, height = _active(normals, heights, convex, count, _ZERO)
        for k in range(3):
            wanted[k] = -height
        move, own = _meet(normals, wanted, (1 << count) - 1), _row(normals, face)
        move = along(move, own, -heights[face] - dot(own, move))
        for k in range(count):
            wanted[k] = -heights[k] - dot(_row(normals, k), move)
        kind, place = FACE, move
        for members in (3, 5, 6, 7):
            if not (members >> face & 1 and members < 1 << count):
                continue
            shift = _meet(normals, wanted, members)
            there, limit = along(move, shift, 1.0), (_CORNER if members == 7 else _SNAP) * cell
            miss = abs(_active(normals, heights, convex, count, there)[1])
            for k in range(count):
                miss += abs(wanted[k] - dot(_row(normals, k), shift)) * (members >> k & 1)
            if miss > 0.02 * cell or dot(shift, shift) > limit * limit:
                continue
            if members < 7:
                kind, place = EDGE, there
            for axis in range(3 if members == 7 else 0):
                corners[v, axis] = places[v, axis] + there[axis]
        if dot(place, place) < max(cell * cell, 0.4 * radius2):
            kinds[v] = kind
            for axis in range(3):
                places[v, axis], face_normals[v, axis] = places[v, axis] + place[axis], own[axis]
