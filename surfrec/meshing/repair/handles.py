"""Removing handles that are too small for the data to have shown them.

Where a limb or an ear is about as thin as the spacing of its points, the field may pierce it or bridge it to
its neighbour. Every such handle has a short loop round it that does not separate the surface. The mesh is cut
along that loop, and both ends are capped.
"""

from collections import defaultdict

import numpy as np

from surfrec.check import topology
from surfrec.geometry.halfedges import on_boundary
from surfrec.geometry.rows import cross, dot, unit
from surfrec.meshing.contour.polish import relax
from surfrec.meshing.repair.loops import LoopFinder
from surfrec.meshing.surfels import SampleSearch

_LONGEST = 4.0  # the longest loop to cut, in k-NN radii: about nine spacings
_SHORT = 1.5  # a loop under this many k-NN radii is cut even if samples seem to show it
# Samples show a loop if, along the share `_SHOWN` of it, the cosine between the mesh's normal and a nearby
# sample's is over `_FACING`.
_FACING, _SHOWN = 0.8, 0.7
_STRUT = 6.0  # a handle that stays thin for this many k-NN radii is real
_MOST_HANDLES = 300  # a mesh with more is a sponge, which cutting would not mend
_ROUNDS = 8  # the most rounds of cutting; loops that touch are cut in different rounds


def without_small_handles(
    vertices: np.ndarray, faces: np.ndarray, radii: np.ndarray, samples: SampleSearch, parts: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Cut the small handles of a mesh with (n, 3) float32 vertices, (m, 3) faces and so many `parts`.

    `radii` are the (n,) k-NN radii of the data at the vertices. Boundaries stay. Returns the vertices, the
    faces, an old vertex beside each added one, and the number of handles that were removed.
    """
    count, parents, removed = len(vertices), np.arange(len(vertices)), 0
    handles, clear = _genus(vertices, faces, parts), np.zeros(count, bool)

    def shown(loop: np.ndarray) -> bool:
        """Whether samples face the way that the mesh does nearly all round a loop, as on a real strut."""
        normals = unit(
            cross(vertices, faces[loop // 3]) + cross(vertices, faces[finder.half_edges.twins[loop] // 3])
        )
        nearest = samples.tree.nearest(vertices[finder.half_edges.tails[loop]], 4)[0]
        return bool(
            np.mean(dot(samples.surfels.normals[nearest], normals[:, None]).max(axis=1) > _FACING) > _SHOWN
        )

    for _ in range(_ROUNDS):
        if not removed < handles <= _MOST_HANDLES:
            break
        finder, taken = LoopFinder(vertices, faces), np.zeros(len(vertices), bool)
        loops: list[np.ndarray] = []
        basis: list[int] = []
        found = finder.shorter_than(_LONGEST, radii[parents], clear)
        struts = _struts(finder, [loop for _, loop in found], vertices, radii[parents])
        for length, loop in found:
            bits = 0 if finder.homology(loop) in struts else finder.homology(loop)
            for other in basis:
                bits = min(bits, bits ^ other)
            if (
                bits
                and not taken[finder.half_edges.tails[loop]].any()
                and (length < _SHORT or not shown(loop))
            ):
                loops.append(loop)
                basis.append(bits)
                taken[faces[finder.faces_round(loop)]] = True
        if not loops:
            break
        vertices, faces, added = _cut(vertices, faces, finder.half_edges.twins, loops)
        parents, clear = np.append(parents, parents[added]), np.append(clear, clear[added])
        removed += len(loops)
    return vertices, faces, parents[count:], removed


def _genus(vertices: np.ndarray, faces: np.ndarray, parts: int) -> int:
    """The number of handles of a mesh that uses all its vertices; 0 if it is not manifold."""
    if on_boundary(faces, len(vertices)).any():
        return topology(vertices, faces).genus or 0
    return parts - (len(vertices) - len(faces) // 2) // 2


def _struts(finder: LoopFinder, loops: list[np.ndarray], vertices: np.ndarray, radii: np.ndarray) -> set[int]:
    """The homologies of the handles that stay thin for a long way. A wire does; a false bridge does not."""
    along = defaultdict(list)
    for loop in loops:
        along[finder.homology(loop)].append(finder.half_edges.tails[loop[0]])
    return {
        bits
        for bits, own in along.items()
        if np.ptp(vertices[own], axis=0).max() > _STRUT * radii[own].mean()
    }


def _cut(
    vertices: np.ndarray, faces: np.ndarray, twin: np.ndarray, loops: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the faces on each loop's left their own copy of it, cap both ends, and let the caps draw apart."""
    corners, caps, places = faces.ravel().copy(), [], []
    parents: list[int] = []
    for loop in loops:
        ring, first = faces.ravel()[loop], len(vertices) + len(parents)
        copies = first + np.arange(len(loop))
        for edge, before, copy in zip(loop, np.roll(loop, 1), copies, strict=True):
            corners[edge] = copy
            while (incoming := edge - edge % 3 + (edge + 2) % 3) != before:
                edge = twin[incoming]
                corners[edge] = copy
        left, right = (np.full(len(loop), copies[-1] + side) for side in (1, 2))
        caps += [np.c_[np.roll(copies, -1), copies, left], np.c_[ring, np.roll(ring, -1), right]]
        parents += [*ring, ring[0], ring[0]]
        places += [vertices[ring], np.tile(vertices[ring].mean(axis=0), (2, 1))]
    vertices = np.concatenate([vertices, *places])
    faces = np.concatenate([corners.reshape(-1, 3), *caps]).astype(np.int32)
    free = np.zeros(len(vertices), bool)
    free[np.concatenate(caps)] = True
    used, local = np.unique(faces[free[faces].any(axis=1)], return_inverse=True)
    vertices[used] = relax(vertices[used], local.reshape(-1, 3).astype(np.int32), ~free[used], 4)
    for cap in caps:  # relaxing leaves the middle of a cap of three triangles where it is
        vertices[cap[0, 2]] = vertices[cap[:, 0]].mean(axis=0)
    return vertices, faces, np.array(parents)
