"""Where an open surface ends: at the edge of the area that its samples cover."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec.geometry.search.balls import Balls
from surfrec.meshing.contour.brick import Piece
from surfrec.meshing.repair.fair import regions
from surfrec.meshing.surfels import Surfels

BEYOND = 0.004
"""The surface is not followed where the coverage is below this."""

COVER_CELLS = 3
"""A sample's area is spread over at least this many cells."""

_EDGE = 0.55  # samples at the edge stand for half a spacing beyond themselves, so a little over 1/2
_BRIDGED = 6  # k-NN radii, at most
_PINHOLE = 0.12  # a hole whose coverage stays above this is a chance gap between samples


def coverage_radii(knn_radius: np.ndarray, cell: float) -> np.ndarray:
    """How far each sample's area is spread: past its neighbours, and past the corners of nearby cells."""
    return np.maximum(np.float32(1.5) * knn_radius, np.float32(COVER_CELLS * cell))


class Coverage:
    """The samples' areas, each spread over a ball: about 1 amid the data, 1/2 at its edge, 0 beyond."""

    def __init__(self, surfels: Surfels, cell: float, usual: float = 0.0) -> None:
        """`cell` is the finest. Where samples are dense, gaps as wide as a `usual` one are bridged too."""
        points, radii = surfels.points, coverage_radii(surfels.knn_radius, cell)
        radii = np.maximum(
            radii, np.minimum(np.float32(_BRIDGED) * surfels.knn_radius, np.float32(COVER_CELLS * usual))
        )
        heights = surfels.areas * np.float32(4 / np.pi) / radii**2
        self._balls = Balls(points, radii, heights)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._balls.sum(points)


def on_boundary(faces: np.ndarray, count: int) -> np.ndarray:
    """Whether each vertex is on an edge of only one triangle."""
    balance = np.zeros(count, np.int64)
    _balance(faces, balance)
    return balance != 0


def unpaired(edges: np.ndarray) -> np.ndarray:
    """The directed int64 edges that no edge runs against."""
    return edges[~np.isin(edges[:, 0] << 32 | edges[:, 1], edges[:, 1] << 32 | edges[:, 0])]


@native
def _balance(faces: np.ndarray, balance: np.ndarray) -> None:
    # Round a closed fan, every neighbour comes once before the vertex and once after it.
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        balance[a], balance[b], balance[c] = balance[a] + b - c, balance[b] + c - a, balance[c] + a - b


def trim(piece: Piece, coverage: np.ndarray) -> Piece:
    """Cut a mesh along the data's edge, given the coverage at its vertices. Some vertices go unused."""
    on_seam = piece.seams >= 0
    coverage = np.where(on_boundary(piece.faces, len(coverage)) & ~on_seam, 0, coverage)
    outside = coverage < _EDGE
    hole, holes = regions(piece.faces, outside)
    real = np.zeros(holes + 1, bool)
    real[hole[outside & ((coverage < _PINHOLE) | on_seam)]] = True
    outside &= real[hole]
    values = np.where(outside, coverage - _EDGE, abs(coverage - _EDGE))
    faces, ends, shares = _clip(piece.faces, values)
    # A vertex cut into an edge along a seam is named after that edge's ends, so both sides name it alike.
    a, b = np.sort(piece.seams[ends], axis=0)
    seams = np.where(a >= 0, (a * 0x2545F4914F6CDD1D + b * 0x5851F42D4C957F2D) & (1 << 63) - 1 | 3, -1)
    vertices, anchors = (
        np.concatenate([rows, rows[ends[0]] + shares[:, None] * (rows[ends[1]] - rows[ends[0]])])
        for rows in (piece.vertices, piece.anchors)
    )
    cells = np.append(piece.cells, piece.cells[ends].min(axis=0))
    return Piece(vertices, anchors, cells, np.append(piece.seams, seams), faces, piece.border, piece.onward)


def _clip(faces: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The faces where values are not negative; the (2, k) ends of the cut edges; where each is cut."""
    inside = (values >= 0).take(faces)
    count = inside[:, 0].astype(np.uint8) + inside[:, 1] + inside[:, 2]
    cut = (count == 1) | (count == 2)
    tip = count[cut] == 1
    # Turn each cut triangle so that the corner alone on its side comes first.
    lone = (inside[cut] == tip[:, None]).argmax(axis=1)
    a, b, c = np.take_along_axis(faces[cut], (lone[:, None] + np.arange(3)) % 3, axis=1).T.astype(np.int64)
    ends = np.r_[b, c]
    edges, index = np.unique(
        np.minimum(np.r_[a, a], ends) << 32 | np.maximum(np.r_[a, a], ends), return_inverse=True
    )
    low, high = edges >> 32, edges & 0xFFFFFFFF
    shares = np.clip(values[low] / (values[low] - values[high]), 0.1, 0.9).astype(np.float32)
    ab, ac = np.split(index + len(values), 2)
    pieces = [
        faces.compress(count == 3, axis=0),
        np.c_[a, ab, ac][tip],
        np.c_[ab, b, c][~tip],
        np.c_[ab, c, ac][~tip],
    ]
    return np.concatenate(pieces, dtype=np.int32, casting="same_kind"), np.array([low, high]), shares
