"""Finding the plates that were smoothed into one sheet, because their two sides lie within the noise."""

from typing import cast

import numpy as np

from surfrec._runtime.jit import native
from surfrec.geometry.rows import dot, sum_by, unit
from surfrec.prepare.enclosure import BOUNDING, Enclosure
from surfrec.prepare.graph import Graph
from surfrec.prepare.guide import Winding

_POOL = 400  # measured points; the ratio below is then good to 0.02
_HOLLOW = 0.69  # mean(|height|)^2 / mean(height^2): 0.64 for one noisy sheet, 1 for two clean ones
_FEWEST_HOLLOW = 0.02  # of the samples; chance gives fewer
_RIM = 0.3  # in k-NN radii, from a point to its neighbours' centroid; 0.42 on a straight edge
_RESOLVED = 0.1  # the least half thickness that can be meshed, in k-NN radii
_NO_GAP = 0.23  # the share of the heights under half their mean; uniform noise, as from rounding, has 0.25


def split_plates(graph: Graph, measured: np.ndarray, beyond: Winding) -> Graph | None:
    """Give two sides to the sheets whose (m, 3) input points show two, if that closes a solid.

    The points of a plate keep away from its middle. So do two passes over one surface, but those either bound
    a solid already, or are part of a scan that stays open.
    """
    normals, count = cast(np.ndarray, graph.normals), len(graph.points)
    heights, sums = np.zeros(len(measured), np.float32), np.zeros((count, 3), np.float32)
    _sum_heights(measured, graph.sample_of, graph.points, normals, heights, sums)
    pool = np.cumsum(sums[:, 0], dtype=np.int32) // _POOL  # samples in Morton order lie together
    number, first, second = sum_by(pool, sums, pool[-1] + 1).T.astype(np.float64) + 1e-60
    mean = (first / number)[pool]
    hollow = (first * first > _HOLLOW * number * second)[pool] & (mean > _RESOLVED * graph.knn_radius)
    if hollow.mean() < _FEWEST_HOLLOW:
        return None
    winding = graph.dipoles.winding(graph.points) + beyond(graph.points)
    # A plate's rim is not hollow, so whole loose sheets are split if most of each is.
    sheet = graph.groups(abs(winding - 0.5) > 0.5 - BOUNDING) + 1
    plates = (sheet > 0) & (np.bincount(sheet, hollow) > np.bincount(sheet) / 2)[sheet]
    sample = graph.sample_of
    judged = (sample >= 0) & (plates & hollow)[sample]
    middle = np.count_nonzero(judged & (abs(heights) < mean[sample] / 2))
    closes = Enclosure.of(np.where(plates & hollow, 0.5, winding), graph.areas).solid
    if middle >= _NO_GAP * np.count_nonzero(judged) or not closes:
        return None
    for _ in range(2):
        sums = sums[graph.neighbours].sum(axis=1)
    half = sums[:, 1] / (sums[:, 0] + np.float32(1e-30))
    # The sheet's outermost samples become the plate's rim.
    outward = graph.points - graph.points[graph.neighbours].mean(axis=1)
    rim = plates & (dot(outward, outward) > (_RIM * graph.knn_radius) ** 2)
    plates &= ~rim
    shift, below = normals * (half * plates)[:, None], (sample >= 0) & plates[sample] & (heights < 0)
    points = np.concatenate([graph.points + shift, (graph.points - shift)[plates]])
    normals = np.concatenate([np.where(rim[:, None], unit(outward), normals), -normals[plates]])
    return Graph.sorted(points, normals, None, np.where(below, count + np.cumsum(plates)[sample] - 1, sample))


@native
def _sum_heights(
    measured: np.ndarray, sample_of: np.ndarray, points: np.ndarray, normals: np.ndarray, heights: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Each kept point's height over its sample, and each sample's sums of their powers 0, 1 and 2."""
    for i in range(len(measured)):
        if sample_of[i] >= 0:
            at, height = np.uint32(sample_of[i]), np.float32(0)
            for axis in range(3):
                height += (measured[i, axis] - points[at, axis]) * normals[at, axis]
            heights[i] = height
            sums[at, 0] += 1
            sums[at, 1] += abs(height)
            sums[at, 2] += height * height
