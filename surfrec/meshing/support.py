"""How much of a mesh the input points support, measured at places spread evenly over its area.

Only the input points are evidence. Samples may have been merged or added, so the spacing of the data is
measured again here.
"""

from typing import NamedTuple

import numpy as np

from surfrec.check import label_parts
from surfrec.geometry import PointTree, spatial_order
from surfrec.geometry.quantiles import median, probes, scrambled
from surfrec.geometry.rows import cross, dot
from surfrec.meshing.inputs import InputPoints

_PLACES, _EACH = 2000, 10  # one in `_EACH` also shows whether the points lie along curves
_AROUND = 48  # the points from which a spacing is measured
_BESIDE = 4  # it is measured round this nearest point, so that a stray one does not support a whole cap
_REPEAT = 0.05  # points within this share of their neighbourhood's radius repeat each other
_MOST_REPEATS = 4  # more leave too few distinct points in a neighbourhood
_REACH = 1.5  # in spacings. Points placed at random leave 0.1% of a surface farther than this from them
_NOISE, _FAR = 20, 40  # in deviations: 2.5 and 5 times the noise on a wall, and more on a bumpy shape
_SIGMAS = 2.5  # the same reach as `_NOISE`, where the noise itself is known
_OFF = 0.25  # in k-NN radii: a point nearer than this to the mesh is not missed, however exact it is
_LINE = 0.3  # the second standard deviation of neighbours over their first, below which they are a curve
_FLAT = 0.1  # the same of a piece's points, third over second, below which they lie in one plane
_HOLLOW = 0.5  # a disc's middle is over this many of those second standard deviations from its rim
_NARROW = 4  # a ribbon's area is under this many products of the first two; a filled square's is 12


class Support(NamedTuple):
    """Totals that add up over the parts of a mesh. Areas are in the frame.

    Attributes:
        area, unseen: all of the area, and that which no input point supports.
        points, missed: the input points that were looked at, and those far beyond their noise from the mesh.
        discs, disc_area: the pieces that span, or only follow, one flat curve of points; and their area.
    """

    area: float
    unseen: float
    points: int = 0
    missed: int = 0
    discs: int = 0
    disc_area: float = 0.0

    @property
    def unseen_share(self) -> float:
        return self.unseen / self.area if self.area else 0.0


def spread_over(vertices: np.ndarray, faces: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """(count, 3) float32 places in Morton order that stand for equal areas; their faces; and the area."""
    normals = cross(vertices, faces)
    areas = np.cumsum(np.sqrt(dot(normals, normals)), dtype=np.float64) / 2
    chosen = np.searchsorted(areas, (np.arange(count) + scrambled(count)) / count * areas[-1])
    chosen = chosen.clip(0, len(faces) - 1)
    weights = np.diff(
        np.sort([scrambled(count, 1), scrambled(count, 2)], axis=0), axis=0, prepend=0, append=1
    )
    places = np.einsum("ck,kcx->kx", weights, vertices[faces[chosen]]).astype(np.float32)
    order = spatial_order(places)
    return places[order], chosen[order], float(areas[-1])


def support_of(vertices: np.ndarray, faces: np.ndarray, inputs: InputPoints, tree: PointTree) -> Support:
    """The support of a mesh in the frame. `tree` is over the input points. No misses are counted."""
    places, chosen, area = spread_over(vertices, faces, _PLACES)
    near, points = tree.nearest(places, _BESIDE)[0], inputs.points
    gaps = np.linalg.norm(points[near[:, 0]] - places, axis=1)
    # The spacing is costly. It is measured at a few places, and wherever the noise does not explain the gap.
    unseen, few = gaps > _NOISE * inputs.deviations[near[:, 0]], np.arange(_PLACES) % _EACH == 0
    rows = np.flatnonzero(unseen | few)
    spacings, chords = _spacings(tree, points[near[rows, -1]])
    chords = chords[few[rows]].astype(np.float64)
    unseen[rows] &= gaps[rows] > _REACH * spacings
    support = Support(area, area * float(unseen.mean()))

    variances = np.linalg.eigvalsh(chords.mT @ chords)
    if np.mean(variances[:, 1] < _LINE**2 * variances[:, 2]) < 0.5:
        return support
    piece = label_parts(faces, len(vertices))[0][faces[chosen, 0]]
    discs = [
        share
        for own in (piece == number for number in np.unique(piece))
        if _is_disc(points[near[own, 0]], gaps[own].max(), share := area * float(own.mean()))
    ]
    return support._replace(discs=len(discs), disc_area=sum(discs))


def unseen_at(places: np.ndarray, tree: PointTree, noise: float) -> np.ndarray:
    """(k,) bool: which of (k, 3) float32 places no point of the `tree` supports, by `support_of`'s rule."""
    near = tree.nearest(places, _BESIDE)[0]
    gaps = np.linalg.norm(tree.points[near[:, 0]] - places, axis=1)
    return gaps > np.maximum(_REACH * _spacings(tree, tree.points[near[:, -1]])[0], _SIGMAS * noise)


def with_misses(support: Support, distances: np.ndarray, inputs: InputPoints, least: float) -> Support:
    """With the misses among the input points' (n,) distances from the mesh. None is closer than `least`."""
    count, some = len(distances), probes(np.arange(len(distances)), 10_000)
    limits = np.maximum(_FAR * inputs.deviations[some], _OFF * inputs.knn_radius[some]).clip(least)
    return support._replace(points=count, missed=round(count * float(np.mean(distances[some] > limits))))


def _spacings(tree: PointTree, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (k,) spacings of distinct points at (k, 3) places, and the (k, n, 3) chords to their neighbours."""
    while True:
        around, radius = tree.nearest(places, _AROUND)
        chords = tree.points.take(around, axis=0) - tree.points[around[:, :1]]
        repeats = np.count_nonzero(dot(chords, chords) <= (_REPEAT * radius[:, None]) ** 2, axis=1)
        if median(repeats) <= _MOST_REPEATS or len(tree.points) < _AROUND * _MOST_REPEATS:
            return radius * np.sqrt(np.pi * repeats / around.shape[1]), chords
        tree = PointTree(tree.points[::_MOST_REPEATS].copy())  # in Morton order, repeats are consecutive


def _is_disc(points: np.ndarray, gap: float, area: float) -> bool:
    """Whether a piece is a disc or a ribbon, given (k, 3) of its points and its greatest `gap` from them."""
    if len(points) < _BESIDE:
        return False
    least, second, first = np.sqrt(abs(np.linalg.eigvalsh(np.cov(points.T))))
    return bool(
        least < _FLAT * max(second, gap) and (gap > _HOLLOW * second or area < _NARROW * first * second)
    )
