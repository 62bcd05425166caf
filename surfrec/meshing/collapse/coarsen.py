"""Merging the triangles that the cells' sizes left smaller than they need be.

Cells are cubes in a few sizes, and stay small beside creases and boundaries. Collapsing edges then stretches
triangles along those, and along the direction in which the surface bends least.

The vertices are cut into zones, one to a thread. A collapse must lie wholly in one zone, so the result does
not depend on the threads. Each round cuts in other places.
"""

from typing import Any

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import buffer
from surfrec._runtime.threads import in_ranges, meanwhile
from surfrec.geometry import spatial_order
from surfrec.geometry.vectors import cross, dot, row
from surfrec.meshing.collapse.star import (
    MOST,
    NO_FORM,
    ZERO,
    best_color,
    best_place,
    gather,
    keeps_topology,
    offset,
    rim_drift,
    times,
    vanishes,
    well_shaped,
    with_plane,
)
from surfrec.meshing.history import History
from surfrec.meshing.repair.trim import on_boundary

_ZONE = 1 << 14  # vertices
# Of the cuts, after each round.
_SHIFTS = ((0.1373, 0.2191, 0.0817), (0.3119, 0.0533, 0.1747), (0.0709, 0.2903, 0.3571), (0.0, 0.0, 0.0))
_MOSTLY, _RINGS = 0.6, 3  # with this share of the vertices left, later rounds keep so near to the cuts
_FEW = 0.03  # of the vertices. A round that removes fewer leaves too few along its cuts for another
_VALENCE = 11  # a collapse may not raise the number of triangles at a vertex beyond this
_TRIES = 3  # edges of one vertex
_HOPE = 3  # times, that the best place may be cheaper than the edge's far end
_HOPELESS = 1.25  # spent by a vertex's cheapest collapse, from which one beside it prompts no second look
_PULL = 1.0  # deviations, that are worth a move of an edge's length towards evener triangles
_DRIFT = 0.3  # cells by which a boundary may move along the surface; the data places it no better
_COLOR = 7  # of 255, by which a colour may typically change
_RIM, _FIXED, _GONE = 1, 2, 4
# A vertex's columns: its deviation, and how much of the square of that is spent; how far a boundary may still
# drift there; and the least that a collapse of it would leave spent, or -1 if that is not known.
_DEVIATION, _SPENT, _DRIFT_LEFT, _CHEAPEST = range(4)


def coarsen(
    vertices: np.ndarray, faces: np.ndarray, deviations: np.ndarray, cells: np.ndarray, fixed: np.ndarray,
    colors: np.ndarray | None = None,
) -> History:  # fmt: skip
    """Collapse edges while a float32 mesh keeps to about each vertex's deviation, and keeps its colours.

    The topology is kept, and so are `fixed` vertices and the edges between them. Triangles may come to cross.
    """
    count, copying = len(vertices), meanwhile(lambda: (vertices.copy(), faces.copy()))
    boundary, stating = meanwhile(on_boundary, faces, count), meanwhile(_state_of, deviations, cells)
    first, following = np.full(count, -1, np.int32), np.empty(faces.size, np.int32)
    _chain(faces, first, following)
    state, (moved, left), (zones, stamps) = stating(), copying(), np.empty((2, count), np.int32)
    kinds = np.where(fixed, np.uint8(_FIXED), boundary().view(np.uint8))
    kinds[first < 0] = _GONE
    colors = np.empty((0, 3), np.float32) if colors is None else colors.astype(np.float32)
    mesh = (moved, left, colors, first, following, kinds, state, zones, stamps)

    def collapse(start: int, stop: int, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        links, places = np.empty((stop - start, 3), np.int32), np.empty((stop - start, 3), np.float32)
        rings = np.empty(2 * MOST * (stop - start) + 1, np.int32)
        done, filled = _collapse(order[start:stop], *mesh, links, places, rings)
        return links[:done].copy(), places[:done].copy(), rings[:filled].copy()

    # Vertices come brick by brick, so the first round takes them as they are.
    records, order = [], np.flatnonzero(kinds != _GONE).astype(np.int32)
    for shift in _SHIFTS:
        step = -(-len(order) // -(-len(order) // _ZONE))
        zones[:] = -1
        zones[order] = np.arange(len(order), dtype=np.int32) // step
        records += (made := in_ranges(collapse, len(order), order, step=step))
        share, live = sum(len(links) for links, *_ in made) / count, kinds != _GONE
        if len(made) == 1 or (share < _FEW and len(records) > len(made)):
            break
        if np.count_nonzero(live) > _MOSTLY * count:  # on a curved surface, little is left but along the cuts
            live &= state[:, _CHEAPEST] < 0
            rim = live
            for _ in range(_RINGS):
                wider = live.copy()
                in_ranges(_widen, count, left, first, following, rim, wider, step=1 << 15)
                rim, live = wider ^ live, wider
        if not len(order := np.flatnonzero(live).astype(np.int32)):
            break
        order = order.take(spatial_order(moved.take(order, axis=0) + np.array(shift, np.float32)))
    return History(vertices, records)


def _state_of(deviations: np.ndarray, cells: np.ndarray) -> np.ndarray:
    state = np.empty((len(cells), 4), np.float32)
    _fill_state(deviations, cells, state)
    return state


@native
def _fill_state(deviations: np.ndarray, cells: np.ndarray, state: np.ndarray) -> None:
    for i in range(len(state)):
        state[i, _DEVIATION], state[i, _SPENT], state[i, _CHEAPEST] = deviations[i], 0, -1
        state[i, _DRIFT_LEFT] = _DRIFT * cells[i]


@native
def _chain(faces: np.ndarray, first: np.ndarray, following: np.ndarray) -> None:
    """Chain each vertex's corners, numbered `3 * face + corner`."""
    for corner in range(len(following)):
        vertex = np.uint32(faces.flat[corner])
        following[corner], first[vertex] = first[vertex], corner


@native
def _widen(
    start: int, stop: int, faces: np.ndarray, first: np.ndarray, following: np.ndarray, rim: np.ndarray,
    wider: np.ndarray,
) -> None:  # fmt: skip
    """Mark the neighbours of the vertices of a mask."""
    for vertex in range(start, stop):
        corner = first[vertex] if rim[vertex] else -1
        while corner >= 0:
            face, corner = np.uint32(corner) // np.uint32(3), following[np.uint32(corner)]
            if faces[face, 0] >= 0:
                wider[faces[face, 0]] = wider[faces[face, 1]] = wider[faces[face, 2]] = True


@inlined
def _in_zone(star: Any, start: int, stop: int, zones: np.ndarray, zone: int) -> bool:
    inside = True
    for i in range(start, stop):
        inside &= (zones[np.uint64(star[4 * i + 2])] == zone) & (zones[np.uint64(star[4 * i + 3])] == zone)
    return inside


@inlined
def _rank(
    mesh: Any, star: Any, own: int, a: int, turn: int, ends: Any, scores: Any
) -> tuple[int, float, bool]:
    """List the `ends` that a could merge with, and their `scores`.

    Returns their count, the least that any would leave spent, and whether some have moved in this turn.
    """
    vertices, kinds, state, stamps = mesh
    origin, form, area, reach = row(vertices, a), NO_FORM, 1e-60, 1e-60
    for i in range(own):
        p, q = offset(vertices, star[4 * i + 2], origin), offset(vertices, star[4 * i + 3], origin)
        normal = cross(p, q)
        length = np.sqrt(dot(normal, normal)) + 1e-60
        form, area, reach = with_plane(form, normal, 1 / length), area + length, reach + dot(p, p)
    count, least, waiting = 0, np.inf, False
    scale, stretch = 1 / (_HOPE * area * np.float64(state[a, _DEVIATION]) ** 2), own / reach
    for i in range(2 * own if kinds[a] else own):
        b = star[4 * i + 2] if i < own else star[4 * (i - own) + 3]
        if kinds[b] == _FIXED or kinds[a] > kinds[b]:
            continue
        edge = offset(vertices, b, origin)
        spent = max(state[a, _SPENT], state[b, _SPENT]) + dot(edge, times(form, edge)) * scale
        least, waiting = min(least, spent), waiting or stamps[b] == turn
        if spent <= 1 and stamps[b] != turn:
            ends[count], scores[count], count = b, spent + dot(edge, edge) * stretch, count + 1
    return count, least, waiting


@inlined
def _merge(
    faces: np.ndarray, first: np.ndarray, following: np.ndarray, zones: np.ndarray, star: Any, own: int,
    size: int, a: int, b: int, rings: np.ndarray, filled: int,
) -> int:  # fmt: skip
    """Give a's triangles to b, and append the star's other vertices to `rings`. Returns their new end.

    The listed vertices are marked by taking them out of their zone.
    """
    for i in range(size):
        face = star[4 * i]
        for column in range(2, 4):
            vertex = star[4 * i + column]
            rings[filled] = vertex
            filled += (zones[vertex] >= 0) & (vertex != a) & (vertex != b)
            zones[vertex] = -1
        if vanishes(star, i, a, b):
            faces[face, 0] = -1
        elif i < own:
            corner = 0 if faces[face, 0] == a else 1 if faces[face, 1] == a else 2
            faces[face, corner], following[3 * face + corner], first[b] = b, first[b], 3 * face + corner
    return filled


@native
def _collapse(
    members: np.ndarray, vertices: np.ndarray, faces: np.ndarray, colors: np.ndarray, first: np.ndarray,
    following: np.ndarray, kinds: np.ndarray, state: np.ndarray, zones: np.ndarray, stamps: np.ndarray,
    links: np.ndarray, places: np.ndarray, rings: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Sweep a zone until nothing is left to collapse. Returns how much of the `History` record was filled."""
    star, ends, scores = buffer(16, np.int64), buffer(4, np.int64), buffer(4, np.float64)
    zone, count, done, filled, turn, before = zones[members[0]], len(members), 0, 0, 0, -1
    for a in members:
        stamps[a] = -1
    while done > before:
        before, kept, turn = done, 0, turn + 1
        for slot in range(count):
            a = np.int64(members[slot])
            members[kept], kept = a, kept + 1
            if state[a, _CHEAPEST] > 1 or kinds[a] == _FIXED or stamps[a] == turn:
                continue
            own = gather(faces, first, following, a, star, 0)
            if not (own and _in_zone(star, 0, own, zones, zone)):
                continue
            choices, least, waiting = _rank(
                (vertices, kinds, state, stamps), star, own, a, turn, ends, scores
            )
            if least > 1:
                state[a, _CHEAPEST] = least
                continue
            least = np.inf
            for _ in range(min(choices, _TRIES)):
                best = 0
                for choice in range(1, choices):
                    best = choice if scores[choice] < scores[best] else best
                b, scores[best] = ends[best], np.inf
                size = gather(faces, first, following, b, star, own)
                if size and not _in_zone(star, own, size, zones, zone):
                    waiting = True
                    continue
                if not size or size - 4 > max(_VALENCE, own, size - own):
                    continue
                deviation = np.float64(min(state[a, _DEVIATION], state[b, _DEVIATION]))
                place, cost = best_place(vertices, star, own, size, a, b, kinds[b] == _RIM, _PULL * deviation)
                cost, color = cost / (deviation * deviation), ZERO
                if len(colors) and cost <= 1:
                    color, variance = best_color(vertices, colors, star, size, a, place)
                    cost = max(cost, variance / (_COLOR * _COLOR))
                spent = max(state[a, _SPENT], state[b, _SPENT]) + max(cost, 0.0)
                if not spent <= 1:
                    least = min(least, spent)
                    continue
                if not keeps_topology(star, own, size, a, b, kinds[a] == _RIM):
                    continue
                if not well_shaped(vertices, star, size, a, b, place):
                    continue
                if kinds[a] == _RIM:
                    other, drift = rim_drift(vertices, star, own, a, b)
                    if drift > state[a, _DRIFT_LEFT]:
                        continue
                    for end in (b, other):
                        state[end, _DRIFT_LEFT] = min(
                            state[end, _DRIFT_LEFT], state[a, _DRIFT_LEFT] - drift / 2
                        )
                for axis in range(3):
                    if kinds[b] != _RIM:
                        vertices[b, axis] = vertices[a, axis] + place[axis]
                    places[done, axis] = vertices[b, axis]
                    if len(colors):
                        colors[b, axis] = color[axis]
                ring = _merge(faces, first, following, zones, star, own, size, a, b, rings, filled)
                zones[a] = zones[b] = zone
                for at in range(filled, ring):
                    zones[rings[at]], cheapest = zone, state[rings[at], _CHEAPEST]
                    state[rings[at], _CHEAPEST] = cheapest if _HOPELESS < cheapest < np.inf else -1
                links[done, 0], links[done, 1], links[done, 2] = b, a, ring - filled
                state[b, _DEVIATION], state[b, _SPENT], state[b, _CHEAPEST] = deviation, spent, -1
                kinds[a], stamps[b], kept, done, filled = _GONE, turn, kept - 1, done + 1, ring
                break
            state[a, _CHEAPEST] = -1 if waiting else least
        count = kept
    return done, filled
