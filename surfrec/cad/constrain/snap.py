"""Making primitives exactly parallel, square, coaxial, coplanar, tangent or of one radius.

Directions are settled first. With those fixed, the other relations are linear or nearly so. The approach is
that of Benko, Kos, Varady, Andor and Martin, "Constrained fitting in reverse engineering" (CAGD 19, 2002).
"""

from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np

from surfrec.cad.constrain.adjustment import Adjustment, Equality
from surfrec.cad.constrain.tangency import SIZES, tangency, with_sizes
from surfrec.cad.regions import SMOOTH, Regions, cosines, shared_borders
from surfrec.cad.surfaces.kinds import CONE, CYLINDER, FREEDOMS, PLANE, SPHERE, TORUS
from surfrec.cad.surfaces.meeting import OPPOSED
from surfrec.cad.surfaces.primitives import Primitive, square_to
from surfrec.cad.surfaces.recognise import is_sound, slack

_MOST = 400  # primitives, the largest first
_NEAR_ANGLE, _NEAR = 0.06, 4.0  # radians and tolerances: anything farther from holding is not offered
_WORST = 0.5  # the rise in a primitive's mean squared residual, in noise levels, at which it is put back


def snap(regions: Regions) -> None:
    """Adjust the primitives in place."""
    members = regions.members()
    order = sorted(range(len(members)), key=lambda number: -len(members[number]))[:_MOST]
    order = [i for i in order if len(members[i]) > 2 * FREEDOMS[regions.primitives[i].kind]]
    if len(order) < 2:
        return
    data = [(regions.scene.points[members[i]], regions.scene.noise[members[i]]) for i in order]
    before = [regions.primitives[i].centred(own[0].mean(axis=0)) for i, own in zip(order, data, strict=True)]
    slacks = [slack(len(points), 0, regions.warp) for points, _ in data]
    axes = _directions(before, data, slacks)
    turned = [_turned(one, axis, own) for one, axis, own in zip(before, axes, data, strict=True)]
    sizes = _Sizes([one for one, _ in turned], [root for _, root in turned], slacks, regions.scene.tolerance)
    sizes.share_axes()
    guide, row = regions.scene.guide, {label: row for row, label in enumerate(order)}
    for a, b, edges in sorted(shared_borders(guide, regions.labels), key=lambda border: -len(border[2])):
        cosine = np.median(cosines(regions, a, b, edges)) if a in row and b in row else 0.0
        if cosine >= SMOOTH or cosine <= OPPOSED:
            sizes.touch(row[a], row[b], guide.vertices[guide.tails[edges]], cusp=bool(cosine < 0))
    sizes.share_sizes()
    for label, old, new, own in zip(order, before, sizes.result(), data, strict=True):
        allowed = (_WORST + 2 * regions.warp) * len(own[0]) + slack(0, 8)
        if is_sound(new) and new.misfit(*own) < old.misfit(*own) + allowed:
            regions.primitives[label] = new


def _movable(primitive: Primitive) -> np.ndarray:
    """(8, j): the changes, turning apart, that move the surface."""
    shifts = {PLANE: primitive.axis[None], SPHERE: np.eye(3), TORUS: np.eye(3)}
    shift = shifts.get(primitive.kind, square_to(primitive.axis))
    sizes = np.eye(8)[6 : 6 + (primitive.kind != PLANE) + (primitive.kind >= CONE)]
    return np.vstack([np.pad(shift, ((0, 0), (0, 5))), sizes]).T


def _root(information: np.ndarray) -> np.ndarray:
    """A square root of the inverse. What the data leaves open may err by about the size of the part."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(np.maximum(values, 1.0))


def _leaders(rows: Iterable[int], joins: Callable[[int, int], bool]) -> dict[int, int]:
    """For each row, the first earlier leader that it joins, or itself."""
    leaders: list[int] = []
    found = {}
    for row in rows:
        found[row] = next((leader for leader in leaders if joins(leader, row)), row)
        leaders += [row] * (found[row] == row)
    return found


def _directions(primitives: list[Primitive], data: list[tuple], slacks: list[float]) -> np.ndarray:
    roots = []
    for one, own in zip(primitives, data, strict=True):
        across = square_to(one.axis)
        basis = np.column_stack([np.pad(across, ((0, 0), (3, 2))).T, _movable(one)])
        turns = _root(basis.T @ one.equations(*own)[0] @ basis)[:2]
        roots.append(np.cross(across, one.axis).T @ np.linalg.qr(turns.T).R.T)
    axes = np.array([one.axis for one in primitives])
    adjustment = Adjustment(axes, roots)

    def parallel(a: int, b: int) -> bool:
        if abs(axes[a] @ axes[b]) < np.cos(_NEAR_ANGLE):
            return False
        across = square_to(axes[a])
        return adjustment.offer(
            a, b, lambda p, q: across @ (p / (p @ axes[a]) - q / (q @ axes[a])), slacks[b]
        )

    rows = [row for row, one in enumerate(primitives) if one.kind != SPHERE]
    leaders = _leaders(sorted(rows, key=lambda row: np.linalg.norm(roots[row])), parallel)
    distinct = [row for row, leader in leaders.items() if row == leader]
    for a, b in sorted(combinations(range(len(distinct)), 2), key=lambda pair: pair[::-1]):
        a, b = distinct[a], distinct[b]
        if abs(axes[a] @ axes[b]) < _NEAR_ANGLE:
            adjustment.offer(a, b, lambda p, q: np.array([p @ q]), min(slacks[a], slacks[b]))
    exact = adjustment.exact()
    for row, leader in leaders.items():
        axes[row] = exact[leader] * np.sign(exact[leader] @ axes[row]) / np.linalg.norm(exact[leader])
    return axes


def _turned(primitive: Primitive, axis: np.ndarray, data: tuple) -> tuple[Primitive, np.ndarray]:
    """The best fit with this axis, and a root of the covariance of its `SIZES`."""
    numbers = np.r_[primitive.origin, axis, primitive.numbers[6:]]
    basis = _movable(primitive := primitive._replace(numbers=numbers))
    for _ in range(2):
        matrix, right = primitive.equations(*data)
        root = basis @ _root(basis.T @ matrix @ basis)
        numbers += root @ (root.T @ right)
    return primitive, root[SIZES]


class _Sizes:
    """Relations between the places and sizes of primitives whose directions are settled."""

    def __init__(
        self, primitives: list[Primitive], roots: list[np.ndarray], slacks: list[float], tolerance: float
    ) -> None:
        self.primitives, self.slacks, self.near = primitives, slacks, _NEAR * tolerance
        self.adjustment = Adjustment(np.array([one.numbers[SIZES] for one in primitives]), roots)

    def offer(self, a: int, b: int, equality: Equality) -> bool:
        if abs(equality(*self.adjustment.values[[a, b]])).max() > self.near:
            return False
        return self.adjustment.offer(a, b, equality, min(self.slacks[a], self.slacks[b]))

    def of_kinds(self, *kinds: int) -> list[int]:
        return [row for kind in kinds for row, one in enumerate(self.primitives) if one.kind == kind]

    def share_axes(self) -> None:
        def joins(a: int, b: int) -> bool:
            first, second = self.primitives[a], self.primitives[b]
            if second.kind != SPHERE and abs(first.axis @ second.axis) < 1 - 1e-14:
                return False
            ways = {PLANE: first.axis[None], SPHERE: np.eye(3)}.get(first.kind, square_to(first.axis))
            return self.offer(a, b, lambda p, q: ways @ (p[:3] - q[:3]))

        _leaders(self.of_kinds(CYLINDER, CONE, TORUS, SPHERE), joins)
        _leaders(self.of_kinds(PLANE), joins)

    def touch(self, a: int, b: int, border: np.ndarray, cusp: bool) -> None:
        if self.primitives[a].tube > self.primitives[b].tube:
            a, b = b, a
        other = self.primitives[b].inverted() if cusp else self.primitives[b]
        if equality := tangency(self.primitives[a], other, border):
            self.offer(a, b, equality)

    def share_sizes(self) -> None:
        def radii(a: int, b: int) -> bool:
            i, j = (4 if self.primitives[row].kind == TORUS else 3 for row in (a, b))
            return self.offer(a, b, lambda p, q: np.array([p[i] - q[j]]))

        def angles(a: int, b: int) -> bool:
            return self.offer(a, b, lambda p, q: np.array([abs(p[4]) - abs(q[4])]) * self.near / _NEAR_ANGLE)

        _leaders(self.of_kinds(CYLINDER, SPHERE, TORUS), radii)
        _leaders(self.of_kinds(CONE), angles)

    def result(self) -> list[Primitive]:
        return [
            with_sizes(one, row) for one, row in zip(self.primitives, self.adjustment.exact(), strict=True)
        ]
