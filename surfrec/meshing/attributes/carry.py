"""Carrying the points' labels and scalars to the mesh."""

import numpy as np

from surfrec.geometry import PointTree
from surfrec.geometry.attributes import Tables
from surfrec.meshing.attributes.colors import mixed_colors
from surfrec.meshing.inputs import InputPoints

_MIXED = 4  # points that a vertex takes its scalars from
_BLOCK = 1 << 16


def shaded(inputs: InputPoints) -> InputPoints:
    """The points with colours that also change wherever a label does, so that the mesh keeps that detail."""
    if inputs.labels is None:
        return inputs
    code = np.zeros(len(inputs.points), np.uint32)
    for column in inputs.labels.view(np.uint32).T:
        code = (code ^ column) * np.uint32(0x9E3779B1)
        code ^= code >> 13
    shades = (code[:, None] >> np.array([8, 16, 24], np.uint32)).astype(np.uint8)
    return inputs._replace(colors=shades if inputs.colors is None else shades + inputs.colors)


def carried(
    places: np.ndarray, inputs: InputPoints, colors: np.ndarray | None
) -> tuple[np.ndarray | None, Tables]:
    """The (k, 3) colours and the attributes at (k, 3) float32 places.

    `colors` are those mixed from the `shaded` points, and are mixed again if shading changed them. A label is
    the nearest point's. Scalars are weighted by inverse squared distance, leaving out any that are NaN.
    """
    if inputs.labels is None and inputs.scalars is None:
        return colors, Tables()
    near = (tree := PointTree(inputs.points)).nearest(places, _MIXED)[0]
    labels = scalars = None
    if inputs.labels is not None:
        labels = inputs.labels.take(near[:, 0], axis=0)
        colors = None if inputs.colors is None else mixed_colors(places, tree, inputs.colors)
    if inputs.scalars is not None:
        scalars = np.empty((len(places), inputs.scalars.shape[1]), np.float32)
        for rows in (slice(start, start + _BLOCK) for start in range(0, len(places), _BLOCK)):
            offsets, values = (
                inputs.points.take(near[rows], axis=0) - places[rows, None],
                inputs.scalars[near[rows]],
            )
            known = np.isfinite(values)
            weights = (
                known / (np.einsum("nki,nki->nk", offsets, offsets, dtype=np.float64) + 1e-20)[..., None]
            )
            with np.errstate(invalid="ignore"):
                scalars[rows] = (weights * np.where(known, values, 0)).sum(axis=1) / weights.sum(axis=1)
    return colors, Tables(labels, scalars)
