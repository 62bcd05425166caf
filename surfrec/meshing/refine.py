"""The steps from raw triangles to a finished mesh."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.progress import progress
from surfrec._runtime.threads import meanwhile
from surfrec.check import label_parts
from surfrec.geometry import PointTree
from surfrec.geometry.rows import taken
from surfrec.geometry.search.triangles import TriangleTree
from surfrec.geometry.sort import distinct
from surfrec.meshing.attributes.colors import mixed_colors
from surfrec.meshing.collapse.coarsen import budgets_of, coarsen, coarsen_within
from surfrec.meshing.contour.brick import Piece
from surfrec.meshing.features.sharpen import sharpen
from surfrec.meshing.finish import FEWEST_SUPPORTERS, Refined, Repairs, nearest_inputs, select, unsupported
from surfrec.meshing.history import History
from surfrec.meshing.inputs import InputPoints
from surfrec.meshing.repair.fair import RIM, at_seams, fair_caps, has_caps, over_seams
from surfrec.meshing.repair.handles import without_small_handles
from surfrec.meshing.repair.untangle import untangle
from surfrec.meshing.surfels import SampleSearch, Surfels

_WIDEST = 12  # in the search for handles, a k-NN radius counts as at most this many cells, to bound the work
_MANY_POINTS = 500  # a piece with so many is kept without a search for their samples
_INVENTED = 0.02  # a cap's triangles may deviate by this share of their distance from the data


class Style(NamedTuple):
    """How a mesh is to be finished.

    Attributes:
        closed: whether the surface is closed, and so has caps over the holes in its data.
        noise: the samples' standard deviation, in the frame; or None to leave creases round.
        lean: whether triangles are merged as far as the deviation allows.
        textured: whether they are merged whatever their colours.
    """

    closed: bool
    noise: float | None
    lean: bool
    textured: bool = False


def refine(
    piece: Piece, surfels: Surfels, inputs: InputPoints, measured: np.ndarray, style: Style,
    used: int | None = None, search: PointTree | None = None,
) -> Refined:  # fmt: skip
    """Shape the mesh, cut small handles, measure the points' distances from it, and drop unsupported pieces.

    `measured` is (k, 3) float32. Only its first `used` points support a piece; the rest were dropped from the
    fit. Vertices on a seam stay, and so do their caps and pieces. `search` is the tree of `inputs`, if built.
    """
    samples, search = SampleSearch(surfels), search or PointTree(inputs.points)
    if inputs.points is surfels.points:
        samples.tree = search
    before = piece.vertices.copy()
    by_color = style.lean and not style.textured
    nearest_before = nearest_inputs(before, inputs if by_color else inputs._replace(colors=None), search)
    attached = _spanned(before, samples, nearest_before) if style.closed else nearest_before
    piece, attached = _shaped(piece, samples, inputs, attached, style)
    history, unfinished = _coarsened(piece, inputs, attached, style)
    del attached
    tree, kept, crossed = untangle(history, piece.vertices, piece.anchors, piece.faces, piece.seams >= 0)
    left = np.flatnonzero(kept)
    counting = meanwhile(np.bincount, history.roots)
    cells, seams, old = taken(piece.cells, left), taken(piece.seams, left), left[left < len(before)]
    known = (taken(rows, old) for rows in (before, *nearest_before[:2]))
    near, gaps = _nearest_again(tree.vertices, inputs, search, *known)
    colors = None if inputs.colors is None else mixed_colors(tree.vertices, search, inputs.colors)
    merged = taken(counting(), left)
    unfinished = [None if rows is None else rows[left] for rows in unfinished]
    del piece, history, before, nearest_before, left, old

    progress("measuring")
    radii = np.minimum(taken(inputs.knn_radius, near), np.float32(_WIDEST) * cells)
    cutting = meanwhile(_parts_and_handles, tree, radii, samples)
    distances, nearest = tree.nearest(measured)  # most meshes have no handle to cut, and stay as they are
    parts, (vertices, faces, parents, handles) = cutting()
    if handles:
        cells, merged, near, gaps, colors = _with_added(parents, cells, merged, near, gaps, colors)
        unfinished = _with_added(parents, *unfinished)
        seams = np.append(seams, np.full(len(parents), -1))
        tree, _, crossed = untangle(History(vertices, []), vertices, vertices.copy(), faces, seams >= 0)
        (distances, nearest), parts = tree.nearest(measured), label_parts(tree.faces, len(tree.vertices))

    own, repairs = (cells, seams, merged, near, gaps, colors, *unfinished), Repairs(0, handles, crossed)
    corners = _corners(tree.faces, nearest, seams >= 0)
    mesh = Refined._make((tree.vertices, tree.faces, *own, distances, corners, repairs))
    part, count = parts
    if count == 1:
        return mesh
    supporters = np.bincount(nearby := taken(part, mesh.nearest_vertex[:used]), minlength=count)
    if style.closed:  # in an open scan, a few samples may be all that was seen of a far wall
        supporters = _merged_once(supporters, part, nearby, measured[:used], tree, samples)
    return _without_unsupported(mesh, part, supporters, measured)


def leaner(
    vertices: np.ndarray, anchors: np.ndarray, faces: np.ndarray, deviations: np.ndarray | None,
    cells: np.ndarray, colors: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """The vertices and faces of a mesh with no seams, untangled, and coarsened if it has `deviations`.

    The arrays are as in `Piece` and `coarsen`.
    """
    fixed, history = np.zeros(len(vertices), bool), History(vertices, [])
    if deviations is not None:
        history = coarsen(vertices, faces, deviations, cells, fixed, colors)
    tree = untangle(history, vertices, anchors, faces, fixed).tree
    return tree.vertices, tree.faces


def _spanned(vertices: np.ndarray, samples: SampleSearch, nearest: Sequence[Any]) -> Sequence[Any]:
    """`nearest`, with no gap where samples were added between the input points: those places are no holes."""
    near, gaps, colors = nearest
    if gaps.max() > 1:
        far = np.flatnonzero(gaps > RIM)
        sample, distances = samples.tree.nearest(vertices[far], 1)
        gaps, own = gaps.copy(), distances / samples.surfels.knn_radius[sample[:, 0]]
        gaps[far] = np.where(own < gaps[far] / 2, own, gaps[far])
    return near, gaps, colors


def _shaped(
    piece: Piece, samples: SampleSearch, inputs: InputPoints, nearest: Sequence[Any], style: Style
) -> tuple[Piece, Sequence[Any]]:
    """Smooth caps and sharpen creases. `nearest` is what `nearest_inputs` gives, and is kept up to date."""
    near, gaps, _ = nearest
    if style.closed and has_caps(gaps):
        on_seam = piece.seams >= 0
        own = gaps * ~(at_seams(piece.faces, gaps, on_seam) | on_seam)
        fair_caps(piece.vertices, piece.faces, own, piece.cells, taken(inputs.points, near))
    if style.noise is None or inputs.creased is None or not inputs.creased.any():
        return piece, nearest
    piece, parents = sharpen(piece, taken(inputs.creased, near) & (gaps < 1), samples, style.noise)
    return piece, _with_added(parents, *nearest)


def _coarsened(
    piece: Piece, inputs: InputPoints, nearest: Sequence[Any], style: Style
) -> tuple[History, list[Any]]:
    """The collapses that the style asks for, and the `budgets` and `pending` of `Refined`."""
    if not style.lean:
        return History(piece.vertices, []), [None, None]
    near, gaps, colors = nearest
    deviations, fixed = taken(inputs.deviations, near), piece.seams >= 0
    if style.closed:
        cap = np.flatnonzero(gaps > 1)
        invented = np.float32(_INVENTED) * (gaps[cap] - 1) * inputs.knn_radius[near[cap]]
        deviations[cap] = np.maximum(deviations[cap], invented)
    if style.closed and fixed.any():  # holes that cross a seam are smoothed once the parts are joined
        fixed[piece.faces[over_seams(piece.faces, gaps * (gaps > 1), fixed)]] = True
    budgets = budgets_of(deviations, piece.cells)
    history = coarsen_within(piece.vertices, piece.faces, budgets, fixed, colors)
    if not fixed.any():
        return history, [None, None]
    return history, [budgets, fixed | (history.roots != np.arange(len(fixed)))]


def _parts_and_handles(
    tree: TriangleTree, radii: np.ndarray, samples: SampleSearch
) -> tuple[tuple[np.ndarray, int], Any]:
    """What `label_parts` and `without_small_handles` give."""
    parts = label_parts(tree.faces, len(tree.vertices))
    return parts, without_small_handles(tree.vertices, tree.faces, radii, samples, parts[1])


def _corners(faces: np.ndarray, chosen: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """One vertex of each of the (k,) `chosen` faces: one in the (n,) mask `preferred`, if it has any."""
    if not preferred.any():
        return taken(np.ascontiguousarray(faces[:, 0]), chosen)
    return faces[chosen, preferred[faces[chosen]].argmax(axis=1)]


def _nearest_again(
    vertices: np.ndarray, inputs: InputPoints, search: PointTree, before: np.ndarray, near: np.ndarray,
    gaps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Update `near` and `gaps` for the vertices that were added, or have moved from their places `before`."""
    changed = vertices[: len(before)] != before
    moved = np.r_[np.flatnonzero(changed[:, 0] | changed[:, 1] | changed[:, 2]), len(before) : len(vertices)]
    near, gaps = np.resize(near, len(vertices)), np.resize(gaps, len(vertices))
    near[moved], gaps[moved], _ = nearest_inputs(
        vertices.take(moved, axis=0), inputs._replace(colors=None), search
    )
    return near, gaps


def _with_added(parents: np.ndarray, *columns: Any) -> list[Any]:
    """Per-vertex `columns` with rows for k added vertices, copied from their (k,) `parents`."""
    return [None if column is None else np.concatenate([column, column[parents]]) for column in columns]


def _merged_once(
    supporters: np.ndarray, part: np.ndarray, piece: np.ndarray, points: np.ndarray, tree: TriangleTree,
    samples: SampleSearch,
) -> np.ndarray:  # fmt: skip
    """The (p,) `supporters` of the pieces, with samples in place of points on the small ones.

    Noisy points that were merged say no more than their sample. `part` is (n,), each vertex's piece, and
    `piece` is (k,), the nearest to each of the (k, 3) `points`.
    """
    small = (supporters >= FEWEST_SUPPORTERS) & (supporters < min(_MANY_POINTS, supporters.max()))
    if small.any():
        near = samples.surfels.points[distinct(samples.tree.nearest(points[small[piece]], 1)[0])]
        owners = part[tree.faces[tree.nearest(near)[1], 0]]
        supporters[small] = np.bincount(owners, minlength=len(small))[small]
    return supporters


def _without_unsupported(
    mesh: Refined, part: np.ndarray, supporters: np.ndarray, measured: np.ndarray
) -> Refined:
    """Drop the pieces that too few points support. `part` is (n,), the piece of each vertex."""
    dropped = unsupported(supporters, np.bincount(part, mesh.merged))
    dropped[part[mesh.seams >= 0]] = False
    keep = ~dropped[part]
    vertices, faces = mesh.vertices.compress(keep, axis=0), select(mesh.faces, keep)
    orphans, distances = np.flatnonzero(~keep[mesh.nearest_vertex]), mesh.distances
    nearest_vertex = (np.cumsum(keep, dtype=np.int32) - 1)[mesh.nearest_vertex]
    if len(orphans):
        distances[orphans], nearest = TriangleTree(vertices, faces).nearest(measured[orphans])
        nearest_vertex[orphans] = faces[nearest, 0]
    columns = (None if column is None else column[keep] for column in mesh[2:10])
    repairs = mesh.repairs._replace(fragments=int(np.count_nonzero(dropped)))
    return Refined._make((vertices, faces, *columns, distances, nearest_vertex, repairs))
