"""Finding the points between bodies that touch, where there is material on both sides.

Two faces that are closer than the spacing look like one sheet, which can face only one way. It would leave a
false void beside it, and its winding number would mislead the signs all round. Such a sheet lies inside the
solid. So does a table top in a closed room, but a contact has the points of two faces, and they carry on
beyond its rim.
"""

from functools import cache
from typing import cast

import numpy as np

from surfrec.field.solve import MEMBERS
from surfrec.geometry.quantiles import median, probes
from surfrec.geometry.rows import dot
from surfrec.geometry.sort import distinct
from surfrec.prepare.enclosure import BOUNDING, Enclosure
from surfrec.prepare.graph import Graph
from surfrec.prepare.planes import ROUGH

_SEEDS = 1000  # among the rough points, as the faces part at a contact's rim
_DOUBLED = 1.2  # times the density round it. Two faces give under 2, as they are dense where they part
_JOINED = 20  # points round a contact, over the root of its own. A disc whose whole rim forks has about 30
_BESIDE = 4  # of a point's neighbours, that make it part of their contact
_RINGS = 3  # of neighbours, that count as round a contact


def find_contacts(graph: Graph, beside: np.ndarray) -> np.ndarray:
    """(n,) bool, for an oriented graph. There are none unless it bounds a solid.

    `beside`, (n,) bool, marks the neighbours of contacts that were dropped before. What is inside there is
    the rest of such a contact, however dense it is.
    """
    inside, contacts = _inside(graph, beside), np.zeros(len(graph.points), bool)
    chosen, group = graph.by_group(inside)
    starts, sizes = np.unique(group, return_index=True, return_counts=True)[1:]
    counts = cache(graph.inputs_each)

    def densities(rows: np.ndarray) -> np.ndarray:
        """Of the input points, since smoothing merges those of two faces."""
        return counts()[graph.neighbours[rows]].sum(axis=1) / graph.knn_radius[rows] ** 2

    for start, size in np.c_[starts, sizes][sizes >= MEMBERS]:
        own = around = chosen[start : start + size]
        for _ in range(_RINGS):
            around = distinct(graph.neighbours[around])
        around = around[~inside[around]]
        joined = len(around) > _JOINED * np.sqrt(size)
        doubled = joined and median(densities(own)) > _DOUBLED * median(densities(around))
        contacts[own] = doubled or beside[own].any()
        contacts[_edge(graph, contacts, around)] = True
    return contacts


def _inside(graph: Graph, beside: np.ndarray) -> np.ndarray:
    """(n,) bool: where the winding number is near 1 or above. It is summed only outward from seeds."""
    winding, summed = np.full(len(graph.points), np.float32(0.5)), np.zeros(len(graph.points), bool)
    front = probes(np.flatnonzero((graph.planes.thickness > ROUGH) | beside), _SEEDS)
    while len(front):
        winding[front], summed[front] = graph.dipoles.winding(graph.points[front]), True
        front = graph.neighbours[front[winding[front] > 1 - BOUNDING]]
        front = distinct(front[~summed[front]])
    chosen = np.flatnonzero(summed)
    summed[chosen] = winding[graph.neighbours[chosen]].mean(axis=1) > 1 - BOUNDING
    return summed & Enclosure.on(graph).solid


def _edge(graph: Graph, contacts: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Those of the points `around` the (n,) `contacts` at which one runs into the outer surface.

    The winding number is lower there, but they would dent that surface. Where the faces part instead, some
    neighbours face the other way.
    """
    normals, near = cast(np.ndarray, graph.normals), graph.neighbours[around]
    parting = (dot(normals[near], normals[around, None]) < -0.5).any(axis=1)
    return around[(contacts[near].sum(axis=1) >= _BESIDE) & ~parting]
