"""A plane, sphere, cylinder, cone, torus or sweep. `surfrec.cad.surfaces.kinds` explains its numbers."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from surfrec.cad.surfaces.fitting import centre, fit, linearise
from surfrec.cad.surfaces.kinds import (
    CYLINDER,
    EXTRUSION,
    PLANE,
    SPHERE,
    TORUS,
    fill_offsets,
    fill_table_offsets,
)
from surfrec.cad.surfaces.profile import Profile
from surfrec.geometry.rows import unit

_NUDGES = 1e-6 * np.eye(4, 3, -1)


class Primitive(NamedTuple):
    """`sense` is 1 if the signed distance grows out of the material, and -1 for a bore or a hollow.

    An extrusion or a revolution has a `profile`. `fitted`, `misfit` and `equations` are for the other kinds.
    """

    kind: int
    numbers: np.ndarray
    sense: float = 1.0
    profile: Profile | None = None

    @classmethod
    def of(cls, kind: int, origin: Any, axis: Any, radius: float = 0.0, second: float = 0.0) -> "Primitive":
        return cls(kind, np.array([*origin, *axis, radius, second], np.float64))

    @property
    def origin(self) -> np.ndarray:
        return self.numbers[:3]

    @property
    def axis(self) -> np.ndarray:
        return self.numbers[3:6]

    @property
    def radius(self) -> float:
        return float(self.numbers[6])

    @property
    def second(self) -> float:
        return float(self.numbers[7])

    @property
    def tube(self) -> float:
        """The radius of the ball that sweeps the surface out; infinite for a plane or a cone."""
        return (
            self.second if self.kind == TORUS else self.radius if self.kind in (SPHERE, CYLINDER) else np.inf
        )

    def offsets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) distances of (n, 3) float64 points, positive outside, and the (n, 3) outward normals."""
        distances, normals = np.empty(len(points)), np.empty((len(points), 3))
        if self.profile:
            fill_table_offsets(table_of([self]), points, distances, normals)
        else:
            fill_offsets(self.kind, self.numbers, self.sense, points, distances, normals)
        return distances, normals

    def profile_axes(self, points: np.ndarray) -> np.ndarray:
        """(n, 2, 3): the x and y directions of a sweep's profile, where it passes each of (n, 3) points."""
        if self.kind == EXTRUSION:
            return np.broadcast_to(square_to(self.axis), (len(points), 2, 3))
        relative = points - self.origin
        out = unit(relative - np.outer(relative @ self.axis, self.axis))
        return np.stack([out, np.broadcast_to(self.axis, out.shape)], axis=1)

    def flattened(self, points: np.ndarray) -> np.ndarray:
        """The (n, 2) places of (n, 3) points in the plane of a sweep's profile."""
        return np.einsum("nij,nj->ni", self.profile_axes(points), points - self.origin)

    def lifted(self, places: np.ndarray, beside: np.ndarray) -> np.ndarray:
        """The (n, 3) points at (n, 2) places in the plane of a sweep's profile, as it passes one point."""
        return beside + (places - self.flattened(beside[None])) @ self.profile_axes(beside[None])[0]

    def curvatures(self, points: np.ndarray) -> np.ndarray:
        """The (n, 3, 3) derivatives of the outward normal at (n, 3) points."""
        normals = self.offsets((points[:, None] + _NUDGES).reshape(-1, 3))[1].reshape(-1, 4, 3)
        return (normals[:, 1:] - normals[:, :1]) / _NUDGES.max()

    def fitted(self, points: np.ndarray, noise: np.ndarray) -> tuple["Primitive", float]:
        """The best fit of this kind, and its `misfit`."""
        numbers = self.numbers.copy()
        cost = fit(self.kind, numbers, points, noise, np.empty((3, 9, 9)), np.empty(8))
        return self._replace(numbers=numbers), cost

    def misfit(self, points: np.ndarray, noise: np.ndarray) -> float:
        """The sum of squared distances in noise levels. Cauchy's loss keeps stray points from ruling it."""
        return float(linearise(self.kind, self.numbers, points, noise, np.empty((9, 9))))

    def equations(self, points: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (8, 8) and (8,) normal equations for a shift, a turn about the first point, and the sizes."""
        system = np.empty((9, 9))
        linearise(self.kind, self.numbers, points, noise, system)
        return system[:8, :8], system[8, :8]

    def centred(self, place: np.ndarray) -> "Primitive":
        """The same surface, with its origin as near to a place as it can be."""
        centre(self.kind, numbers := self.numbers.copy(), place[None])
        return self._replace(numbers=numbers)

    def facing(self, points: np.ndarray, normals: np.ndarray) -> "Primitive":
        """The same surface, with the outside that the normals show. A plane's axis is its normal."""
        sense = self.sense if np.vdot(self.offsets(points)[1], normals) >= 0 else -self.sense
        if self.kind == PLANE:
            return Primitive.of(PLANE, self.origin, sense * self.axis)
        return self._replace(sense=sense)

    def inverted(self) -> "Primitive":
        """The same surface, inside out."""
        return self._replace(sense=-self.sense)

    def placed(self, matrix: np.ndarray) -> "Primitive":
        """Under a (3, 4) matrix that turns, scales and shifts."""
        scale = float(np.linalg.norm(matrix[:, 0]))
        origin, axis = matrix[:, :3] @ self.origin + matrix[:, 3], matrix[:, :3] @ self.axis / scale
        second = self.second * (scale if self.kind == TORUS else 1)
        moved = Primitive.of(self.kind, origin, axis, scale * self.radius, second)._replace(sense=self.sense)
        if not self.profile:
            return moved
        change = scale * np.eye(2)
        if self.kind == EXTRUSION:
            change = square_to(self.axis) @ matrix[:, :3].T @ square_to(axis).T
        return moved._replace(profile=self.profile._replace(controls=self.profile.controls @ change))


def table_of(primitives: Iterable[Primitive]) -> np.ndarray:
    """(n, 10), for `offset_in`: each one's numbers, its kind and its sense.

    If any is a sweep, the table is (n, 2, k). A sweep's first row then goes on with the x direction of an
    extrusion's profile, and its second is the packed profile.
    """
    primitives = list(primitives)
    plain = np.array([[*one.numbers.tolist(), one.kind, one.sense] for one in primitives]).reshape(-1, 10)
    if not (profiles := {row: one.profile.packed() for row, one in enumerate(primitives) if one.profile}):
        return plain
    table = np.zeros((len(plain), 2, max(13, *map(len, profiles.values()))))
    table[:, 0, :10] = plain
    for row, packed in profiles.items():
        table[row, 0, 10:13], table[row, 1, : len(packed)] = square_to(primitives[row].axis)[0], packed
    return table


def square_to(axis: np.ndarray) -> np.ndarray:
    """(2, 3): unit vectors that make a right-handed frame with a unit axis as the third."""
    x, y, z = axis.tolist()
    sign = 1.0 if z >= 0 else -1.0
    a = -1 / (sign + z)
    return np.array([[1 + sign * x * x * a, sign * x * y * a, -sign * x], [x * y * a, sign + y * y * a, -y]])
