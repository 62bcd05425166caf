"""Finding points that belong to no surface. Being sparse is never enough to be one."""

import numpy as np

from surfrec._quantiles import median, quantile
from surfrec.prepare.graph import Graph, dot
from surfrec.prepare.planes import Planes, local_planes

_ROUNDS = 4


def remove_outliers(graph: Graph, planes: Planes) -> tuple[Graph, Planes]:
    """Reject outliers, again if there were enough to hide others. `planes` leave out the point itself."""
    for _ in range(_ROUNDS):
        rejected = _hovering(graph, planes) | _scattered(graph, planes)
        count = np.count_nonzero(rejected)
        if count == 0 or len(rejected) - count < 16:
            break
        graph = graph.without(rejected)
        if count < 5e-4 * len(rejected):
            return graph, Planes(*(rows[~rejected] for rows in planes))
        planes = local_planes(graph.points, graph.neighbours, first=1)
    return graph, planes


def _hovering(graph: Graph, planes: Planes) -> np.ndarray:
    """Points well clear of a plane that their neighbours keep to, or far from any other point."""
    height = abs(planes.height)
    suspects = np.flatnonzero((height > 0.12) & (height > 6 * planes.thickness))
    far = np.flatnonzero(graph.reach > 3 * quantile(graph.reach, 0.1))
    far = far[graph.reach[far] > 3 * np.sort(graph.reach[graph.neighbours[far]], axis=1)[:, -3]]
    mask = np.zeros(len(height), bool)
    mask[suspects[_supporters(graph, suspects) < 2]] = True
    mask[far[_supporters(graph, far) < 6]] = True
    return mask


def _scattered(graph: Graph, planes: Planes) -> np.ndarray:
    """Sparse points whose neighbourhoods are, like those of the sparse points round them, no surface."""
    typical = median(graph.reach)
    sparse = graph.reach > 2 * typical
    suspects = np.flatnonzero(sparse)
    around = graph.neighbours[suspects]
    astray = planes.thickness + 0.3 * abs(planes.height)
    roughness = (astray[around] * sparse[around]).sum(axis=1) / np.maximum(sparse[around].sum(axis=1), 1)
    rough = (roughness > 0.15) & (astray[suspects] > 0.1)
    suspects = suspects[rough]
    mask = np.zeros(len(sparse), bool)
    mask[suspects] = True
    if graph.normals is not None:
        support = np.zeros(len(sparse), np.float32)
        support[sparse] = _supporters(graph, np.flatnonzero(sparse))
        around = around[rough]
        shared = (support[around] * sparse[around]).sum(axis=1) / np.maximum(sparse[around].sum(axis=1), 1)
        mask[suspects] = (shared < 3) | (support[suspects] < 2)
    return mask


def _supporters(graph: Graph, chosen: np.ndarray) -> np.ndarray:
    """How many neighbours of each chosen point could share a smooth surface with it, by their normals."""
    if graph.normals is None:
        return np.zeros(len(chosen), int)
    around = graph.neighbours[chosen, 1:]
    chords = graph.points[around] - graph.points[chosen, None]
    own, theirs = graph.normals[chosen, None], graph.normals[around]
    agreement = dot(own, theirs)
    # On a circle through both points, the chord is square to the sum of the normals.
    between = own + theirs * np.sign(agreement)[..., None]
    square = dot(chords, between) ** 2 < 0.04 * dot(chords, chords) * dot(between, between)
    return np.count_nonzero(square & (abs(agreement) > 0.5), axis=1)
