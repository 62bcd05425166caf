"""Carrying faces on where the scanner did not see them, as down a bore.

The mesh is a smooth guess there, and sags. The primitives that the points show are the better guess, so the
mesh is drawn onto them. Every later step can then hold the solid to the mesh.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import factorized

from surfrec.cad.regions import FREE, SMOOTH, Regions, shared_borders
from surfrec.cad.scene import grouped
from surfrec.cad.surfaces.kinds import CYLINDER
from surfrec.cad.surfaces.meeting import Meeting
from surfrec.cad.surfaces.primitives import Primitive
from surfrec.check._intersections import self_intersections
from surfrec.geometry.rows import dot, unit

_SAGGING, _OFF = 0.5, 0.1  # of `Scene.leeway`: how far off its face a zone reaches, and where it ends
_OWN_FACE = 2.0  # the same, for a guess that stays off. A nearer one is a lump, as the mesh grows in a cusp
_RINGS = 3  # of triangles, that a zone may reach into what was seen
_SAGGED = 0.8  # of its radius: a wall nearer to its axis is placed by its normals
_SWEEPS, _STIFFNESS = 30, 2.0  # of smoothing along the faces, which undoes the folds of a projection
_FACING = 0.5  # the cosine between a triangle and a primitive that it lies on
_ASTRAY = 0.05  # the share of a zone's area that may not lie so. The cap over a blind hole has more
_GROWTH = 2.0  # of its area. Faces that meet only far away leave out one that was never seen


def draw_unseen_onto_faces(regions: Regions) -> None:
    """Each zone of the mesh is moved whole or, if its faces cannot take it, not at all."""
    _join_halves(regions)
    scene, guide, before = regions.scene, regions.scene.guide, regions.labels.copy()
    regions.give_away(guessed := _guessed_pieces(regions))
    if len(guessed):
        _join_halves(regions)
    gaps, unseen = _gaps(regions)
    if not (unseen.any() or len(guessed)):
        return
    count, vertices = len(gaps), guide.vertices.copy()
    links = csr_array((np.ones(len(guide.tails)), (guide.tails, guide.heads)), (count, count))
    near = np.unique(guide.faces[guide.around(guide.fans(np.flatnonzero(unseen)), _RINGS)])
    loose = near[gaps[near] > _OFF * scene.leeway]
    pieces, piece = connected_components(links[loose][:, loose], directed=False)
    sagging = np.unique(piece[(unseen & (gaps > _SAGGING * scene.leeway))[loose]])
    zones = grouped(piece, pieces)
    for zone in (loose[zones[number]] for number in sagging):
        places, triangles = vertices[zone], guide.fans(zone)
        _relax(regions, zone, links[zone], vertices)
        if not _lies_flat(regions, triangles, vertices) or _pierces(regions, triangles, vertices):
            vertices[zone] = places
    # A guess that is still off its new faces was a face of its own.
    stuck = (vertices == guide.vertices).all(axis=1) & (regions.vertex_gaps() > _OWN_FACE * scene.leeway)
    piece = guide.pieces(np.bincount(guessed, minlength=len(before)))[0][guessed]
    failed = guessed[np.isin(piece, piece[stuck[guide.faces[guessed]].any(axis=1)])]
    regions.labels[failed] = before[failed]
    if not np.array_equal(vertices, guide.vertices):
        regions.scene = scene.moved(vertices)


def _guessed_pieces(regions: Regions) -> np.ndarray:
    """The triangles of the mostly unseen pieces whose points lie on the faces beside them."""
    scene, guide, labels = regions.scene, regions.scene.guide, regions.labels
    piece, count = guide.pieces(labels)
    found = [np.empty(0, np.int64)]
    needed: set[int] = set()  # primitives that have taken the points of a piece
    pieces = zip(grouped(piece, count), grouped(piece[scene.under], count), strict=True)
    for triangles, points in sorted(pieces, key=lambda pair: np.count_nonzero(scene.measured[pair[1]])):
        seen = points[scene.measured[points]]
        if labels[triangles[0]] not in needed and 2 * len(seen) < len(points):
            beside = np.setdiff1d(regions.beside(triangles), labels[triangles[0]])
            misses = regions.misses(beside, seen) > scene.tolerance + scene.gaps[seen]
            if np.count_nonzero(misses) <= _ASTRAY * len(seen):
                found.append(triangles)
                needed.update(one for one in beside.tolist() if _holds_most(regions, one, seen))
    return np.concatenate(found)


def _holds_most(regions: Regions, label: int, points: np.ndarray) -> bool:
    held = regions.misses([label], points) < regions.scene.tolerance
    return bool(2 * np.count_nonzero(held) > len(points))


def _join_halves(regions: Regions) -> None:
    """Make one face of neighbours that are one surface, as the two ends of a bore are once they meet."""
    scene, members = regions.scene, regions.members()
    into = np.append(np.arange(len(members)), FREE).astype(np.int32)
    for a, b, _ in shared_borders(scene.guide, regions.labels):
        if a >= 0 and len(members[a]) and len(members[b]):
            first, second = (regions.primitives[one].offsets(scene.points[members[b]]) for one in (a, b))
            if abs(first[0] - second[0]).max() < scene.gap and dot(first[1], second[1]).min() > SMOOTH:
                into[into == into[b]] = into[a]
    regions.labels = into[regions.labels]


def _gaps(regions: Regions) -> tuple[np.ndarray, np.ndarray]:
    """The gaps of the vertices that may move, and which of those are far from all measured points.

    A vertex is held by an open boundary, by a free triangle, or by a near point that is on no face.
    """
    scene, guide, gaps = regions.scene, regions.scene.guide, regions.vertex_gaps()
    gaps[guide.faces[regions.labels < 0]] = gaps[guide.tails[guide.twins < 0]] = 0
    off = np.flatnonzero(gaps > _OFF * scene.leeway)
    nearest, distances = scene.tree.nearest(guide.vertices[off].astype(np.float32), 1)
    unexplained, unseen = scene.measured.copy(), np.zeros(len(gaps), bool)
    unseen[off] = (distances > scene.leeway) | ~scene.measured[nearest[:, 0]]
    for own in regions.members() if unseen.any() else ():
        unexplained[own] = False
    gaps[off[unexplained[nearest[:, 0]] & (distances < np.minimum(gaps[off], scene.leeway))]] = 0
    return gaps, unseen


def _relax(regions: Regions, zone: np.ndarray, links: csr_array, vertices: np.ndarray) -> None:
    """Put some vertices on their faces, and even them out. Those on a border keep to it."""
    guide = regions.scene.guide
    faces, labels = guide.faces[own := guide.fans(zone)], regions.labels[own]
    entries = np.ones(faces.size), (faces.ravel(), np.arange(faces.size) // 3)
    fans = csr_array(entries, (len(vertices), len(faces)))[zone]
    groups: dict[frozenset[int], list[int]] = {}
    for row, fan in enumerate(np.split(labels[fans.indices], fans.indptr[1:-1])):
        groups.setdefault(frozenset(fan.tolist()), []).append(row)
    meetings = [Meeting.of(regions.primitives[label] for label in sorted(sides)) for sides in groups]
    laplacian = diags_array(links.sum(axis=1)) - links[:, zone]
    smoothed = factorized((eye_array(len(zone)) + _STIFFNESS * laplacian).tocsc())
    places, vertices[zone] = vertices[zone], 0
    rim, normals = links @ vertices, smoothed(fans @ guide.normals[own])
    for meeting, rows in zip(meetings, groups.values(), strict=True):
        for wall in (one for one in meeting.rigid if one.kind == CYLINDER):
            places[rows] = _unsagged(wall, places[rows], normals[rows])
    for _ in range(_SWEEPS):
        places = smoothed(places + _STIFFNESS * rim)
        for meeting, rows in zip(meetings, groups.values(), strict=True):
            places[rows] = meeting.nearest(places[rows], guide.cell)
    vertices[zone] = places


def _unsagged(wall: Primitive, places: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """A wall that has sagged past its axis is nearest to the wrong side, but still faces the right way."""
    feet = wall.origin + np.outer((places - wall.origin) @ wall.axis, wall.axis)
    out = wall.sense * unit(normals - np.outer(normals @ wall.axis, wall.axis))
    sagged = dot(out, places - feet) < _SAGGED * wall.radius
    return np.where(sagged[:, None], feet + wall.radius * out, places)


def _lies_flat(regions: Regions, triangles: np.ndarray, vertices: np.ndarray) -> bool:
    """Whether some moved triangles lie on their faces. Those at the zone's rim may be a step."""
    guide = regions.scene.guide
    a, b, c = vertices[guide.faces[triangles].T]
    halved, centres, labels = np.cross(b - a, c - a) / 2, (a + b + c) / 3, regions.labels[triangles]
    areas, astray = np.linalg.norm(halved, axis=1), np.zeros(len(labels), bool)
    for label in np.unique(labels).tolist():
        own = labels == label
        gaps, normals = regions.primitives[label].offsets(centres[own])
        astray[own] = (dot(normals, halved[own]) < _FACING * areas[own]) | (abs(gaps) > regions.scene.leeway)
    corners = guide.faces[triangles]
    astray &= (vertices[corners] != guide.vertices[corners]).any(axis=2).all(axis=1)
    return bool(areas @ astray / _ASTRAY < areas.sum() < _GROWTH * guide.areas[triangles].sum())


def _pierces(regions: Regions, triangles: np.ndarray, vertices: np.ndarray) -> bool:
    """Whether some moved triangles now meet a face that none of them is on."""
    guide, labels = regions.scene.guide, regions.labels
    corners = vertices[guide.faces[triangles].ravel()]
    near = (guide.centres > corners.min(axis=0) - guide.cell) & (
        guide.centres < corners.max(axis=0) + guide.cell
    )
    others = guide.faces[near.all(axis=1) & ~np.isin(labels, labels[guide.around(triangles, 2)])]
    met = self_intersections(vertices, np.vstack([others, guide.faces[triangles]]))[: len(others)]
    return bool((met & ~self_intersections(vertices, others)).any())
