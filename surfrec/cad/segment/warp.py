"""Errors of form. A made part is never quite true, nor are its scans aligned exactly.

Judged by the noise alone, its flats would come back as shallow cones, and its fillets would not be tangent.
"""

import numpy as np

from surfrec.cad.regions import FREE, Regions
from surfrec.cad.scene import grouped
from surfrec.cad.surfaces.recognise import recognise
from surfrec.geometry import spatial_order

MOST_WARP = 1.0
"""A departure beyond the noise can be seen in the points, and is taken for shape."""

_SAMPLE = 3000
_RUN, _FEWEST_RUNS = 64, 8  # neighbouring points whose mean residual is taken; such runs on a face
_WARP = 60.0  # times the usual face's bias: each fit absorbs most of a smooth warp, and some have far more
_LEAST_BIAS = 0.002  # about a twentieth of the noise, squared
_FEWEST_ADOPTED, _OUTLYING = 100, 0.01  # points of a free piece, and the share that may be farther off


def warp_of(regions: Regions, members: list[np.ndarray]) -> float:
    """`Regions.warp`, from the part of the usual face's residuals that neighbouring runs of points share."""
    scene, biases, counts = regions.scene, [0.0], [1]
    for primitive, own in zip(regions.primitives, members, strict=True):
        if len(own) >= _RUN * _FEWEST_RUNS:
            points, noise = scene.points[own], scene.noise[own]
            gaps, normals = primitive.fitted(*scene.sample(own, _SAMPLE)[::2])[0].offsets(points)
            # Runs follow the face. In space they would gather the points that have the same noise.
            residuals = (gaps / noise)[spatial_order((points - gaps[:, None] * normals).astype(np.float32))]
            means = residuals[: len(own) // _RUN * _RUN].reshape(-1, _RUN).mean(axis=1)
            biases.append(np.mean(means[1:] * means[:-1]) - np.mean(means**2) / np.sqrt(len(means)))
            counts.append(len(own))
    usual = np.median(np.repeat(biases, counts))
    return float(min(_WARP * usual, MOST_WARP)) if usual > _LEAST_BIAS else 0.0


def adopt_warped(regions: Regions) -> None:
    """Give each free piece to its neighbours, or to a new primitive, if the warp explains the difference.

    The wall of a hole is seen at a glancing angle from several sides, so it has the scan's worst errors.
    """
    scene, labels = regions.scene, regions.labels
    piece, count = scene.guide.pieces(labels)
    limit = scene.tolerance * (1 + np.sqrt(regions.warp))
    for triangles, own in zip(grouped(piece, count), grouped(piece[scene.under], count), strict=True):
        if labels[triangles[0]] != FREE or len(own := own[scene.measured[own]]) < _FEWEST_ADOPTED:
            continue
        misses, limits = regions.misses(regions.beside(triangles), own), limit + scene.gaps[own]
        if np.mean(misses > limits) < _OUTLYING:
            regions.give_away(triangles)
            continue
        found = recognise(*scene.sample(own, _SAMPLE), warp=regions.warp)
        if np.mean(np.minimum(misses, abs(found.offsets(scene.points[own])[0])) > limits) < _OUTLYING:
            labels[triangles] = len(regions.primitives)
            regions.primitives.append(found)
