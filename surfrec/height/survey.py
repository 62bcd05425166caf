"""From a cloud to one trustworthy height at each place.

Heights need not be in the unit of x and y, so neighbours are found in plan, and a height is judged only
against other heights.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfrec._quantiles import median, quantile
from surfrec.errors import SurfrecError
from surfrec.prepare.frame import FARTHEST, Frame
from surfrec.prepare.graph import FEWEST, Graph
from surfrec.prepare.noise import estimate_noise
from surfrec.prepare.planes import local_planes
from surfrec.spatial import spatial_order

_JUDGED = 20  # fewer points than this are no evidence against one another
_GENTLE = 0.1  # the slope to which heights are scaled, so that distance to a plane is vertical
_ROUNDS = 4


def to_plan(frame: Frame, points: np.ndarray) -> np.ndarray:
    """(n, 2) float64 places in the frame."""
    return ((points[:, :2] - frame.origin[:2]) / frame.scale).clip(-FARTHEST, FARTHEST)


def flat(plan: np.ndarray, heights: np.ndarray | float = 0.0) -> np.ndarray:
    """(n, 3) float32 points for the spatial searches, by default all at height zero."""
    points = np.empty((len(plan), 3), np.float32)
    points[:, :2], points[:, 2] = plan, heights
    return points


@dataclass(frozen=True, eq=False)
class Survey:
    """Distinct places in Morton order, each with one height.

    Attributes:
        plan: (n, 2) float64, in the frame.
        heights: (n,) float64, in the input's units, from the frame's origin.
        graph: the places' neighbours in plan. Its `home` is each input point's place, or -1.
    """

    plan: np.ndarray
    heights: np.ndarray
    graph: Graph

    @classmethod
    def of(cls, plan: np.ndarray, heights: np.ndarray, home: np.ndarray) -> "Survey":
        require_breadth(plan)
        return cls(plan, heights, Graph.link(flat(plan), None, None, home))

    def without(self, rejected: np.ndarray) -> "Survey":
        kept = ~rejected
        require_breadth(self.plan[kept])
        return Survey(self.plan[kept], self.heights[kept], self.graph.without(rejected))

    def merged(self, group: np.ndarray) -> "Survey":
        """The mean of each group. Groups must be numbered in order of their first member."""
        counts = np.bincount(group)
        x, y, heights = (np.bincount(group, column) / counts for column in (*self.plan.T, self.heights))
        return Survey.of(np.c_[x, y], heights, np.append(group, -1).astype(np.int32)[self.graph.home])

    def gentle(self) -> tuple[np.ndarray, float]:
        """Float32 points with their heights divided so that typical slopes are gentle, and the divisor."""
        probes = slice(None, None, max(1, len(self.plan) // 5000))
        around = self.heights[self.graph.neighbours[probes]]
        low, high = np.quantile(around, [0.16, 0.84], axis=1)
        slope = median((high - low) / 2 / np.maximum(self.graph.reach[probes], 1e-12))
        divisor = slope / _GENTLE or float(np.ptp(self.heights)) or 1.0
        return flat(self.plan, (self.heights / divisor).clip(-FARTHEST, FARTHEST)), divisor

    def noise(self) -> float | None:
        """The heights' standard deviation; 0 if they are clean; None if they follow no surface."""
        points, divisor = self.gentle()
        noise = estimate_noise(points, self.graph.neighbours)
        return noise and noise * divisor


def require_breadth(plan: np.ndarray) -> None:
    if len(plan) < FEWEST:
        raise SurfrecError(f"a height field needs points at {FEWEST} or more places, not {len(plan)}")
    few = plan[:: max(1, len(plan) // 5000)]
    few = few[abs(few).max(axis=1) < 10]  # a distant point would make any cloud look like a line
    if len(few) < FEWEST or thinness(few) < 1e-5:
        raise SurfrecError(
            "seen from above the points lie on one line, so they are no height field; "
            "for a wall use --surface open"
        )


def thinness(plan: np.ndarray) -> float:
    """The places' spread across their main direction, over that along it."""
    few = plan - plan.mean(axis=0)
    across, along = np.linalg.eigvalsh(np.einsum("ij,ik->jk", few, few))
    return float(np.sqrt(max(across, 0) / along)) if along > 0 else 0.0


def in_order(plan: np.ndarray) -> np.ndarray:
    """The permutation that puts places in Morton order."""
    return spatial_order(flat(plan))


def layered_share(survey: Survey, scale: float) -> float:
    """The share of places whose nearest neighbour is on another layer, as under a canopy or a roof."""
    graph, heights = survey.graph, survey.heights
    if len(heights) < _JUDGED:
        return 0.0
    probes = slice(None, None, max(1, len(heights) // 20_000))
    around = heights[graph.neighbours[probes]]
    step, relief = abs(around[:, 1] - around[:, 0]), quantile(heights, 0.98) - quantile(heights, 0.02)
    least = np.maximum(scale * graph.reach[probes], 0.05 * relief)
    return float(np.mean((step > least) & (step > 0.3 * np.ptp(around, axis=1))))


def hidden(survey: Survey, scale: float) -> np.ndarray:
    """Whether each point is well below the highest of the ten or so round it."""
    around, reach = survey.graph.neighbours[:, :10], survey.graph.reach
    return survey.heights < survey.heights[around].max(axis=1) - 0.5 * scale * reach


def merge_coincident(survey: Survey) -> Survey:
    """Merge repeated places, and close ones so unlike in height that passing through both raises a spike."""
    while True:
        graph, count = survey.graph, len(survey.plan)
        nearest = np.where(graph.neighbours[:, 1] == np.arange(count), *graph.neighbours.T[:2])
        gaps = np.hypot(*(survey.plan[nearest] - survey.plan).T)
        close = np.flatnonzero((gaps <= 0.05 * graph.reach) | (gaps < 1e-6))
        low, high = np.quantile(survey.heights[graph.neighbours[close]], [0.2, 0.8], axis=1)
        step = abs(survey.heights[nearest[close]] - survey.heights[close])
        steep = step * graph.reach[close] > 10 * (high - low) * gaps[close]
        close = close[(gaps[close] < 1e-6) | steep]
        if len(close) == 0:
            return survey
        links = coo_array((np.ones(len(close), bool), (close, nearest[close])), (count, count))
        survey = survey.merged(connected_components(links, directed=False)[1])
        if not (gaps[close] < 1e-6).any():
            return survey


def without_outliers(survey: Survey) -> Survey:
    """Reject spikes and lone points, again if there were enough to hide others."""
    for _ in range(_ROUNDS):
        if len(survey.plan) < _JUDGED:
            break
        rejected = _spikes(survey) | isolated(survey.graph)
        if rejected.any():
            survey = survey.without(rejected)
        if rejected.mean() < 5e-4:
            break
    return survey


def isolated(graph: Graph) -> np.ndarray:
    """Points far from the rest, by the standard of their own nearest neighbours."""
    far = np.flatnonzero(graph.reach > 5 * median(graph.reach))
    mask = np.zeros(len(graph.reach), bool)
    mask[far] = graph.reach[far] > 8 * graph.reach[graph.neighbours[far]].min(axis=1)
    third = graph.points[graph.neighbours[far, min(3, graph.neighbours.shape[1] - 1)]] - graph.points[far]
    lonely = np.linalg.norm(third, axis=1) > 8 * graph.reach[graph.neighbours[far]].min(axis=1)
    mask[far] &= lonely | (graph.reach[far] > 0.5)
    return mask


def _spikes(survey: Survey) -> np.ndarray:
    """Points well clear of their neighbours' plane, or of all but two of their heights."""
    points, neighbours = survey.gentle()[0], survey.graph.neighbours
    planes = local_planes(points, neighbours, first=1)
    clear = abs(planes.height) > np.maximum(10 * planes.thickness, _GENTLE)
    around = np.sort(points[:, 2].take(neighbours[:, 1:]), axis=1)
    low, high = around[:, 2], around[:, -3]
    margin = 4 * np.maximum(high - low, _GENTLE * survey.graph.reach)
    return clear | (points[:, 2] > high + margin) | (points[:, 2] < low - margin)
