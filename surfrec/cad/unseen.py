"""Carrying faces on where the scanner did not see them, as down a bore.

The mesh is a smooth guess there, and sags. The primitives that the points show are the better guess, so the
mesh is drawn onto them. Every later step can then hold the solid to the mesh.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import factorized

from surfrec.cad.meeting import Meeting
from surfrec.cad.regions import FREE, Regions
from surfrec.cad.scene import Skin, grouped
from surfrec.check._intersections import self_intersections
from surfrec.geometry.rows import dot

_SAGGING, _OFF = 0.5, 0.1  # of `Scene.stray`: how far off its face a zone reaches, and where it ends
_SWEEPS, _STIFFNESS = 30, 2.0  # of smoothing along the faces, which undoes the folds of a projection
_FACING = 0.5  # the cosine between a triangle and a primitive that it lies on
_ASTRAY = 0.05  # the share of a zone's area that may not lie so. The cap over a blind hole has more
_GROWTH = 2.0  # of its area. Faces that meet only far away leave out one that was never seen


def draw_unseen_onto_faces(regions: Regions) -> None:
    """Each zone of the mesh is moved whole. One that its faces cannot take is left free."""
    scene, skin, before = regions.scene, regions.scene.skin, regions.labels.copy()
    regions.give_away(guessed := _guessed_pieces(regions))
    gaps, unseen = _gaps(regions)
    count, vertices = len(gaps), skin.vertices.copy()
    links = csr_array((np.ones(len(skin.tails)), (skin.tails, skin.heads)), (count, count))
    loose = np.flatnonzero(gaps > _OFF * scene.stray)
    pieces, piece = connected_components(links[loose][:, loose], directed=False)
    sagging = np.unique(piece[(unseen & (gaps > _SAGGING * scene.stray))[loose]])
    zones = grouped(piece, pieces)
    for zone in (loose[zones[number]] for number in sagging):
        places, triangles = vertices[zone], skin.fans(zone)
        _relax(regions, zone, links[zone], vertices)
        if not _lies_flat(regions, triangles, vertices) or _pierces(skin, triangles, vertices):
            vertices[zone] = places
            regions.labels[skin.fans(zone[unseen[zone] & (gaps[zone] > scene.stray)])] = FREE
    # A guess that is still off its new faces was a face of its own.
    piece = skin.pieces(before)[0] if len(guessed) else before
    stuck = (vertices == skin.vertices).all(axis=1) & (_offsets(regions) > scene.stray)
    failed = guessed[stuck[skin.faces[guessed]].any(axis=1) | (regions.labels[guessed] == FREE)]
    regions.labels[guessed[np.isin(piece[guessed], piece[failed])]] = FREE
    if not np.array_equal(vertices, skin.vertices):
        regions.scene = scene.moved(vertices)


def _guessed_pieces(regions: Regions) -> np.ndarray:
    """The triangles of the mostly unseen free pieces whose points lie on the faces beside them."""
    scene, skin, labels = regions.scene, regions.scene.skin, regions.labels
    piece, count = skin.pieces(labels)
    found = [np.empty(0, np.int64)]
    for triangles, points in zip(grouped(piece, count), grouped(piece[scene.under], count), strict=True):
        measured = points[scene.measured[points]]
        if labels[triangles[0]] != FREE or 2 * len(measured) >= len(points):
            continue
        if len(beside := regions.beside(triangles)):
            misses = regions.misses(beside, measured) > scene.tolerance + scene.gaps[measured]
            found += [triangles] * bool(np.count_nonzero(misses) <= _ASTRAY * len(measured))
    return np.concatenate(found)


def _offsets(regions: Regions) -> np.ndarray:
    """Each vertex's distance from the farthest of its primitives."""
    skin, primitives = regions.scene.skin, regions.primitives
    gaps = np.zeros(len(skin.vertices))
    for primitive, own in zip(primitives, grouped(regions.labels, len(primitives)), strict=True):
        corners = skin.faces[own].ravel()
        gaps[corners] = np.maximum(gaps[corners], abs(primitive.offsets(skin.vertices[corners])[0]))
    return gaps


def _gaps(regions: Regions) -> tuple[np.ndarray, np.ndarray]:
    """The `_offsets` of the vertices that may move, and which of those are far from all measured points.

    A vertex is held by an open boundary, by a free triangle, or by a near point that is on no face.
    """
    scene, skin, gaps = regions.scene, regions.scene.skin, _offsets(regions)
    gaps[skin.faces[regions.labels < 0]] = gaps[skin.tails[skin.twins < 0]] = 0
    off = np.flatnonzero(gaps > _OFF * scene.stray)
    nearest, distances = scene.tree.nearest(skin.vertices[off].astype(np.float32), 1)
    unexplained, unseen = scene.measured.copy(), np.zeros(len(gaps), bool)
    for own in regions.members():
        unexplained[own] = False
    gaps[off[unexplained[nearest[:, 0]] & (distances < np.minimum(gaps[off], scene.stray))]] = 0
    unseen[off] = (distances > scene.stray) | ~scene.measured[nearest[:, 0]]
    return gaps, unseen


def _relax(regions: Regions, zone: np.ndarray, links: csr_array, vertices: np.ndarray) -> None:
    """Put some vertices on their faces, and even them out. Those on a border keep to it."""
    skin = regions.scene.skin
    faces, labels = skin.faces[own := skin.fans(zone)], regions.labels[own]
    entries = np.ones(faces.size), (faces.ravel(), np.arange(faces.size) // 3)
    fans = csr_array(entries, (len(vertices), len(faces)))[zone]
    groups: dict[frozenset[int], list[int]] = {}
    for row, fan in enumerate(np.split(labels[fans.indices], fans.indptr[1:-1])):
        groups.setdefault(frozenset(fan.tolist()), []).append(row)
    meetings = [Meeting.of(regions.primitives[label] for label in sorted(sides)) for sides in groups]
    laplacian = diags_array(links.sum(axis=1)) - links[:, zone]
    smoothed = factorized((eye_array(len(zone)) + _STIFFNESS * laplacian).tocsc())
    places, vertices[zone] = vertices[zone], 0
    rim = links @ vertices
    for _ in range(_SWEEPS):
        places = smoothed(places + _STIFFNESS * rim)
        for meeting, rows in zip(meetings, groups.values(), strict=True):
            places[rows] = meeting.nearest(places[rows], skin.cell)
    vertices[zone] = places


def _lies_flat(regions: Regions, triangles: np.ndarray, vertices: np.ndarray) -> bool:
    skin = regions.scene.skin
    a, b, c = vertices[skin.faces[triangles].T]
    halved, centres, labels = np.cross(b - a, c - a) / 2, (a + b + c) / 3, regions.labels[triangles]
    areas, astray = np.linalg.norm(halved, axis=1), np.zeros(len(labels), bool)
    for label in np.unique(labels).tolist():
        own = labels == label
        gaps, normals = regions.primitives[label].offsets(centres[own])
        astray[own] = (dot(normals, halved[own]) < _FACING * areas[own]) | (abs(gaps) > regions.scene.stray)
    return bool(areas @ astray / _ASTRAY < areas.sum() < _GROWTH * skin.areas[triangles].sum())


def _pierces(skin: Skin, triangles: np.ndarray, vertices: np.ndarray) -> bool:
    """Whether some moved triangles now meet another part of the mesh. Folds among them do a solid no harm."""
    corners = vertices[skin.faces[triangles].ravel()]
    near = (skin.centres > corners.min(axis=0) - skin.cell) & (skin.centres < corners.max(axis=0) + skin.cell)
    faces = skin.faces[others := np.setdiff1d(np.flatnonzero(near.all(axis=1)), skin.around(triangles, 2))]
    met = self_intersections(vertices, np.vstack([faces, skin.faces[triangles]]))[: len(others)]
    return bool((met & ~self_intersections(vertices, faces)).any())
