"""Flattening the lumps that a fit can grow on a spike or a feather edge, where no point supports them."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from surfrec.geometry import PointTree
from surfrec.geometry.rows import cross, unit

_NEIGHBOURS, _FAR = 16, 0.8  # k-NN radii. Even random points leave such a gap once in 30,000 places
_NECK = 2  # rings of vertices between the last that are far from the points, and the surface
_SWOLLEN = 1.8  # a lump's area over that which its rim spans. A half ball has 2, and a cap over a hole 1
_FALLEN, _LIFT = 1e-4, 0.05  # of a usual triangle: an area that is none; a side, by which it is drawn back
_ISLAND, _MOST_VERTICES = 12, 3000


def far_from(points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """The vertices that are farther from every point than the sampling there explains."""
    tree = PointTree(points.astype(np.float32))
    nearest, gaps = tree.nearest(vertices.astype(np.float32), 1)
    return gaps > _FAR * tree.nearest(tree.points[nearest[:, 0]], min(_NEIGHBOURS, len(points)))[1]


def without_lumps(
    vertices: np.ndarray, faces: np.ndarray, unseen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices, with each swollen disc of `unseen` ones drawn flat over its rim; and the rest."""
    if not unseen.any():
        return vertices, unseen
    loose = unseen.copy()
    for _ in range(_NECK):
        loose[faces[loose[faces].any(axis=1)]] = True
    tails, heads, count = faces.ravel(), faces[:, [1, 2, 0]].ravel(), len(vertices)
    links = coo_array((np.ones(len(tails)), (tails, heads)), (count, count)).tocsr()
    rest = np.flatnonzero(~loose)
    island = connected_components(links[rest][:, rest], directed=False)[1]
    loose[rest[np.bincount(island)[island] < _ISLAND]] = True
    near = faces[loose[faces].any(axis=1)]
    rows = np.flatnonzero(loose)
    inner = links[rows][:, rows]
    pieces, piece = connected_components(inner, directed=False)
    piece_of = np.full(count, -1)
    piece_of[rows] = piece
    owner = piece_of[near].max(axis=1)

    areas = cross(vertices, near)
    spanned = np.linalg.norm([np.bincount(owner, part, pieces) for part in areas.T], axis=0)
    sizes, degrees = np.bincount(piece), links[rows].sum(axis=1)
    # Euler's number, which is 1 for a disc. An unseen bore is a tube, and stays.
    edges = np.bincount(piece, degrees - inner.sum(axis=1) / 2)
    lump = (sizes - edges + np.bincount(owner, minlength=pieces) == 1) & (sizes < _MOST_VERTICES)
    lump &= np.bincount(owner, np.linalg.norm(areas, axis=1), pieces) > _SWOLLEN * spanned
    lump[piece[degrees != (links + links.T)[rows].astype(bool).sum(axis=1)]] = False  # open
    if not len(moved := rows[lump[piece]]):
        return vertices, unseen
    flat, unseen, around = vertices.copy(), unseen.copy(), links[moved]
    flat[moved], unseen[moved] = 0, False
    flat[moved] = spsolve((diags_array(around.sum(axis=1)) - around[:, moved]).tocsc(), around @ flat)
    # Behind a pinched neck the triangles fall onto a line, where not even facets could follow them.
    usual = np.median(np.linalg.norm(areas, axis=1))
    fallen = np.intersect1d(near[np.linalg.norm(cross(flat, near), axis=1) < _FALLEN * usual], moved)
    flat[fallen] += _LIFT * np.sqrt(usual) * unit(vertices[fallen] - flat[fallen])
    return flat, unseen
