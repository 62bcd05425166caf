"""The true signed distance from a mesh, for shells at an offset.

The fitted field is a distance only near the surface, so it gives just the sign.
"""

import numpy as np

from surfrec.geometry.search.triangles import TriangleTree
from surfrec.meshing.level_set import Scalar


class MeshDistance:
    """A `Scalar` for (n, 3) float32 vertices and (m, 3) faces. Gradients are differences over `step`."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray, sign: Scalar, step: float) -> None:
        self._tree, self._sign, self._step = TriangleTree(vertices, faces), sign, np.float32(step)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.copysign(self._tree.nearest(points)[0], self._sign(points))

    def with_gradient(self, points: np.ndarray) -> np.ndarray:
        probes = points[:, None] + self._step * np.eye(4, 3, -1, np.float32)
        jet = self(probes.reshape(-1, 3)).reshape(-1, 4)
        jet[:, 1:] = (jet[:, 1:] - jet[:, :1]) / self._step
        return jet
