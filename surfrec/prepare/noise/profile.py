"""How the misfit of a local quadric changes with the neighbourhood's size.

Each wider scale takes as many neighbours from a third of the points. Everything is measured at a few thousand
random probes, and pooled over the probes nearby.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.threads import parallel_map
from surfrec.geometry import PointTree
from surfrec.geometry.rows import dot
from surfrec.prepare.graph import Graph
from surfrec.prepare.noise.pools import Pools
from surfrec.prepare.planes import local_planes, misfits

NEGLIGIBLE = 0.002
"""Misfit over radius, below which points are exact."""

FEWEST = 900
"""Points that give the three scales from which growth can be seen."""

_NEIGHBOURS = 20  # leaves a quadric 14 degrees of freedom
_THINNING, _SCALES = 3, 9
_FEWEST_IN_SCALE = FEWEST // _THINNING**2
_OPPOSED = -0.5  # the cosine between normals on the two sides of a wall


class Profile(NamedTuple):
    """Pooled measures of neighbourhoods, each (scales, probes).

    Attributes:
        misfit, radius: the standard deviation about a quadric, and the distance to the last neighbour.
        thickness: their ratio.
        aligned: the cosine between their plane and the finest one.
        match: the cosine between their plane's normal and the probe's own normal; 1 if it has none.
    """

    misfit: np.ndarray
    radius: np.ndarray
    thickness: np.ndarray
    aligned: np.ndarray
    match: np.ndarray

    def growth(self) -> np.ndarray:
        """The next scale's misfit over each one's; infinite at the widest."""
        misfit = self.misfit + 1e-12
        return np.concatenate([misfit[1:] / misfit[:-1], np.full_like(misfit[:1], np.inf)])


def profile_of(graph: Graph, pools: Pools, draws: np.ndarray, share: float) -> Profile:
    """`pools` are those of the probes: the points whose (n,) draw is under `share`.

    If the graph has normals, a neighbourhood leaves out the far side of a wall.
    """
    points, normals, probes = graph.points, graph.normals, pools.tree.points
    scales: list[np.ndarray] = [np.arange(len(points), dtype=np.int32), np.flatnonzero(draws < 1 / _THINNING)]
    while len(scales) < _SCALES:
        scales.append(scales[-1].compress(draws.take(scales[-1]) < _THINNING ** -len(scales)))

    def measured(scale: int) -> np.ndarray:
        kept = scales[scale]
        few, left = (PointTree(points.take(kept, axis=0)), draws.take(kept)) if scale else (graph.tree, draws)
        own = kept[left < max(share / _THINNING ** max(scale - 1, 0), 4 * _FEWEST_IN_SCALE / len(points))]
        around, radius = few.nearest(points[own], _NEIGHBOURS)
        given = np.zeros_like(points[own])
        if normals is not None:
            given = normals[own]
            _keep_to_one_side(few, kept, normals, around, radius)
        axes = local_planes(few.points, around).normals
        misfit, match = misfits(few.points, around, axes, 6), abs(dot(given, axes)) + ~given.any(axis=1)
        columns = [
            misfit,
            radius,
            misfit / (radius + 1e-15),
            abs(dot(graph.planes.normals[own], axes)),
            match,
        ]
        theirs = pools if len(own) == len(probes) and scale < 2 else Pools(points[own])
        return theirs.spread(theirs.quantiles(columns), probes)

    usable = [scale for scale, kept in enumerate(scales) if len(kept) >= _FEWEST_IN_SCALE]
    return Profile(*np.array(parallel_map(measured, usable)).transpose(1, 0, 2))


def _keep_to_one_side(
    tree: PointTree, rows: np.ndarray, normals: np.ndarray, around: np.ndarray, radius: np.ndarray
) -> None:
    """In place, replace the neighbours that face away by farther ones. `rows` are the tree's in `normals`."""

    def opposed(neighbours: np.ndarray) -> np.ndarray:
        theirs = normals.take(rows.take(neighbours), axis=0)
        return dot(theirs, theirs[:, :1]) < _OPPOSED

    mixed = np.flatnonzero(opposed(around).any(axis=1))
    places = tree.points[around[mixed, 0]]
    wide = tree.nearest(places, 3 * _NEIGHBOURS)[0]
    order = np.argsort(opposed(wide), axis=1, kind="stable")
    around[mixed] = np.take_along_axis(wide, order[:, :_NEIGHBOURS], axis=1)
    radius[mixed] = np.linalg.norm(tree.points[around[mixed, -1]] - places, axis=1)
