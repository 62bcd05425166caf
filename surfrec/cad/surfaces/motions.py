"""The motions that slide a surface along itself: a shift along a direction, or a turn about an axis.

A motion is held as a `Primitive` of the kind `EXTRUSION` or `REVOLUTION`, which needs no profile.
"""

import numpy as np

from surfrec.cad.surfaces.guesses import guesses
from surfrec.cad.surfaces.kinds import CYLINDER, EXTRUSION, REVOLUTION, TORUS
from surfrec.cad.surfaces.primitives import Primitive, square_to
from surfrec.cad.surfaces.profile_fitting import RUN
from surfrec.geometry.rows import dot

_TRIMS, _KEPT = (
    5,
    0.5,
)  # guesses at a motion; the share of the points that the next one is made from


def slips(motion: Primitive, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(n,) the sine of the angle at which a motion leaves the surface at (n, 3) points with unit normals."""
    axes = motion.profile_axes(points)
    return abs(dot(np.cross(axes[:, 0], axes[:, 1]), normals))


def motion_of(kind: int, points: np.ndarray, normals: np.ndarray) -> Primitive:
    """The motion of a kind that slides most of some oriented points, by least trimmed squares."""
    chosen, like = np.arange(len(points)), {EXTRUSION: CYLINDER, REVOLUTION: TORUS}[kind]
    for _ in range(_TRIMS):
        guess = next(one for one in guesses(points[chosen], normals[chosen]) if one.kind == like)
        motion = motion_like(kind, guess, points.mean(axis=0))
        chosen = np.argsort(slips(motion, points, normals), kind="stable")[: int(_KEPT * len(points))]
    return motion


def motion_like(kind: int, primitive: Primitive, place: np.ndarray) -> Primitive:
    """The motion along or about a primitive's axis, with its origin as near to a place as it can be."""
    foot = primitive.origin + ((place - primitive.origin) @ primitive.axis) * primitive.axis
    return Primitive.of(kind, place if kind == EXTRUSION else foot, primitive.axis)


def improved(sweep: Primitive, points: np.ndarray, noise: np.ndarray, turn: bool) -> Primitive:
    """A sweep's motion after a Gauss-Newton step. Unless it may `turn`, the axis keeps its direction.

    The (n, 3) points are in order along the profile. What a run of them shares is left to the profile.
    """
    count = len(points) // RUN * RUN
    (distances, normals), across = sweep.offsets(points[:count]), square_to(sweep.axis)
    turns = np.cross(points[:count] - sweep.origin, normals) @ across.T * turn
    shifts = normals @ across.T * (sweep.kind == REVOLUTION)
    rows = np.column_stack([turns, shifts, distances]).reshape(-1, RUN, 5)
    weights = 1 / (noise[:count] ** 2 + distances**2 / 16).reshape(-1, RUN, 1)
    rows -= (weights * rows).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    rows = (np.sqrt(weights) * rows).reshape(-1, 5)
    step = np.linalg.lstsq(rows[:, :4], rows[:, 4])[0]
    axis = sweep.axis + np.cross(step[:2] @ across, sweep.axis)
    return Primitive.of(
        sweep.kind, sweep.origin + step[2:] @ across, axis / np.linalg.norm(axis) if turn else sweep.axis
    )
