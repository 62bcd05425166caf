"""Collapsing a list of edges within one chunk of consecutive faces.

An edge belongs to a chunk if every face at its two ends does. Its collapse then reads and writes only the
chunk's own faces and vertices, and vertices that no chunk may move, so chunks can be swept at the same time.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec.geometry.search.moving_boxes import Tree, grow
from surfrec.geometry.vectors import row
from surfrec.meshing.collapse.decimate.clearance import clear_of_others, near_another_part
from surfrec.meshing.collapse.decimate.forecast import FAN_COLUMNS, VertexLists, refile, within_tolerance
from surfrec.meshing.collapse.decimate.guards import STAR, gather_star, well_shaped
from surfrec.meshing.collapse.decimate.quadrics import MOVED, NEAR, NO_BAND, best_place, cost_at, merge
from surfrec.meshing.collapse.decimate.working import WorkingMesh
from surfrec.meshing.history import Record

_SLICE = 16_384  # edges per compiled call, between which Ctrl-C is heard


class Rules(NamedTuple):
    """What a sweep allows.

    Attributes:
        tolerance: the deviation that the forecast allows, or infinity for no forecast.
        detour: an edge's ends may stand in for its best place at this ratio of costs.
        guarded: whether to test every collapse for intersections. Only one chunk may do so at a time.
            Otherwise none is tested, and those near another part are left over.
        points, faces: the mesh that the boxes were fitted to, which must not change unless `guarded`.
    """

    tolerance: float
    detour: float
    guarded: bool
    points: np.ndarray
    faces: np.ndarray


def sweep(
    mesh: WorkingMesh, rules: Rules, chunk: range, edges: np.ndarray, allowance: int
) -> tuple[list[Record], np.ndarray, int]:
    """Try `edges`, cheapest first, until at least `allowance` faces are removed.

    Returns the collapses, the edges left over for a larger chunk, and the number of faces removed.
    """
    edges = edges[np.argsort(mesh.bands.ravel()[edges], kind="stable")]
    scratch = np.empty((STAR, 4), np.int32), np.empty((STAR, 6)), np.empty((STAR, FAN_COLUMNS))
    records, left_over, removed = [], [edges[:0]], 0
    for start in range(0, len(edges), _SLICE):
        some = edges[start : start + _SLICE]
        links, places = np.empty((len(some), 3), np.int32), np.empty((len(some), 3))
        rings = np.empty((len(some) + 2) * STAR, np.int32)
        done, filled, waiting, gone = _sweep(
            some, chunk.start, chunk.stop, allowance - removed, *rules,
            mesh.points, mesh.faces, mesh.boxes, mesh.labels, mesh.quadrics, mesh.border, mesh.parts,
            mesh.touched, mesh.first, mesh.following, mesh.spans, mesh.bands, mesh.names,
            *mesh.original, mesh.across, *mesh.samples, mesh.start_face, *scratch, links, places, rings,
        )  # fmt: skip
        records.append((links[:done].copy(), places[:done].copy(), rings[:filled].copy()))
        left_over.append(some[:waiting])
        removed += gone
    return records, np.concatenate(left_over), removed


@inlined
def _join(
    faces: np.ndarray, first: np.ndarray, following: np.ndarray, star: np.ndarray, fan: int, size: int, a: int
) -> None:
    """Give the fan's corners to `a`, and remove the star's other faces."""
    head = -1
    for index in range(fan):
        face, corner = star[index, 0], star[index, 3]
        faces[face, corner - 3 * face] = a
        following[corner], head = head, corner
    first[a] = head
    for index in range(fan, size):
        faces[star[index, 0], 0] = -1


@native
def _sweep(
    edges: np.ndarray, low: int, high: int, allowance: int,
    tolerance: float, detour: float, guarded: bool, fitted_points: np.ndarray, fitted_faces: np.ndarray,
    points: np.ndarray, faces: np.ndarray, boxes: np.ndarray, labels: np.ndarray, quadrics: np.ndarray,
    border: np.ndarray, parts: np.ndarray, touched: np.ndarray, first: np.ndarray, following: np.ndarray,
    spans: np.ndarray, bands: np.ndarray, names: np.ndarray,
    old_points: np.ndarray, old_faces: np.ndarray, old_boxes: np.ndarray, order: np.ndarray,
    across: np.ndarray, first_sample: np.ndarray, next_sample: np.ndarray, moving: np.ndarray,
    start_face: np.ndarray, star: np.ndarray, fan_boxes: np.ndarray, fan_planes: np.ndarray,
    links: np.ndarray, places: np.ndarray, rings: np.ndarray,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Record collapses as `History` describes, and move the edges left over to the front of `edges`.

    Returns how much of `links`, `rings` and `edges` was filled, and the number of faces removed.
    """
    original = Tree(old_points, old_faces, old_boxes, order)
    samples = VertexLists(first_sample, next_sample, moving, start_face)
    done = filled = waiting = removed = 0
    for edge in edges:
        face, corner = edge // 3, edge % 3
        a, b = faces[face, corner], faces[face, (corner + 1) % 3]
        if faces[face, 0] < 0 or touched[a] == MOVED or touched[b] == MOVED:
            continue
        lowest, highest = min(spans[a, 0], spans[b, 0]), max(spans[a, 1], spans[b, 1])
        wait = removed >= allowance or lowest < low or highest >= high
        fan = size = ring = 0
        if not wait:
            fan, size, ring = gather_star(faces, first, following, border, a, b, star, rings[filled:])
        best = place = best_place(points, quadrics, border, a, b) if fan else (0.0, 0.0, 0.0)
        passed = False
        for attempt in range(3 if fan else 0):
            if attempt:
                end = a if attempt == 1 else b
                place = row(points, end)
                if place == best or ((border[a] or border[b]) and not border[end]):
                    continue
                if cost_at(points, quadrics, a, b, place) > detour * cost_at(points, quadrics, a, b, best):
                    continue
            # Merging two vertices at one position changes no geometry, and clears collapsed triangles.
            in_place = place == row(points, a) and place == row(points, b)
            if not (in_place or well_shaped(points, faces, quadrics, star, fan, size, place)):
                continue
            if len(boxes) and not guarded:
                wait = near_another_part(
                    points, star, fan, a, b, place, fitted_points, fitted_faces, boxes, labels, parts
                )
                if wait:
                    break
            passed = (
                tolerance == np.inf
                or within_tolerance(
                    points, original, across, samples, star, fan, size, place, tolerance, fan_planes
                )
            ) and (
                in_place
                or not guarded
                or clear_of_others(points, faces, boxes, parts, star, fan, size, a, b, place, fan_boxes)
            )
            if passed:
                break
        if wait:
            edges[waiting] = edge
            waiting += 1
            continue
        bands[face, corner] = NO_BAND
        if not passed:
            continue

        merge(points, quadrics, a, b, place)
        border[a] |= border[b]
        spans[a, 0], spans[a, 1] = lowest, highest
        _join(faces, first, following, star, fan, size, a)
        for index in range(fan if guarded else 0):
            grow(boxes, star[index, 0], place)
        if tolerance < np.inf:
            refile(samples, star, size)
        for index in range(filled, filled + ring):
            # Two chunks may write to a vertex between them, but both write the same.
            touched[rings[index]] = max(touched[rings[index]], NEAR)
            rings[index] = names[rings[index]]
        touched[a] = touched[b] = MOVED
        links[done, 0], links[done, 1], links[done, 2] = names[a], names[b], ring
        places[done, 0], places[done, 1], places[done, 2] = place
        done, filled, removed = done + 1, filled + ring, removed + size - fan
    return done, filled, waiting, removed
