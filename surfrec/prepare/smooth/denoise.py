"""Moving noisy points onto the surface that they were measured from, each by as much as its place needs.

Every point carries the variance of its position. At each scale, from fine to coarse, overlapping quadrics are
fitted. Whatever a quadric misses beyond the points' variance is shape, and is its bias. A point then moves
towards its quadrics by `variance / (variance + bias^2)`, as in a Wiener filter, and its variance falls. So a
wall is flattened over thousands of points, a fold over twenty, and clean data not at all. Patches that cross
a crease have a large bias, so the points beside it follow those that lie on their own face.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.simd import WIDTH
from surfrec._runtime.threads import in_ranges, meanwhile, parallel_map
from surfrec.field.samples import COVER, cover
from surfrec.field.solve import MEMBERS
from surfrec.geometry import PointTree
from surfrec.geometry.quantiles import median
from surfrec.geometry.rows import taken
from surfrec.geometry.search.boxes import BoxTree, box_tree
from surfrec.prepare.graph import Graph
from surfrec.prepare.noise.measure import Noise
from surfrec.prepare.planes import local_planes
from surfrec.prepare.smooth.chords import follow_normals
from surfrec.prepare.smooth.middles import middles
from surfrec.prepare.smooth.quadric import NOISE, NORMAL, POSITION, ROWS, TILT, UNKNOWN_TILT, VARIANCE
from surfrec.prepare.smooth.quadric_fit import fit_patches
from surfrec.prepare.smooth.quadric_projection import project

# A patch's length over its width, by scale. Each scale has four times the points of the last, so the widest
# patch has some 30,000. Small patches are narrow across the bend, which suits folds and fillets.
_ASPECTS = (1.8, 2.0, 1.5, 1.0, 1.0, 1.0)
_RADIUS = 1.55  # of a patch, in k-NN radii of its scale
_WIDE_ENOUGH = 3  # noise levels in a patch's radius, for it to show the surface's direction
_SUPPLIED_TILT = 0.02  # the variance of a supplied normal's direction
_CHORDS = 0.5  # noise over k-NN radius, beyond which a point's neighbours are those that erred with it
_CLOSE, _CLOSE_NOISE = 0.24, 40  # k-NN radii within which smoothed points say the same; noise levels, at most
_LAG = 2  # a patch is fitted to the centres of so many scales before it, once there are some
_FEWEST = 128  # points that thinning leaves
_CROWDED, _FEW_CROWDED = 0.3, 0.02  # noise over k-NN radius; the share of such points that is left as it is


class Smoothed(NamedTuple):
    """Each of n points on the surface.

    Attributes:
        points: (n, 3) its place there.
        normals: (n, 3) the surface's normal, or zero.
        left: (n,) the standard deviation of the noise that is left in that place.
    """

    points: np.ndarray
    normals: np.ndarray
    left: np.ndarray


def denoise(graph: Graph, noise: Noise) -> tuple[Graph, np.ndarray]:
    """The smoothed graph, with no more points than its accuracy is worth; and `Smoothed.left`.

    The graph's normals keep the sides of a thin wall apart, and are smoothed too.
    """
    points, estimated, left = smooth(graph, noise)
    normals = None if graph.normals is None else estimated * graph.normals.any(axis=1, keepdims=True)
    radii = _redundant(points, graph, noise.sigma)
    chosen, group = cover(points, normals, graph.neighbours, radii)
    if len(chosen) < _FEWEST:
        chosen = group = np.arange(len(points), dtype=np.int32)
    graph = replace(graph, points=points, normals=normals).merged(
        group, middles(points, estimated, chosen, group)
    )
    return thinned(graph, taken(noise.sigma, chosen)), left


def _redundant(points: np.ndarray, graph: Graph, sigma: np.ndarray) -> np.ndarray:
    """The distance within which one smoothed point can stand for the others: greater where they lie flat."""

    def radii(start: int, stop: int) -> np.ndarray:
        around, knn_radius, noise = (rows[start:stop] for rows in (graph.neighbours, graph.knn_radius, sigma))
        bend = local_planes(points, around).thickness * knn_radius + np.float32(1e-15)
        shares = np.minimum(np.float32(_CLOSE) * np.sqrt(np.maximum(noise / bend, 1)), COVER)
        return np.minimum(shares * knn_radius, np.float32(_CLOSE_NOISE) * noise)

    return np.concatenate(in_ranges(radii, len(points), step=1 << 14))


def thinned(graph: Graph, radii: np.ndarray) -> Graph:
    """Let one point stand for those within its radius."""
    while np.mean(radii > _CROWDED * graph.knn_radius) > _FEW_CROWDED:
        within = np.minimum(radii, np.float32(COVER) * graph.knn_radius)
        chosen, group = cover(graph.points, graph.normals, graph.neighbours, within)
        if not _FEWEST < len(chosen) < (1 - _FEW_CROWDED) * len(group):
            break
        graph, radii = graph.represented(chosen, group), radii[chosen]
    return graph


def smooth(graph: Graph, noise: Noise) -> Smoothed:
    """Project the points onto quadrics, scale by scale."""
    normals = graph.normals
    count, signed, tree = len(graph.points), normals is not None, graph.tree.boxes
    points, variance = graph.points, noise.sigma**2
    if normals is not None and median(noise.sigma / graph.knn_radius) < _CHORDS:
        points, variance = follow_normals(graph, normals, noise.sigma)
    table, column = np.empty((ROWS, count + WIDTH), np.float32), np.empty(count, np.int32)
    table[:, count:] = 1
    given = np.empty((0, 3), np.float32) if normals is None else normals
    variances = (
        variance.astype(np.float32, copy=False),
        (noise.sigma**2 * noise.redundancy).astype(np.float32),
    )
    in_ranges(_fill, count, tree.order, points, given, *variances, table, column, step=1 << 15)

    chosen, points, neighbours, radii = (
        np.arange(count, dtype=np.int32),
        graph.points,
        graph.neighbours,
        graph.knn_radius,
    )
    counts = None  # how many points each chosen one stands for
    history: list[tuple[np.ndarray, np.ndarray]] = []  # each scale's columns and counts
    for aspect in _ASPECTS:
        picked, group = cover(
            points, None if normals is None else taken(normals, chosen), neighbours, np.float32(COVER) * radii
        )
        counting = meanwhile(np.bincount, group, counts)
        chosen, radii = taken(chosen, picked), np.float32(_RADIUS) * taken(radii, picked)
        columns, sigma, least = (taken(rows, chosen) for rows in (column, noise.sigma, noise.radius))
        narrowest = np.maximum(_WIDE_ENOUGH * sigma, least)
        active, widened = (sigma > 0) & (2 * radii > narrowest), np.maximum(radii, narrowest)
        source, centres = (table, tree), columns[active]
        if len(history) >= _LAG:
            source, centres = _subset(table, *history[-_LAG], centres)
        patches = fit_patches(*source, centres, widened[active], signed, aspect)
        history.append((columns, counts := counting()))
        if len(patches):
            project(table, patches, signed)
        if len(chosen) < 2 * MEMBERS:
            break
        points = _rows(table, POSITION, columns)
        neighbours, radii = PointTree(points).nearest(points, MEMBERS)
    left = meanwhile(lambda: np.sqrt(taken(table[VARIANCE], column)))
    return Smoothed(_rows(table, POSITION, column), _rows(table, NORMAL, column), left())


def _rows(table: np.ndarray, first: int, columns: np.ndarray) -> np.ndarray:
    """(n, 3): three of the table's quantities at some columns."""
    rows = np.empty((len(columns), 3), np.float32)
    in_ranges(_transposed, len(columns), table[first : first + 3], columns, rows, step=1 << 15)
    return rows


def _subset(
    table: np.ndarray, columns: np.ndarray, counts: np.ndarray, centres: np.ndarray
) -> tuple[tuple[np.ndarray, BoxTree], np.ndarray]:
    """A table and tree of some columns, which stand for `counts` smoothed points; and the centres there."""
    tree = box_tree(_rows(table, POSITION, columns))
    listed = np.append(columns[tree.order], np.full(WIDTH, table.shape[1] - 1))
    few = np.empty((ROWS, len(listed)), np.float32)
    parallel_map(lambda row: table[row].take(listed, out=few[row], mode="clip"), range(ROWS))
    few[NOISE, :-WIDTH] /= counts[tree.order]
    number = np.empty(table.shape[1], np.int32)
    number[listed[:-WIDTH]] = np.arange(len(columns), dtype=np.int32)
    return (few, tree), number[centres]


@native
def _fill(
    start: int, stop: int, order: np.ndarray, points: np.ndarray, normals: np.ndarray, variance: np.ndarray,
    noise: np.ndarray, table: np.ndarray, column: np.ndarray,
) -> None:  # fmt: skip
    for at in range(np.uint64(start), np.uint64(stop)):
        i, known = np.uint32(order[at]), False
        for axis in range(3):
            table[POSITION + axis, at] = points[i, axis]
            table[NORMAL + axis, at] = normal = normals[i, axis] if len(normals) else np.float32(0)
            known |= normal != 0
        table[TILT, at], column[i] = _SUPPLIED_TILT if known else UNKNOWN_TILT, at
        table[VARIANCE, at], table[NOISE, at] = max(variance[i], 1e-18), max(noise[i], 1e-18)


@native
def _transposed(start: int, stop: int, table: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        for axis in range(3):
            rows[i, axis] = table[axis, np.uint32(columns[i])]
