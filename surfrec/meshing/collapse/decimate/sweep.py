"""Collapsing a list of edges within one chunk of consecutive faces.

An edge belongs to a chunk if every face at its two ends does. Its collapse then reads and writes only the
chunk's own faces and vertices, and vertices that no chunk may move, so chunks can be swept at the same time.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import buffer
from surfrec.geometry.search.moving_boxes import grow
from surfrec.geometry.vectors import row
from surfrec.meshing.collapse.decimate.clearance import Obstacles, clear_of_others, near_another_part
from surfrec.meshing.collapse.decimate.fan import Fan, list_fan
from surfrec.meshing.collapse.decimate.forecast import AXES_COLUMNS, refile, within_tolerance
from surfrec.meshing.collapse.decimate.quadrics import NO_BAND, NORMAL, best_place, cost_at, merge
from surfrec.meshing.collapse.decimate.vertices import MOVED, NEAR, Vertices
from surfrec.meshing.collapse.decimate.working import MeshArrays
from surfrec.meshing.collapse.guards import ShapeLimits, keeps_shape, keeps_topology
from surfrec.meshing.collapse.star import STAR_BUFFER, STAR_SIZE, Star, corners_at, gather
from surfrec.meshing.history import Collapses

_SLICE = 16_384  # edges in one compiled call; Ctrl-C is heard only between calls
_VALENCE = 20  # a collapse may not raise the number of triangles at a vertex beyond this
_SHAPE = ShapeLimits(quality=0.05, cosine=0.3, face_order=True)
_ORIGIN = (0.0, 0.0, 0.0)


class Rules(NamedTuple):
    """What a sweep allows.

    Attributes:
        tolerance: the deviation that the forecast allows, in the mesh's units; infinity for no forecast.
        detour: if an edge's best place is refused, try each end that costs at most this many times as much.
        guarded: whether to test every collapse for intersections. Only one chunk may do so at a time.
            Otherwise none is tested, and those near another part are left over.
        obstacles: the mesh itself if `guarded`; otherwise a copy that does not change.
    """

    tolerance: float
    detour: float
    guarded: bool
    obstacles: Obstacles


class _Scratch(NamedTuple):
    """Room for `Fan.rows`, for the boxes of `clear_of_others`, and for the axes of `within_tolerance`."""

    rows: np.ndarray
    boxes: np.ndarray
    axes: np.ndarray


def sweep(
    mesh: MeshArrays, rules: Rules, chunk: range, edges: np.ndarray, allowance: int
) -> tuple[list[Collapses], np.ndarray, int]:
    """Try the (k,) half-edges `edges`, cheapest first, until at least `allowance` faces are removed.

    Returns the collapses, the half-edges left over for a larger chunk, and the number of faces removed.
    """
    edges = edges[np.argsort(mesh.bands.ravel()[edges], kind="stable")]
    scratch = _Scratch(
        np.empty((STAR_SIZE, 4), np.int32), np.empty((STAR_SIZE, 6)), np.empty((STAR_SIZE, AXES_COLUMNS))
    )
    records, left_over, removed, limits = [], [edges[:0]], 0, (chunk.start, chunk.stop)
    for start in range(0, len(edges), _SLICE):
        some = edges[start : start + _SLICE]
        log = Collapses.with_room(len(some), STAR_SIZE, np.dtype(np.float64))
        done, filled, waiting, gone = _sweep(some, limits, allowance - removed, rules, mesh, scratch, log)
        records.append(log.trimmed(done, filled))
        left_over.append(some[:waiting])
        removed += gone
    return records, np.concatenate(left_over), removed


@inlined
def _join(mesh: MeshArrays, fan: Fan) -> None:
    """Give the fan's triangles to vertex a, and remove the vanishing ones."""
    faces, (first, following), head = mesh.faces, mesh.outgoing, np.int64(-1)
    for index in range(fan.kept):
        edge = np.uint32(fan.rows[index, 3])
        faces.flat[edge], following[edge], head = fan.a, head, np.int64(edge)
    first[fan.a] = head
    for index in range(fan.kept, fan.size):
        faces[fan.rows[index, 0], 0] = -1


@inlined
def _list_ring(vertices: Vertices, star: Star, rings: np.ndarray, filled: int) -> int:
    """Write the neighbours of an edge's ends from `rings[filled]`, and touch them. Returns where they end."""
    touched, names = vertices.touched, vertices.names
    for i in range(star.size):
        end, head, _ = corners_at(star.rows, i)
        if head != star.a + star.b - end:
            # Two chunks may write to a vertex between them, but both write the same.
            touched[np.uint64(head)] = max(touched[np.uint64(head)], NEAR)
            rings[np.uint64(filled)], filled = names[np.uint64(head)], filled + 1
    for end, start, stop in ((star.a, np.int64(0), star.at_a), (star.b, star.at_a, star.size)):
        # One neighbour of a boundary vertex is the head of no row.
        if vertices.boundary[end]:
            for i in range(start, stop):
                third, is_head = corners_at(star.rows, i)[2], False
                for j in range(start, stop):
                    is_head |= corners_at(star.rows, j)[1] == third
                if not is_head and third != star.a + star.b - end:
                    touched[third] = max(touched[third], NEAR)
                    rings[filled], filled = names[third], filled + 1
    return filled


@native
def _sweep(
    edges: np.ndarray, chunk: tuple[int, int], allowance: int, rules: Rules, mesh: MeshArrays,
    scratch: _Scratch, log: Collapses,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Record the collapses in `log`, and move the half-edges that are left over to the front of `edges`.

    Returns the arguments of `log.trimmed`, the number left over, and the number of faces removed.
    """
    vertices, faces, outgoing, spans, bands, forecast = mesh
    points, quadrics, boundary, _, touched, names, start_face = vertices
    (tolerance, detour, guarded, obstacles), (links, places, rings) = rules, log
    rows, normals = buffer(STAR_BUFFER, np.int64), quadrics[:, NORMAL:]
    done = filled = waiting = removed = 0
    for edge in edges:
        face, corner = edge // 3, edge % 3
        a, b = np.int64(faces[face, corner]), np.int64(faces[face, (corner + 1) % 3])
        if faces[face, 0] < 0 or touched[a] == MOVED or touched[b] == MOVED:
            continue
        lowest, highest = min(spans[a, 0], spans[b, 0]), max(spans[a, 1], spans[b, 1])
        if removed >= allowance or lowest < chunk[0] or highest >= chunk[1]:
            edges[waiting], waiting = edge, waiting + 1
            continue
        # An edge whose star is too large is refused until collapses beside it have thinned the star.
        at_a = gather(faces, outgoing, a, rows, 0, STAR_SIZE)
        star = Star(rows, a, b, at_a, gather(faces, outgoing, b, rows, at_a, STAR_SIZE) if at_a else 0)
        kept = size = 0
        if star.size and keeps_topology(star, boundary[a], boundary[b]):
            kept, size = list_fan(star, scratch.rows)
        if not 0 < kept <= max(_VALENCE, at_a, star.size - at_a):
            bands[face, corner] = NO_BAND
            continue

        best = place = best_place(points, quadrics, boundary, a, b)
        passed = wait = False
        for attempt in range(3):  # the best place, then each end
            if attempt:
                end = a if attempt == 1 else b
                place = row(points, end)
                if place == best or ((boundary[a] or boundary[b]) and not boundary[end]):
                    continue
                if cost_at(points, quadrics, a, b, place) > detour * cost_at(points, quadrics, a, b, best):
                    continue
            # Merging two vertices at one position changes no geometry, and clears collapsed triangles.
            in_place = place == row(points, a) and place == row(points, b)
            if not (in_place or keeps_shape(points, star, _ORIGIN, place, _SHAPE, normals)):
                continue
            fan = Fan(scratch.rows, kept, size, a, b, place)
            wait = len(obstacles.boxes) > 0 and not guarded and near_another_part(points, fan, obstacles)
            if wait:
                break
            passed = (
                tolerance == np.inf
                or within_tolerance(points, fan, forecast, start_face, tolerance, scratch.axes)
            ) and (in_place or not guarded or clear_of_others(fan, obstacles, scratch.boxes))
            if passed:
                break
        if wait:
            edges[waiting], waiting = edge, waiting + 1
            continue
        bands[face, corner] = NO_BAND
        if not passed:
            continue

        fan, ring = Fan(scratch.rows, kept, size, a, b, place), _list_ring(vertices, star, rings, filled)
        merge(points, quadrics, a, b, place)
        boundary[a] |= boundary[b]
        spans[a, 0], spans[a, 1] = lowest, highest
        _join(mesh, fan)
        for index in range(kept if guarded else 0):
            grow(obstacles.boxes, fan.rows[index, 0], place)
        if tolerance < np.inf:
            refile(forecast, fan)
        touched[a] = touched[b] = MOVED
        links[done, 0], links[done, 1], links[done, 2] = names[a], names[b], ring - filled
        places[done, 0], places[done, 1], places[done, 2] = place
        done, filled, removed = done + 1, ring, removed + size - kept
    return done, filled, waiting, removed
