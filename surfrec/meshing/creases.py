"""Finding sharp edges in the samples, and the two or three planes that meet near a vertex."""

from typing import Any, NamedTuple

import numpy as np

from surfrec._jit import inlined, lean
from surfrec._simd import buffer
from surfrec._threads import in_ranges
from surfrec.check import label_parts
from surfrec.field.samples import Samples

CREASE = float(np.cos(np.radians(24.0)))
"""Normals whose cosine is below this lie on different faces."""

NEIGHBOURS = 32
UNSURE, FACE, EDGE = range(3)

_SAME_FACE = float(np.cos(np.radians(13.0)))
_CLEAN_CREASE = 0.85  # a turn of 32 degrees; gentler ones are followed only near those
_NOISY_CREASE = 0.5  # amid noise, only a turn of 60 degrees is told from a bend
_SHORTEST = 80  # samples along both sides of an edge: about 25 spacings of it
_SNAP = 0.2  # of a cell: a vertex this near a crease moves onto it


def find_creased(samples: Samples, noisy: bool) -> np.ndarray:
    """Whether each sample's neighbours either share its normal or differ sharply, with few in between."""
    creased = np.empty(len(samples.points), bool)
    apart, between = (_NOISY_CREASE, 5) if noisy else (_CLEAN_CREASE, 2)
    in_ranges(_creased, len(creased), samples.normals, samples.neighbours, apart, between, creased)
    # A real edge runs on. Shorter stretches are bumps, or facets of whatever the points were drawn from.
    chosen = np.flatnonzero(creased)
    if len(chosen):
        around = samples.neighbours[chosen, 1:9]
        own = np.broadcast_to(chosen[:, None], around.shape)
        links = np.stack([own, own, np.where(creased[around], around, own)], axis=2).reshape(-1, 3)
        stretch = label_parts(links.astype(np.int32), len(creased))[0][chosen]
        creased[chosen] = np.bincount(stretch)[stretch] >= _SHORTEST
    return creased


@lean
def _creased(
    start: int,
    stop: int,
    normals: np.ndarray,
    neighbours: np.ndarray,
    apart: float,
    allowed: int,
    creased: np.ndarray,
) -> None:
    for i in range(start, stop):
        same = other = 0
        for rank in range(neighbours.shape[1]):
            j = np.uint32(neighbours[i, rank])
            cosine = (
                normals[i, 0] * normals[j, 0] + normals[i, 1] * normals[j, 1] + normals[i, 2] * normals[j, 2]
            )
            same += cosine > np.float32(_SAME_FACE)
            other += cosine < apart
        creased[i] = (other > 0) & (same > 1) & (neighbours.shape[1] - same - other <= allowed)


class Wedges(NamedTuple):
    """For each vertex: its kind, its place on the sharp shape, its face's normal, and a corner or NaN."""

    kinds: np.ndarray
    places: np.ndarray
    normals: np.ndarray
    corners: np.ndarray


def fit_wedges(
    vertices: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    around: np.ndarray,
    cell: float,
    noise: float,
) -> Wedges:
    """Put each vertex on the planes of the samples `around` it, nearest first, if they explain them."""
    wedges = Wedges(
        np.zeros(len(vertices), np.uint8),
        vertices.copy(),
        np.zeros_like(vertices),
        np.full_like(vertices, np.nan),
    )
    in_ranges(_fit, len(vertices), points, normals, around, cell, noise, 0.03, *wedges, step=1024)
    return wedges


@inlined
def _row(table: Any, row: int) -> tuple[float, float, float]:
    return table[3 * row], table[3 * row + 1], table[3 * row + 2]


@inlined
def _of(rows: np.ndarray, i: int) -> tuple[float, float, float]:
    return np.float64(rows[i, 0]), np.float64(rows[i, 1]), np.float64(rows[i, 2])


@inlined
def _dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _plus(a: Any, scale: float, b: Any) -> tuple[float, float, float]:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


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
            height = heights[k] + _dot(_row(normals, k), x)
            if best < 0 or (height > value) == (convex[last if step == 1 else (last + 1) % 3] > 0):
                best, value = k, height
    return best, value


@inlined
def _meet(normals: Any, wanted: Any, members: int) -> tuple[float, float, float]:
    """The shortest x with `normal[k] . x = wanted[k]` for the planes whose bits are set in `members`."""
    x = (0.0, 0.0, 0.0)
    for _ in range(40):  # Kaczmarz: unlike an inverse, it stays bounded for planes that share an axis
        change = 0.0
        for k in range(3):
            if members >> k & 1:
                miss = wanted[k] - _dot(_row(normals, k), x)
                x, change = _plus(x, miss, _row(normals, k)), change + miss * miss
        if change <= 1e-8 * _dot(x, x):
            break
    return x


@lean
def _fit(
    start: int, stop: int, points: np.ndarray, sample_normals: np.ndarray, around: np.ndarray, cell: float,
    noise: float, tolerance: float, kinds: np.ndarray, places: np.ndarray, face_normals: np.ndarray,
    corners: np.ndarray,
) -> None:  # fmt: skip
    normals, centres, heights = buffer(1, np.float64), buffer(1, np.float64), buffer(1, np.float64)
    wanted, convex, face = buffer(1, np.float64), buffer(1, np.int64), buffer(4, np.int64)
    size, zero = around.shape[1], (0.0, 0.0, 0.0)
    for v in range(start, stop):
        here = _of(places, v)
        far = _plus(_of(points, around[v, size - 1]), -1.0, here)
        reach2, count, placed = _dot(far, far), 0, 0
        slack = tolerance * np.sqrt(reach2) + 1.5 * noise
        for rank in range(size):
            face[rank] = -1
        # Group the samples by normal, nearest first. Each group gives a plane, as seen from the vertex.
        for seed in range(size):
            own = _of(sample_normals, around[v, seed])
            fresh = face[seed] < 0 and count < 3
            for k in range(count):
                fresh &= _dot(own, _row(normals, k)) < CREASE
            if not fresh:
                continue
            start_at = _plus(_of(points, around[v, seed]), -1.0, here)
            normal, centre, mass, bulge, members = zero, zero, 0.0, 0.0, 0
            for rank in range(seed, size):
                theirs = _of(sample_normals, around[v, rank])
                offset = _plus(_of(points, around[v, rank]), -1.0, here)
                step_up = _dot(_plus(offset, -1.0, start_at), _plus(own, 1.0, theirs)) / 2
                if face[rank] < 0 and _dot(own, theirs) > CREASE and abs(step_up) < 2 * slack:
                    weight = 1 / (_dot(offset, offset) + 0.01 * reach2 + 100 * noise * noise) ** 2
                    normal, centre = _plus(normal, weight, theirs), _plus(centre, weight, offset)
                    mass, bulge, members, face[rank] = (
                        mass + weight,
                        bulge + weight * _dot(offset, theirs),
                        members + 1,
                        count,
                    )
            if members < (3 if noise else 1):
                for rank in range(size):
                    face[rank] = -1 if face[rank] == count else face[rank]
                continue
            for axis in range(3):
                normals[3 * count + axis] = normal[axis] / np.sqrt(_dot(normal, normal))
                centres[3 * count + axis] = centre[axis] / mass
            # Chords of a curved face are square to the mean of their ends' normals.
            heights[count] = -(bulge / mass + _dot(_row(centres, count), _row(normals, count))) / 2
            count, placed = count + 1, placed + members
        if placed < (0.6 if noise else 0.7) * size:
            continue
        for k in range(3):
            a, b = (k + 1) % 3, (k + 2) % 3
            apart, turn = (
                _plus(_row(centres, a), -1.0, _row(centres, b)),
                _plus(_row(normals, a), -1.0, _row(normals, b)),
            )
            convex[k] = max(a, b) < count and _dot(apart, turn) > 0
        # A fillet, or any smooth bend, leaves samples off the planes.
        misfit = 0.0
        for rank in range(size // 4):
            offset = _plus(_of(points, around[v, rank]), -1.0, here)
            misfit = max(misfit, abs(_active(normals, heights, convex, count, offset)[1]))
        if misfit > slack:
            continue

        # Moving so that every height changes alike keeps the vertex on its side of each crease.
        own_face, height = _active(normals, heights, convex, count, zero)
        for k in range(3):
            wanted[k] = -height
        move, own = _meet(normals, wanted, (1 << count) - 1), _row(normals, own_face)
        move, kind = _plus(move, -heights[own_face] - _dot(own, move), own), FACE
        for k in range(count):
            wanted[k] = -heights[k] - _dot(_row(normals, k), move)
        step = zero
        for members in (3, 5, 6, 7):
            near = (
                members == 7
                or abs(wanted[0] * (members & 1))
                + abs(wanted[1] * (members >> 1 & 1))
                + abs(wanted[2] * (members >> 2))
                < _SNAP * cell
            )
            if members >> own_face & 1 and members < 1 << count and near:
                shift = _meet(normals, wanted, members)
                on_shape = abs(_active(normals, heights, convex, count, _plus(move, 1.0, shift))[1])
                for k in range(count):
                    on_shape += abs(wanted[k] - _dot(_row(normals, k), shift)) * (members >> k & 1)
                if (
                    on_shape < 0.02 * cell
                    and _dot(shift, shift) < ((1.6 if members == 7 else _SNAP) * cell) ** 2
                ):
                    if members == 7:
                        for axis in range(3):
                            corners[v, axis] = here[axis] + move[axis] + shift[axis]
                    else:
                        kind, step = EDGE, shift
        move = _plus(move, 1.0, step)
        if _dot(move, move) < max(cell * cell, 0.4 * reach2):
            kinds[v] = kind
            for axis in range(3):
                places[v, axis], face_normals[v, axis] = here[axis] + move[axis], own[axis]
