"""Running a mesh along creases and through corners, which a smooth field rounds off.

Vertices near a crease move onto the planes of the samples round them. An edge whose ends land on
different planes is split where those meet. Connectivity changes only by splits, so the mesh stays as
closed and manifold as it was; wherever a triangle would fold, its vertices are left as they were.
"""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.geometry import PointTree
from surfrec.geometry.halfedges import unpaired
from surfrec.geometry.rows import cross, dot, unit
from surfrec.geometry.vectors import dot as _dot
from surfrec.geometry.vectors import row
from surfrec.meshing.contour.brick import Piece
from surfrec.meshing.contour.polish import relax
from surfrec.meshing.features.wedges import CREASE, EDGE, FACE, NEIGHBOURS, UNSURE, Wedges, fit_wedges
from surfrec.meshing.repair.fair import grown, touching
from surfrec.meshing.surfels import SampleSearch

# The triangles that replace one with corners 0, 1, 2, by which of its edges 01, 12, 20 gain a vertex 3, 4, 5.
_SPLITS = {
    0b000: [(0, 1, 2)],
    0b001: [(0, 3, 2), (3, 1, 2)],
    0b010: [(1, 4, 0), (4, 2, 0)],
    0b100: [(2, 5, 1), (5, 0, 1)],
    0b011: [(3, 1, 4), (0, 3, 4), (0, 4, 2)],
    0b110: [(4, 2, 5), (1, 4, 5), (1, 5, 0)],
    0b101: [(5, 0, 3), (2, 5, 3), (2, 3, 1)],
    0b111: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
}
_RINGS = 3  # rings of vertices round a crease that are moved too, because the field still ripples there
_SQUEEZED = 0.05  # an edge along a seam must keep at least this share of its length


def sharpen(
    piece: Piece, creased: np.ndarray, samples: SampleSearch, noise: float
) -> tuple[Piece, np.ndarray]:
    """Sharpen round the vertices of the (n,) mask `creased`. `noise` is the samples', in the frame.

    Returns the mesh, and for each of the k vertices added at its end, the (k,) index of an old one beside it.
    """
    faces, on_seam = piece.faces, piece.seams >= 0
    chosen = np.zeros_like(creased)
    chosen[faces.compress(grown(faces, creased, _RINGS), axis=0)] = True
    if not chosen.any():
        return piece, np.empty(0, int)
    near, touched = chosen.copy(), touching(faces, chosen)
    near[faces.compress(touched, axis=0)] = True
    used = np.flatnonzero(near)
    local = (np.cumsum(near, dtype=np.int32) - np.int32(1)).take(faces.compress(touched, axis=0))
    original, cells, (points, normals, *_) = piece.vertices[used], piece.cells[used], samples.surfels
    around, fixed = samples.tree.nearest(original, NEIGHBOURS)[0], ~chosen[used] | on_seam[used]
    wedges = fit_wedges(original, points, normals, around, cells, noise)
    # Moving onto the planes crowds some triangles, so the vertices are evened out and moved again.
    wedges = fit_wedges(relax(wedges.places, local, fixed, 1), points, normals, around, cells, noise)
    wedges.kinds[fixed] = UNSURE
    _claim_corners(wedges, cells)
    if len(shared := np.flatnonzero(on_seam[used] & creased[used])):
        for rows, own in zip(wedges, _on_seams(piece, used[shared], samples, noise), strict=True):
            rows[shared] = own
        shared = shared[wedges.kinds[shared] != UNSURE]
        original[shared] = wedges.places[shared]
    places, triangles, ends = _without_folds(wedges, original, local, cells, on_seam[used])
    vertices, ends = np.concatenate([piece.vertices, places[len(used) :]]), used[ends]
    vertices[used] = places[: len(used)]
    number = np.r_[used, np.arange(len(near), len(vertices))].astype(np.int32)
    # Splitting only adds triangles, so the first ones take the places of those that they replace.
    faces = np.concatenate([faces, number[triangles[len(local) :]]])
    faces[np.flatnonzero(touched)] = number[triangles[: len(local)]]
    return piece.extended(vertices, faces, ends[0], piece.anchors[ends].mean(axis=0)), ends[0]


def _on_seams(piece: Piece, chosen: np.ndarray, samples: SampleSearch, noise: float) -> Wedges:
    """Wedges for the `chosen` seam vertices, from only what both sides know, so that they agree.

    An edge along a seam cannot be split, so its nearer end moves onto the crease.
    """
    anchors, cells, (points, normals, *_) = piece.anchors[chosen], piece.cells[chosen], samples.surfels
    wedges = fit_wedges(anchors, points, normals, samples.tree.nearest(anchors, NEIGHBOURS)[0], cells, noise)
    number = np.full(len(piece.vertices), -1)
    number[chosen] = np.arange(len(chosen))
    corners = number[piece.faces[touching(piece.faces, number >= 0)]]
    edges = np.c_[corners.ravel(), corners[:, [1, 2, 0]].ravel()]
    edges = unpaired(edges[(edges >= 0).all(axis=1)])
    a, b = edges[(wedges.kinds[edges] == FACE).all(axis=1)].T
    meetings, shares, sound = _meetings(wedges.places, wedges.normals, a, b, cells)
    movers = np.where(shares < 0.5, a, b)
    for edge in np.flatnonzero(sound)[np.argsort(abs(shares[sound] - 0.5))]:  # the shortest move comes last
        wedges.kinds[movers[edge]], wedges.places[movers[edge]] = EDGE, meetings[edge]
    before, after = (places[edges[:, 1]] - places[edges[:, 0]] for places in (anchors, wedges.places))
    wedges.kinds[edges[dot(before, after) <= _SQUEEZED * dot(before, before)]] = UNSURE
    return wedges


def _claim_corners(wedges: Wedges, cells: np.ndarray) -> None:
    """Of the vertices that found the same corner, the nearest moves into it."""
    gaps = np.linalg.norm(wedges.corners - wedges.places, axis=1)
    claimants = np.flatnonzero((gaps >= 0) & (wedges.kinds != UNSURE))
    if len(claimants) == 0:
        return
    claimants = claimants[np.argsort(gaps[claimants], kind="stable")]
    corners = wedges.corners[claimants]
    rivals = PointTree(corners).nearest(corners, 12)[0]
    same = np.linalg.norm(corners[rivals] - corners[:, None], axis=2) < cells[claimants, None] / 2
    winners = claimants[~(same & (rivals < np.arange(len(corners))[:, None])).any(axis=1)]
    wedges.kinds[winners], wedges.places[winners] = EDGE, wedges.corners[winners]


def _without_folds(
    wedges: Wedges, original: np.ndarray, faces: np.ndarray, cells: np.ndarray, on_seam: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move and split, leaving ever more vertices at their `original` places until no triangle folds.

    Returns the vertices, triangles and split edges, as `_split` does.
    """
    kinds = wedges.kinds.copy()
    before = unit(
        sum((wedges.normals.take(corners, axis=0) for corners in faces.T), unit(cross(original, faces)))
    )
    smallest = np.float32(1e-3) * np.minimum.reduce(cells.take(faces.T)) ** 2
    suspects = np.arange(len(faces))
    while True:
        places = np.where((kinds == UNSURE)[:, None], original, wedges.places)
        places, triangles, sources, ends = _split(
            places, wedges.normals, kinds == FACE, faces.take(suspects, axis=0), cells, on_seam
        )
        sources = suspects[sources]
        corners = faces[
            sources[dot(cross(places, triangles), before.take(sources, axis=0)) < smallest[sources]]
        ]
        corners = corners[(kinds[corners] != UNSURE).any(axis=1)]
        if len(corners) == 0 and len(suspects) == len(faces):
            return places, triangles, ends
        moved = np.linalg.norm(places[corners] - original[corners], axis=2) + (kinds[corners] != UNSURE)
        changed = np.zeros(len(kinds), bool)
        changed[corners[np.arange(len(corners)), moved.argmax(axis=1)]] = True
        kinds[changed] = UNSURE
        suspects = np.flatnonzero(touching(faces, changed)) if len(corners) else np.arange(len(faces))


def _meetings(
    places: np.ndarray, normals: np.ndarray, a: np.ndarray, b: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For k edges from vertices `a` to `b`: where the planes at their ends meet.

    Returns the (k, 3) points, the (k,) shares of the way from a to b, and whether each is a real crease.
    """
    chord, first, second = places[b] - places[a], normals[a], normals[b]
    # Each end's height over the other's plane has the same sign if the planes meet between them.
    over_first, over_second, cosine = dot(chord, first), -dot(chord, second), dot(first, second)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = over_second / (over_first + over_second)
        lift = (first + second) * (-t * over_first / (1 + cosine))[:, None]
        sound = (t > 0.02) & (t < 0.98) & (dot(lift, lift) < 1.5 * np.maximum(cells[a], cells[b]) ** 2)
        return places[a] + t[:, None] * chord + lift, t, sound & (cosine < CREASE)


def _split(
    places: np.ndarray,
    normals: np.ndarray,
    on_face: np.ndarray,
    faces: np.ndarray,
    cells: np.ndarray,
    on_seam: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Split the k edges that cross a crease.

    Returns the (n + k, 3) vertices, the (t, 3) triangles, the (t,) face that each came from, and the (2, k)
    ends of the split edges.
    """
    sides = np.empty(faces.shape, bool)
    in_ranges(_crossing, len(faces), faces, normals, on_face, on_seam, sides, step=1 << 15)
    crossed = sides[:, 0] | sides[:, 1] | sides[:, 2]
    whole, cut = np.flatnonzero(~crossed), np.flatnonzero(crossed)
    tails, heads, crossing = faces[cut].ravel(), faces[cut][:, [1, 2, 0]].ravel(), sides[cut].ravel()
    ends = np.sort(np.c_[tails[crossing], heads[crossing]].astype(np.int64), axis=1)
    edges, edge_of = np.unique(ends[:, 0] << 32 | ends[:, 1], return_inverse=True)
    a, b = edges >> 32, edges & 0xFFFFFFFF
    added, _, sound = _meetings(places, normals, a, b, cells)
    middles = np.full(len(tails), -1, np.int32)
    middles[crossing] = np.where(sound, len(places) + np.cumsum(sound) - 1, -1)[edge_of]
    six = np.c_[faces[cut], middles.reshape(-1, 3)]
    pattern = (six[:, 3] >= 0) + 2 * (six[:, 4] >= 0) + 4 * (six[:, 5] >= 0)
    triangles, sources = [faces.take(whole, axis=0)], [whole]
    for bits, pieces in _SPLITS.items():
        chosen = np.flatnonzero(pattern == bits)
        triangles.append(six[chosen][:, pieces].reshape(-1, 3))
        sources.append(np.repeat(cut[chosen], len(pieces)))
    places = np.concatenate([places, added[sound]])
    return places, np.concatenate(triangles), np.concatenate(sources), np.array([a[sound], b[sound]])


@native
def _crossing(
    start: int, stop: int, faces: np.ndarray, normals: np.ndarray, on_face: np.ndarray, on_seam: np.ndarray,
    crossing: np.ndarray,
) -> None:  # fmt: skip
    """Whether each side of a face joins two planes, and may be split."""
    for face in range(start, stop):
        for side in range(3):
            a, b = np.uint32(faces[face, side]), np.uint32(faces[face, (side + 1) % 3])
            apart = _dot(row(normals, a), row(normals, b)) < CREASE
            crossing[face, side] = apart & on_face[a] & on_face[b] & ~(on_seam[a] & on_seam[b])
