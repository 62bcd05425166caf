"""Merging triangles that are smaller than the shape of the surface needs.

Marching cubes works in cubes of a few sizes, which stay small beside creases and boundaries. Collapsing edges
then stretches triangles along those, and along the direction in which the surface bends least.

Each vertex has an error *budget*: the square of its deviation. Every collapse spends a share of that.

The vertices are cut into *zones*, and one thread sweeps each. A collapse must lie wholly in one zone, so the
result does not depend on the threads. Each round cuts the zones in other places.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import buffer
from surfrec._runtime.threads import in_ranges, meanwhile
from surfrec.geometry import spatial_order
from surfrec.geometry.halfedges import LinkedLists, on_boundary
from surfrec.geometry.vectors import cross, dot, row
from surfrec.meshing.collapse.guards import ShapeLimits, keeps_shape, keeps_topology
from surfrec.meshing.collapse.placement import (
    NO_FORM,
    ZERO,
    best_color,
    best_place,
    boundary_drift,
    times,
    with_plane,
)
from surfrec.meshing.collapse.star import STAR_BUFFER, STAR_SIZE, Star, corners_at, gather, offset, vanishes
from surfrec.meshing.history import Collapses, History

_ZONE = 1 << 14  # vertices in a zone
# After each round the mesh is shifted by one of these before it is sorted into zones, which moves the cuts.
_SHIFTS = ((0.1373, 0.2191, 0.0817), (0.3119, 0.0533, 0.1747), (0.0709, 0.2903, 0.3571), (0.0, 0.0, 0.0))
# If this share of the vertices survives a round, the next round looks only within so many rings of the cuts.
_MOSTLY, _RINGS = 0.6, 3
_FEW = 0.03  # stop once a later round removes less than this share of the vertices

_SHAPE = ShapeLimits(quality=0.22, cosine=0.6)  # that quality keeps every angle above 7 degrees
_CROWDED = STAR_SIZE // 2  # a vertex with more triangles than this is left alone
_VALENCE = 11  # a collapse may not raise the number of triangles at a vertex beyond this
_TRIES = 3  # the most edges of one vertex to try in a pass
_OPTIMISM = 3  # an edge's cost is first estimated as that of moving a onto b, divided by this
_HOPELESS = 1.25  # do not retry a vertex whose best collapse costs over this share of its budget
_PULL = 0.5  # the `pull` of `best_place`, in deviations
_DRIFT = 0.3  # cells by which a boundary may move along the surface; the data places it no better
_COLOR = 7  # the typical change of a colour, out of 255, that spends a whole budget

_INTERIOR, _BOUNDARY, _FIXED, _GONE = 0, 1, 2, 4
_DEVIATION, _SPENT, _DRIFT_LEFT, _CHEAPEST = range(4)


class _Mesh(NamedTuple):
    """A mesh of n vertices and m faces that is being coarsened. Lengths are in the frame.

    Attributes:
        vertices: (n, 3) float32.
        faces: (m, 3) int32. The first index of a removed face is -1.
        colors: (n, 3) float32 from 0 to 255, or (0, 3).
        outgoing: the half-edges that leave each vertex, some of them in removed faces.
        kinds: (n,) uint8: `_INTERIOR`, `_BOUNDARY`, `_FIXED` or `_GONE`.
        state: (n, 4) float32: the `_DEVIATION`; the share of the budget that is `_SPENT`; the `_DRIFT_LEFT`
            to a boundary there; and the share that its `_CHEAPEST` collapse would reach, or -1 if unknown.
        zones: (n,) int32, each vertex's zone in this round, or -1.
        moved_in: (n,) int32, the pass over its zone in which it last moved, or -1.
    """

    vertices: np.ndarray
    faces: np.ndarray
    colors: np.ndarray
    outgoing: LinkedLists
    kinds: np.ndarray
    state: np.ndarray
    zones: np.ndarray
    moved_in: np.ndarray


def coarsen(
    vertices: np.ndarray, faces: np.ndarray, deviations: np.ndarray, cells: np.ndarray, fixed: np.ndarray,
    colors: np.ndarray | None = None,
) -> History:  # fmt: skip
    """Collapse edges while the mesh keeps its topology, its colours and, roughly, each vertex's deviation.

    Triangles may come to cross; `untangle` mends that. The arguments are not changed.

    Args:
        vertices, faces: (n, 3) float32 and (m, 3) int32.
        deviations: (n,) float32, how far the triangles may typically be from the surface at each vertex.
        cells: (n,) float32, the side of the cell that each vertex came from.
        fixed: (n,) bool. These vertices stay, and so do the edges between them.
        colors: (n, 3) uint8, or None.
    """
    return coarsen_within(vertices, faces, budgets_of(deviations, cells), fixed, colors)


def coarsen_within(
    vertices: np.ndarray, faces: np.ndarray, state: np.ndarray, fixed: np.ndarray, colors: np.ndarray | None
) -> History:
    """`coarsen`, spending in place the `state` that `budgets_of` gave, so that a later call can go on."""
    count, copying = len(vertices), meanwhile(lambda: (vertices.copy(), faces.copy()))
    boundary = meanwhile(on_boundary, faces, count)
    outgoing = LinkedLists.of(faces.ravel(), count, descending=True)
    (moved, left), (zones, moved_in) = copying(), np.empty((2, count), np.int32)
    kinds = np.where(fixed, np.uint8(_FIXED), boundary().view(np.uint8))
    kinds[outgoing.first < 0] = _GONE
    colors = np.empty((0, 3), np.float32) if colors is None else colors.astype(np.float32)
    mesh = _Mesh(moved, left, colors, outgoing, kinds, state, zones, moved_in)

    def collapse(start: int, stop: int, order: np.ndarray) -> Collapses:
        log = Collapses.with_room(stop - start, STAR_SIZE, np.dtype(np.float32))
        return log.trimmed(*_sweep(order[start:stop], mesh, log))

    # Vertices come brick by brick, which is compact enough for the first round's zones.
    records, order = [], np.flatnonzero(kinds != _GONE).astype(np.int32)
    for shift in _SHIFTS:
        step = -(-len(order) // -(-len(order) // _ZONE))
        zones[:] = -1
        zones[order] = np.arange(len(order), dtype=np.int32) // step
        records += (made := in_ranges(collapse, len(order), order, step=step))
        share, live = sum(len(log.links) for log in made) / count, kinds != _GONE
        if len(made) == 1 or (share < _FEW and len(records) > len(made)):
            break
        if np.count_nonzero(live) > _MOSTLY * count:
            live &= state[:, _CHEAPEST] < 0  # those that could not be tried, which lie along the cuts
            front = live
            for _ in range(_RINGS):
                wider = live.copy()
                in_ranges(_widen, count, left, outgoing, front, wider, step=1 << 15)
                front, live = wider ^ live, wider
        if not len(order := np.flatnonzero(live).astype(np.int32)):
            break
        order = order.take(spatial_order(moved.take(order, axis=0) + np.array(shift, np.float32)))
    return History(vertices, records)


def budgets_of(deviations: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(n, 4) float32: the `state` of `_Mesh` before any collapse."""
    state = np.empty((len(cells), 4), np.float32)
    _fill_state(deviations, cells, state)
    return state


def reopened(state: np.ndarray) -> np.ndarray:
    """A copy of a spent `state`, in which every vertex is to be tried again."""
    state = state.copy()
    state[:, _CHEAPEST] = -1
    return state


@native
def _fill_state(deviations: np.ndarray, cells: np.ndarray, state: np.ndarray) -> None:
    for i in range(len(state)):
        state[i, _DEVIATION], state[i, _SPENT], state[i, _CHEAPEST] = deviations[i], 0, -1
        state[i, _DRIFT_LEFT] = _DRIFT * cells[i]


@native
def _widen(
    start: int, stop: int, faces: np.ndarray, outgoing: LinkedLists, mask: np.ndarray, wider: np.ndarray
) -> None:
    """Mark in `wider` the neighbours of the vertices in `mask`. Both are (n,) bool."""
    for vertex in range(start, stop):
        edge = outgoing.first[vertex] if mask[vertex] else -1
        while edge >= 0:
            face, edge = np.uint32(edge) // np.uint32(3), outgoing.following[np.uint32(edge)]
            if faces[face, 0] >= 0:
                wider[faces[face, 0]] = wider[faces[face, 1]] = wider[faces[face, 2]] = True


@inlined
def _in_zone(rows: Any, start: int, stop: int, zones: np.ndarray, zone: int) -> bool:
    """Whether all the vertices in some rows of a star are in one zone."""
    inside = True
    for i in range(start, stop):
        _, head, third = corners_at(rows, i)
        inside &= (zones[np.uint64(head)] == zone) & (zones[np.uint64(third)] == zone)
    return inside


@inlined
def _rank(mesh: _Mesh, rows: Any, at_a: int, a: int, turn: int, ends: Any, scores: Any) -> Any:
    """List the `ends` that vertex a could merge with in this pass, and their `scores`, the lowest being best.

    The first `at_a` of a star's `rows` are a's triangles. Returns the number of ends, the least share of a
    budget that any is estimated to reach, and whether a neighbour has moved in this pass and must wait.
    """
    vertices, kinds, state, moved_in = mesh.vertices, mesh.kinds, mesh.state, mesh.moved_in
    origin, form, area, reach = row(vertices, a), NO_FORM, 1e-60, 1e-60
    for i in range(at_a):
        _, head, third = corners_at(rows, i)
        p, q = offset(vertices, head, origin), offset(vertices, third, origin)
        normal = cross(p, q)
        length = np.sqrt(dot(normal, normal)) + 1e-60
        form, area, reach = with_plane(form, normal, 1 / length), area + length, reach + dot(p, p)
    count, least, waiting = 0, np.inf, False
    scale, stretch = 1 / (_OPTIMISM * area * np.float64(state[a, _DEVIATION]) ** 2), at_a / reach
    for i in range(at_a if kinds[a] == _INTERIOR else 2 * at_a):  # one boundary neighbour is no row's head
        b = corners_at(rows, i)[1] if i < at_a else corners_at(rows, i - at_a)[2]
        if kinds[b] == _FIXED or kinds[a] > kinds[b]:
            continue
        edge = offset(vertices, b, origin)
        spent = max(state[a, _SPENT], state[b, _SPENT]) + dot(edge, times(form, edge)) * scale
        least, waiting = min(least, spent), waiting or moved_in[b] == turn
        if spent <= 1 and moved_in[b] != turn:
            ends[count], scores[count], count = b, spent + dot(edge, edge) * stretch, count + 1
    return count, least, waiting


@inlined
def _merge(mesh: _Mesh, star: Star, rings: np.ndarray, filled: int) -> int:
    """Give a's triangles to b, and write the star's other vertices from `rings[filled]`. Returns their end.

    To list each vertex once, all of the star's are taken out of their zone. The caller puts them back.
    """
    faces, zones, (first, following), (rows, a, b, at_a, size) = mesh.faces, mesh.zones, mesh.outgoing, star
    for i in range(size):
        edge, (_, head, third) = np.uint32(rows[4 * i]), corners_at(rows, i)
        for vertex in (head, third):
            rings[filled] = vertex
            filled += (zones[vertex] >= 0) & (vertex != a) & (vertex != b)
            zones[vertex] = -1
        if vanishes(star, i):
            faces[edge // np.uint32(3), 0] = -1
        elif i < at_a:
            faces.flat[edge], following[edge], first[b] = b, first[b], edge
    return filled


@native
def _sweep(members: np.ndarray, mesh: _Mesh, log: Collapses) -> tuple[int, int]:
    """Pass over a zone's vertices until none can be removed. Returns the arguments of `log.trimmed`."""
    (vertices, faces, colors, outgoing, kinds, state, zones, moved_in), (links, places, rings) = mesh, log
    rows, ends, scores = buffer(STAR_BUFFER, np.int64), buffer(4, np.int64), buffer(4, np.float64)
    zone, count, done, filled, turn, before = zones[members[0]], len(members), 0, 0, 0, -1
    for a in members:
        moved_in[a] = -1
    while done > before:
        before, kept, turn = done, 0, turn + 1
        for slot in range(count):
            a = np.int64(members[slot])
            members[kept], kept = a, kept + 1
            if state[a, _CHEAPEST] > 1 or kinds[a] == _FIXED or moved_in[a] == turn:
                continue
            at_a = gather(faces, outgoing, a, rows, 0, _CROWDED)
            if not (at_a and _in_zone(rows, 0, at_a, zones, zone)):
                continue
            choices, least, waiting = _rank(mesh, rows, at_a, a, turn, ends, scores)
            if least > 1:
                state[a, _CHEAPEST] = least
                continue
            least = np.inf
            for _ in range(min(choices, _TRIES)):
                best = 0
                for choice in range(1, choices):
                    best = choice if scores[choice] < scores[best] else best
                b, scores[best] = ends[best], np.inf
                size = gather(faces, outgoing, b, rows, at_a, at_a + _CROWDED)
                if size and not _in_zone(rows, at_a, size, zones, zone):
                    waiting = True
                    continue
                valence = size - 4  # of the merged vertex, if two triangles vanish
                if not size or valence > max(_VALENCE, at_a, size - at_a):
                    continue
                star, pinned = Star(rows, a, b, at_a, size), kinds[b] == _BOUNDARY
                deviation = np.float64(min(state[a, _DEVIATION], state[b, _DEVIATION]))
                place, cost = best_place(vertices, star, pinned, _PULL * deviation)
                cost, color = cost / (deviation * deviation), ZERO
                if len(colors) and cost <= 1:
                    color, variance = best_color(vertices, colors, star, place)
                    cost = max(cost, variance / (_COLOR * _COLOR))
                spent = max(state[a, _SPENT], state[b, _SPENT]) + max(cost, 0.0)
                if not spent <= 1:
                    least = min(least, spent)
                    continue
                if kinds[a] == _INTERIOR and valence < 3:
                    continue
                if not keeps_topology(star, kinds[a] == _BOUNDARY, pinned):
                    continue
                if not keeps_shape(vertices, star, row(vertices, a), place, _SHAPE, None):
                    continue
                if kinds[a] == _BOUNDARY:
                    other, drift = boundary_drift(vertices, star)
                    if drift > state[a, _DRIFT_LEFT]:
                        continue
                    for end in (b, other):
                        state[end, _DRIFT_LEFT] = min(
                            state[end, _DRIFT_LEFT], state[a, _DRIFT_LEFT] - drift / 2
                        )
                for axis in range(3):
                    if not pinned:
                        vertices[b, axis] = vertices[a, axis] + place[axis]
                    places[done, axis] = vertices[b, axis]
                    if len(colors):
                        colors[b, axis] = color[axis]
                ring = _merge(mesh, star, rings, filled)
                zones[a] = zones[b] = zone
                for at in range(filled, ring):
                    zones[rings[at]], cheapest = zone, state[rings[at], _CHEAPEST]
                    state[rings[at], _CHEAPEST] = cheapest if _HOPELESS < cheapest < np.inf else -1
                links[done, 0], links[done, 1], links[done, 2] = b, a, ring - filled
                state[b, _DEVIATION], state[b, _SPENT], state[b, _CHEAPEST] = deviation, spent, -1
                kinds[a], moved_in[b], kept, done, filled = _GONE, turn, kept - 1, done + 1, ring
                break
            state[a, _CHEAPEST] = -1 if waiting else least
        count = kept
    return done, filled
