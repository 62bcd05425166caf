"""The whole field, and fitting it level by level.

Each level interpolates what the coarser ones miss, with compactly supported kernels: Floater and Iske's
multistep scheme (1996), as Ohtake, Belyaev and Seidel applied it to point clouds in "A multi-scale approach
to 3D scattered data interpolation with compactly supported basis functions" (2003).
"""

from dataclasses import dataclass, replace

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges, meanwhile, thread_count
from surfrec.field.base import Base
from surfrec.field.level import Level
from surfrec.field.samples import Samples
from surfrec.field.solve import MEMBERS, solve_level
from surfrec.geometry.search.guessed_neighbours import Neighbours
from surfrec.kernels import get_kernel

_RADIUS = 1.12  # of a patch's weight, in distances to its farthest sample
_SUPPORT = 3.0
# Of the off-surface constraints, in the same distances. A smooth kernel takes close ones as a slope; a
# kernel with a cusp would only make a dent between them.
_SMOOTH_OFFSET, _CUSP_OFFSET = 0.035, 0.2
# Ridge and nugget. Smoothed samples keep some error, which the second pair leaves unfitted.
_EXACT, _LOOSE = (1e-5, 1e-5), (1e-4, 3e-3)


@dataclass(frozen=True, eq=False)
class Field:
    """A base and the levels that correct it, coarsest first."""

    base: Base
    levels: tuple[Level, ...] = ()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(m,) values at (m, 3) float32 points. A value does not depend on the other points."""
        return self._evaluate(points, 1)[:, 0]

    def with_gradient(self, points: np.ndarray) -> np.ndarray:
        """(m, 4): the value, then the gradient."""
        return self._evaluate(points, 4)

    def up_to(self, level: int | None) -> "Field":
        """The base and the first `level` levels."""
        return replace(self, levels=self.levels[:level])

    def box(self) -> np.ndarray:
        """(2, 3) corners of a box outside which a closed field is positive."""
        boxes = np.array(
            [[*self.base.origin, *self.base.origin + self.base.cell * np.array(self.base.values.shape)]]
        )
        boxes = np.vstack([boxes, *(level.tree.boxes[:1] for level in self.levels if len(level.radii))])
        return np.array([boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)])

    def _evaluate(self, points: np.ndarray, columns: int) -> np.ndarray:
        result = np.empty((len(points), columns), np.float32)

        def fill(start: int, stop: int) -> None:
            self.base.write_to(points[start:stop], result[start:stop])
            for level in self.levels:
                level.add_to(points[start:stop], result[start:stop])

        in_ranges(fill, len(points), step=1 << 13 if thread_count() > 1 else 1 << 15)
        return result

    def refined(
        self,
        samples: Samples,
        kernel: str,
        tolerance: float | np.ndarray | None = None,
        *,
        noisy: bool = False,
    ) -> "Field":
        """The field with one more level, which interpolates what this one misses at the samples.

        Patches are left out where it misses by no more than a `tolerance`, which may be each sample's own.
        """
        patches = meanwhile(_patches, samples)
        constraints, wanted = off_surface_constraints(
            samples.points, samples.normals, samples.neighbours, samples.knn_radius, kernel
        )
        residuals = np.zeros_like(wanted)
        residuals[:, 0] = -self(samples.points)
        (members, radii), used = patches(), None
        if tolerance is not None:
            needed, listed = np.empty(len(members), bool), np.zeros(len(wanted), bool)
            in_ranges(_needed, len(members), members, abs(residuals[:, 0]) > tolerance, needed, listed)
            members, radii, used = (
                members.compress(needed, axis=0),
                radii.compress(needed),
                np.flatnonzero(listed),
            )

        def off_surface(start: int, stop: int) -> None:
            rows = slice(start, stop) if used is None else used[start:stop]
            places, values = constraints[rows], wanted[rows]
            residuals[rows, 1] = outer = values[:, 1] - self(np.ascontiguousarray(places[:, 1]))
            if get_kernel(kernel).smoothness:  # its constraints are so close that the residual is linear
                own = residuals[rows, 0]
                residuals[rows, 2] = own + (outer - own) * (values[:, 2] / values[:, 1])
            else:
                residuals[rows, 2] = values[:, 2] - self(np.ascontiguousarray(places[:, 2]))

        in_ranges(off_surface, len(wanted if used is None else used))
        ridge, nugget = _LOOSE if noisy else _EXACT
        level = solve_level(
            constraints,
            residuals,
            members,
            radii,
            kernel=kernel,
            support=_SUPPORT,
            ridge=ridge,
            nugget=nugget,
        )
        return replace(self, levels=(*self.levels, level))


def _patches(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The members and radii of patches that cover the samples, as `solve_level` takes them."""
    centres = samples.cover()[0]
    members = samples.neighbours.take(centres, axis=0)
    if missing := MEMBERS - members.shape[1]:
        members = np.pad(members, ((0, 0), (0, missing)), constant_values=-1)
    return members, np.float32(_RADIUS) * samples.knn_radius[centres]


@native
def _needed(
    start: int, stop: int, members: np.ndarray, missed: np.ndarray, needed: np.ndarray, listed: np.ndarray
) -> None:
    """Mark as `needed` the patches with a sample that is `missed`, and all their samples as `listed`."""
    for patch in range(start, stop):
        some = False
        for sample in members[patch]:
            some |= missed[sample] & (sample >= 0)
        needed[patch] = some
        for sample in members[patch, : MEMBERS * some]:
            listed[sample] = True


def off_surface_constraints(
    points: np.ndarray, normals: np.ndarray, neighbours: np.ndarray, knn_radius: np.ndarray, kernel: str
) -> tuple[np.ndarray, np.ndarray]:
    """(n, 3, 3) positions p, p + d n and p - e n, and the (n, 3) values 0, d and -e wanted there.

    Each offset stops short of where another sample would be nearer, so that it never crosses a thin
    wall or a narrow gap. The constraints and that test are those of Carr et al., "Reconstruction and
    representation of 3D objects with radial basis functions" (SIGGRAPH 2001).
    """
    count = len(points)
    constraints, wanted = np.empty((count, 3, 3), np.float32), np.empty((count, 3), np.float32)
    offset = _SMOOTH_OFFSET if get_kernel(kernel).smoothness else _CUSP_OFFSET
    around = Neighbours(neighbours, knn_radius)
    in_ranges(_constraints, count, points, normals, around, offset, constraints, wanted)
    return constraints, wanted


@native
def _constraints(
    start: int, stop: int, points: np.ndarray, normals: np.ndarray, around: Neighbours, offset: float,
    constraints: np.ndarray, wanted: np.ndarray,
) -> None:  # fmt: skip
    neighbours, knn_radius = around
    for i in range(start, stop):
        # The limits are kept as reciprocals: a neighbour at q is nearer than p beyond |q|^2 / (2 q.n).
        length = np.float32(offset) * knn_radius[i]
        over = under = np.float32(1) / length
        for rank in range(1, neighbours.shape[1]):
            j = np.uint32(neighbours[i, rank])
            x, y, z = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]
            gap = x * x + y * y + z * z + np.float32(0.001) * length * length
            if gap > np.float32(6.25) * length * length:
                break
            bend = np.float32(2.5) * (x * normals[i, 0] + y * normals[i, 1] + z * normals[i, 2]) / gap
            over, under = max(over, bend), max(under, -bend)
        wanted[i, 0], wanted[i, 1], wanted[i, 2] = 0, np.float32(1) / over, np.float32(-1) / under
        for kind in range(3):
            for axis in range(3):
                constraints[i, kind, axis] = points[i, axis] + wanted[i, kind] * normals[i, axis]
