"""Finding primitives among the points, by growing each from a seed until the points leave it.

Any smooth surface is near some primitive for a while. What tells a designed face is that its residuals are
noise. They are shape if neighbouring points share them, and the mean product of neighbours' residuals
measures that part, the *bias*, whatever the noise is.
"""

import numpy as np

from surfrec._runtime.jit import native
from surfrec.cad.regions import BAND
from surfrec.cad.scene import Scene
from surfrec.cad.surfaces.kinds import FREEDOMS, PLANE, offset
from surfrec.cad.surfaces.primitives import Primitive
from surfrec.cad.surfaces.recognise import is_sound, recognise
from surfrec.geometry import PointTree
from surfrec.geometry.rows import dot as row_dot
from surfrec.geometry.vectors import dot, row

_NEIGHBOURS = 12
_REACH = 2.5  # times the distance to those, that a point may look for others that are still free
_AGREE = 0.75  # the cosine between a point's normal and its surface's
_SEED, _GROWTH, _ROUNDS, _PASSES = 32, 4, 16, 4
_SAMPLE, _LAST_SAMPLE = 250, 2000  # points that a growing primitive is fitted to, and a grown one
_DOUBT, _SHAPE, _HOPELESS = 0.1, 0.4, 1.5  # squared bias in noise levels: try other kinds; reject; give up
_SALVAGE = 500  # points of a failure for each new seed in it
_LEVEL, _KEPT = 2.5, 0.7  # standard errors that a neighbourhood may be off; the share that must be level
_POINTS_PER_FREEDOM = 4
_TRIED = 0.15  # of a seed's points: if more have been in a failure, it would only repeat that


def find_primitives(scene: Scene) -> tuple[list[Primitive], np.ndarray]:
    """The primitives, and for each point the one that it lies on, or -1."""
    grower = _Grower(scene)
    for _ in range(_PASSES):
        if not grower.sweep():
            break
    return grower.found, grower.owners


class _Grower:
    def __init__(self, scene: Scene) -> None:
        self.scene, count = scene, len(scene.points)
        self.found: list[Primitive] = []
        self.owners, self.stamps = np.full((2, count), -1, np.int32)
        self.neighbours, self.radii = scene.tree.nearest(scene.tree.points, _NEIGHBOURS)
        bends = sum(row_dot(scene.normals, scene.normals[column]) for column in self.neighbours.T[1::2])
        self.seeds = np.argsort(-bends, kind="stable")
        self.failures: list[np.ndarray] = []
        self._residuals = np.zeros(count)
        self.queue, self.turn = np.empty(count, np.int32), 0

    def sweep(self) -> bool:
        """Try every free seed, flattest first. Returns whether anything was found."""
        before, closed = len(self.found), self.owners >= 0
        # A failure is tried again once a neighbour has taken some of its points, which may have misled it.
        self.failures = [
            members for members in self.failures if len(members) > _SEED and not closed[members].any()
        ]
        for members in self.failures:
            closed[members] = True
        for seed in self.seeds[~closed[self.seeds]].tolist():
            if closed[seed]:
                continue
            plane = Primitive.of(PLANE, self.scene.points[seed], self.scene.normals[seed])
            members = self._flood(plane, np.array([seed], np.int32), np.inf, _SEED)
            if np.count_nonzero(closed[members]) > _TRIED * len(members):
                closed[members[: _SEED // 4]] = True
                continue
            primitive, members = self._grown(plane, members)
            closed[members] = True
            if primitive is None:
                self.failures.append(members)
                for start in np.sort(members)[_SALVAGE // 2 :: _SALVAGE][: len(members) // _SALVAGE].tolist():
                    if self.owners[start] < 0 and (saved := self._salvaged(start)):
                        closed[saved[1]] = True
                        self._keep(*saved)
            else:
                self._keep(primitive, members)
        self._relink()
        return len(self.found) > before

    def _keep(self, primitive: Primitive, members: np.ndarray) -> None:
        self.owners[members] = len(self.found)
        self.found.append(primitive)

    def _relink(self) -> None:
        """Join free points to each other, so that those along a narrow face hang together."""
        free = np.flatnonzero(self.owners < 0)
        if len(free) > self.neighbours.shape[1]:
            places = self.scene.tree.points[free]
            near = PointTree(places).nearest(places, _NEIGHBOURS)[0]
            far = np.linalg.norm(places[near] - places[:, None], axis=2) > _REACH * self.radii[free, None]
            self.neighbours[free] = np.where(far, free[:, None], free[near])

    def _flood(self, primitive: Primitive, starts: np.ndarray, band: float, limit: int) -> np.ndarray:
        self.turn += 1
        data = (self.scene.points, self.scene.normals, self.scene.noise, self.neighbours, self.owners)
        count = _flood(*primitive, *data, starts, band, limit, self.turn, self.stamps, self.queue)
        return self.queue[:count].copy()

    def _bias(self, primitive: Primitive, members: np.ndarray) -> float:
        """Squared, in noise levels, less what chance may give so few points."""
        data = (self.scene.points, self.scene.noise, self.neighbours, self.stamps)
        few = np.ascontiguousarray(members[:: -(-len(members) // _LAST_SAMPLE)])
        return float(_bias(primitive.kind, primitive.numbers, *data, few, self.turn)) - 0.5 / np.sqrt(
            len(few)
        )

    def _grown(self, primitive: Primitive, first: np.ndarray) -> tuple[Primitive | None, np.ndarray]:
        scene, members = self.scene, first
        if len(members) < _POINTS_PER_FREEDOM * FREEDOMS[PLANE]:
            return None, members
        before, limit = 0, _SEED
        for _ in range(_ROUNDS):
            points, normals, noise = scene.sample(members, _SAMPLE)
            primitive = primitive.fitted(points, noise)[0]
            if not is_sound(primitive) or self._bias(primitive, members) > _DOUBT:
                primitive = recognise(points, normals, noise, (primitive,), thorough=False)
                if self._bias(primitive, members) > _HOPELESS and members is not first:
                    return None, members
            if len(members) < limit and len(members) <= 1.01 * before:
                break
            before, limit = len(members), _GROWTH * len(members)
            members = self._flood(primitive, members[:_SEED], BAND, limit)
            if len(members) < _POINTS_PER_FREEDOM * FREEDOMS[PLANE]:
                return None, first
        few = len(members) < _POINTS_PER_FREEDOM * FREEDOMS[primitive.kind]
        if few or self._bias(primitive, members) > _SHAPE:
            return None, np.union1d(members, first)
        return recognise(*scene.sample(members, _LAST_SAMPLE), (primitive,)), members

    def _salvaged(self, seed: int) -> tuple[Primitive, np.ndarray] | None:
        """Grow slowly from inside a failure, and without the points that lie to one side together.

        A fillet runs on into the next, which draws a fit away. Without that, a designed face has no bias and
        most of the points in its band. A piece of a free-form surface has neither.
        """
        scene, starts = self.scene, np.array([seed], np.int32)
        primitive = Primitive.of(PLANE, scene.points[seed], scene.normals[seed])
        members = self._flood(primitive, starts, np.inf, 3 * _SEED)
        for _ in range(_ROUNDS if len(members) > _SEED else 0):
            primitive = recognise(*scene.sample(members, 2 * _SAMPLE), (primitive,), thorough=False)
            if self._bias(primitive, members) > _DOUBT:
                return None
            before, near = len(members), self._flood(primitive, members[:_SEED], BAND, 2 * len(members))
            self._residuals[near] = primitive.offsets(scene.points[near])[0] / scene.noise[near]
            inside = self.stamps[around := self.neighbours[near]] == self.turn
            level = abs((self._residuals[around] * inside).sum(axis=1)) <= _LEVEL * np.sqrt(
                inside.sum(axis=1)
            )
            if np.count_nonzero(level) < max(_KEPT * len(near), 2 * _SEED):
                return None
            self.stamps[near[~level]], members = -1, near[level]
            if len(members) <= 1.02 * before:
                return recognise(*scene.sample(members, _LAST_SAMPLE), (primitive,)), members
        return None


@native
def _flood(
    kind: int, numbers: np.ndarray, sense: float, points: np.ndarray, normals: np.ndarray, noise: np.ndarray,
    neighbours: np.ndarray, owners: np.ndarray, starts: np.ndarray, band: float, limit: int, turn: int,
    stamps: np.ndarray, queue: np.ndarray,
) -> int:  # fmt: skip
    """Queue and stamp the free points on a primitive that can be reached from some starts, nearest first."""
    count, done, candidates = 0, 0, starts
    while True:
        for i in candidates:
            if stamps[i] != turn and owners[i] < 0 and count < limit:
                distance, gradient, _, _ = offset(kind, numbers, row(points, i))
                if abs(distance) < band * noise[i] and sense * dot(gradient, row(normals, i)) > _AGREE:
                    stamps[i], queue[count], count = turn, i, count + 1
        if done == count or count == limit:
            return count
        candidates, done = neighbours[queue[done]], done + 1


@native
def _bias(
    kind: int, numbers: np.ndarray, points: np.ndarray, noise: np.ndarray, neighbours: np.ndarray,
    stamps: np.ndarray, members: np.ndarray, turn: int,
) -> float:  # fmt: skip
    total, pairs = 0.0, 1
    for i in members:
        own = offset(kind, numbers, row(points, i))[0] / noise[i]
        for j in neighbours[i, : _NEIGHBOURS * 2 // 3]:
            if j != i and stamps[j] == turn:
                total, pairs = total + own * offset(kind, numbers, row(points, j))[0] / noise[j], pairs + 1
    return total / pairs
