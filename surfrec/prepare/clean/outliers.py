"""Finding points that belong to no surface. Being sparse, or bounding nothing, is never enough to be one.

Each point gets one score, and is an outlier above 1. Among points as dense as the surface beside them, the
score is the point's residual from its neighbours' plane. Among points that are far sparser, it is how badly
they fit any plane that a scanner could have measured.
"""

import numpy as np

from surfrec._runtime.threads import meanwhile
from surfrec.field.solve import MEMBERS
from surfrec.geometry import PointTree
from surfrec.geometry.quantiles import median, medians, scrambled
from surfrec.geometry.rows import taken
from surfrec.prepare.clean.support import supported
from surfrec.prepare.graph import FEWEST, Graph
from surfrec.prepare.planes import FILLED, FLAT, LINE, ROUGH, local_planes
from surfrec.prepare.sensor import EDGE_ON, Sensor, incidence

_ROUNDS = 4
_TOO_FEW_TO_HIDE = 5e-4  # the share of outliers below which no further round is needed
_ISOLATED = 3  # times the k-NN radius of its own neighbours
_SPARSE = 2  # times the k-NN radius of the surface nearby
_OWN_HEIGHT = 0.3  # in a neighbourhood's misfit, so that the point itself counts as much as five neighbours
_SIGMAS = 6  # times a plane's thickness, which is 0.8 of the noise, by which a point may miss it
_WIDE, _FEWEST_WIDE = 24, 100  # neighbours at a wider scale, and the points that it needs
_SMALL = 0.1  # the largest share of a cloud that a floating clump can be


def remove_outliers(graph: Graph, sensor: Sensor, *, smooth: bool) -> Graph:
    """Until the points are `smooth`, noise may explain any residual, so only sparse ones are judged."""
    for _ in range(_ROUNDS):
        rejected = outlier_scores(graph, sensor, smooth=smooth) > 1
        count = np.count_nonzero(rejected)
        if count == 0 or len(rejected) - count < MEMBERS:
            break
        graph = graph.without(rejected)
        if count < _TOO_FEW_TO_HIDE * len(rejected):
            break
    return graph


def outlier_scores(graph: Graph, sensor: Sensor, *, smooth: bool) -> np.ndarray:
    """(n,), above 1 for outliers. A supplied normal that the neighbours bear out clears its point."""
    planes, radii = graph.planes, graph.knn_radius
    misfits = planes.thickness + abs(planes.height) * np.float32(_OWN_HEIGHT)
    thin = np.flatnonzero(radii > _SPARSE * median(radii))
    sparse = _sparser_than_surface(graph, thin, misfits)
    roughness = _sums_round(graph, sparse, misfits[sparse]) / _sums_round(graph, sparse, 1).clip(1)
    scores = np.zeros(len(radii), np.float32)
    if smooth:
        scores = abs(planes.height) / np.maximum(_SIGMAS * planes.thickness, np.float32(ROUGH))
        # Flying pixels are strung out along the rays between an edge and what is behind it.
        flying = _sums_round(graph, thin, _edge_on(graph, sensor, thin)) / (MEMBERS / 2)
        scores[thin] = np.maximum(scores[thin], np.maximum(_isolation(graph, thin), flying))
    else:
        clumps = meanwhile(_clumps, graph)
        roughness = np.minimum(roughness, _least_at_wider_scales(graph.points[thin], graph.points[sparse]))
        scores[clumps()] = np.inf
    scores[sparse] = np.maximum(scores[sparse], roughness / ROUGH)
    suspects = np.flatnonzero(scores > 1)
    scores[suspects[supported(graph, suspects)]] = 0
    return scores


def _sparser_than_surface(graph: Graph, thin: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """The `thin` points that are sparse even for their place; far clutter is no sparser than far walls."""
    unsure, radii = thin[misfits[thin] > FLAT], graph.knn_radius
    if not len(unsure):
        return thin
    kept = np.ones(len(radii), bool)
    kept[unsure] = False
    surface = np.flatnonzero(kept).astype(np.int32)
    beside = taken(surface, graph.tree.among(surface).nearest(graph.points[unsure], MEMBERS - 1)[0])
    kept[unsure] = radii[unsure] > _SPARSE * medians(taken(radii, beside))
    return thin[kept[thin]]


def _sums_round(graph: Graph, chosen: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """For each chosen point, the sum of the `values` of its neighbours that are chosen too."""
    table = np.zeros(len(graph.points), np.float32)
    table[chosen] = values
    return taken(table, taken(graph.neighbours, chosen)).sum(axis=1)


def _isolation(graph: Graph, thin: np.ndarray) -> np.ndarray:
    """Above 1 for the `thin` points that reach much farther for neighbours than their neighbours do.

    In a group too small to be a surface, most neighbours count. Elsewhere nearly all must, or the last points
    of a sparse surface beside a dense one would be lost.
    """
    mask = np.zeros(len(graph.points), bool)
    mask[thin] = True
    group = graph.groups(mask)[thin]
    theirs = np.sort(graph.knn_radius[graph.neighbours[thin]], axis=1)
    usual = np.where(np.bincount(group)[group] < FEWEST, theirs[:, FEWEST - 1], theirs[:, -3])
    return graph.knn_radius[thin] / (_ISOLATED * usual)


def _edge_on(graph: Graph, sensor: Sensor, thin: np.ndarray) -> np.ndarray:
    """Which of the `thin` points lie on a plane that the scanner could not have measured."""
    mask = incidence(sensor.rays_of(graph, thin), graph.planes.normals[thin]) < EDGE_ON
    mask &= graph.planes.width[thin] > LINE
    # A point that stands for a stretch of scan line is on a surface that was seen at a slant.
    counts = graph.inputs_each()
    return mask & (counts[thin] <= 3 * max(median(counts), 1))


def _least_at_wider_scales(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The least thickness of ever wider neighbourhoods at (m, 3) places. A far, noisy wall has little."""
    least = np.full(len(places), np.inf, np.float32)
    while len(points := points[scrambled(len(points)) < 1 / 3]) > _FEWEST_WIDE:
        tree = PointTree(points)
        wide = local_planes(points, tree.nearest(points, _WIDE)[0])
        least = np.minimum(least, wide.thickness[tree.nearest(places, 4)[0]].mean(axis=1))
    return least


def _clumps(graph: Graph) -> np.ndarray:
    """The points of small, separate groups that are rough throughout, however dense."""
    rough, near = graph.planes.thickness > ROUGH, np.zeros(len(graph.points), bool)
    near[graph.neighbours[rough & (rough.mean() < 0.5)]] = True
    chosen = np.flatnonzero(near)
    group = graph.groups(near)[chosen]
    sizes, attached = np.bincount(group), np.bincount(group, (~near[graph.neighbours[chosen]]).any(axis=1))
    small = (attached < _SMALL * sizes) & (sizes < _SMALL * len(near))
    return chosen[(small & (np.bincount(group, graph.planes.thickness[chosen]) > FILLED * sizes))[group]]
