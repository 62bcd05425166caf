"""Putting a part square to the axes."""

import numpy as np
from scipy.spatial import ConvexHull

from surfrec.cad.constrain.faces import EXACT, are_parallel
from surfrec.cad.regions import Regions
from surfrec.cad.scene import Scene
from surfrec.cad.surfaces.kinds import CONE, CYLINDER, PLANE, REVOLUTION, SPHERE, TORUS
from surfrec.cad.surfaces.primitives import Primitive, square_to
from surfrec.geometry.quantiles import probes

_TURNED = (CYLINDER, CONE, TORUS, REVOLUTION)
_ROUND = 0.72  # of its circle, that a turned part's convex outline fills; a square 0.64, a hexagon 0.83
_SPINDLES, _OUTLINE = 8, 20_000  # the largest round faces that are tried; the vertices that give an outline
_RESTS = 64  # of the convex hull's largest triangles


def alignment(regions: Regions) -> np.ndarray:
    """The (3, 4) turn and shift that stand a part on its largest flat face, at z = 0.

    The largest face that is square to that gives the x axis, and the part lies in the corner of positive x
    and y. A turned part has its axis on z, and stands on its largest face that is square to the axis. A part
    without such faces lies as it would on a table.
    """
    guide, count = regions.scene.guide, len(regions.primitives)
    free, *sizes = np.bincount(regions.labels + 1, guide.areas, count + 1)
    areas = np.array(sizes)
    order = [regions.primitives[i] for i in np.argsort(-areas, kind="stable") if areas[i]]
    axial = sorted((one for one in order if one.kind != SPHERE), key=lambda one: one.kind != PLANE)
    if free > areas.sum():  # a bump of a free-form body may fit a torus by chance
        axial = [one for one in axial if one.kind == PLANE]
    spindle = _spindle(axial, guide.vertices)
    if spindle:
        axial.sort(
            key=lambda one: (
                not (one is spindle or (one.kind == PLANE and are_parallel(one.axis, spindle.axis)))
            )
        )
    spread = np.cov(guide.centres.T, aweights=guide.areas)
    up = -axial[0].axis if axial else _resting(regions.scene)
    side = next((one for one in axial if abs(one.axis @ up) < EXACT), None)
    across = square_to(up)
    ahead = -side.axis if side else np.linalg.eigh(across @ spread @ across.T)[1][:, 1] @ across
    turn = np.array([ahead, np.cross(up, ahead), up])

    corner = (guide.vertices @ turn.T).min(axis=0)
    for axis, way in enumerate(turn):
        levels = [one.origin @ way for one in axial if one.kind == PLANE and one.axis @ way < EXACT - 1]
        corner[axis] = next(
            (at for at in levels if abs(at - corner[axis]) < regions.scene.leeway), corner[axis]
        )
    if axial and axial[0].kind == PLANE:
        corner[2] = axial[0].origin @ up
    hubs = (one for one in axial if one.kind in _TURNED and are_parallel(one.axis, up) and not side)
    if hub := spindle or next(hubs, None):
        corner[:2] = turn[:2] @ hub.origin
    return np.column_stack([turn, -corner])


def _spindle(primitives: list[Primitive], vertices: np.ndarray) -> Primitive | None:
    """The first face about whose axis the part's outline is round, but for flats and teeth."""
    for one in [one for one in primitives if one.kind in _TURNED][:_SPINDLES]:
        outline = (probes(vertices, _OUTLINE) - one.origin) @ square_to(one.axis).T
        if (
            ConvexHull(outline, qhull_options="QJ").volume
            > _ROUND * np.pi * np.square(outline).sum(axis=1).max()
        ):
            return one
    return None


def _resting(scene: Scene) -> np.ndarray:
    """The way up when the part lies on the side of its convex hull that touches most of it."""
    guide, hull = scene.guide, ConvexHull(scene.guide.vertices, qhull_options="QJ")
    a, b, c = guide.vertices[hull.simplices.T]
    planes = hull.equations[np.argsort(-np.linalg.norm(np.cross(b - a, c - a), axis=1))[:_RESTS]]
    return -max(planes, key=lambda one: guide.areas[guide.centres @ one[:3] + one[3] > -scene.leeway].sum())[
        :3
    ]
