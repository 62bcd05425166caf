"""The corners at which three or more faces meet.

Four faces that meet in a point show on the mesh as two corners with a short border between them. Such borders
are shrunk to nothing.
"""

from collections.abc import Callable

import numpy as np

from surfrec.cad.curves import length_of
from surfrec.cad.edges import collapses
from surfrec.cad.meeting import Meeting
from surfrec.cad.network import OUTSIDE, Network
from surfrec.cad.regions import FACET
from surfrec.cad.scene import Scene

_LONGEST, _LONGEST_SOFT = 14, 2.0  # cells: a border between primitives that may be no edge; any other
_MEET = 0.5  # of the largest gap: how well the faces must meet in one point

Locate = Callable[[tuple[int, ...], list[int]], tuple[np.ndarray, Meeting]]
"""From some of the mesh's vertices and the chains that end at them: the corner, and what meets there."""


class Corners:
    """`group_of` gives each of the mesh's corner vertices those that are one corner with it."""

    def __init__(self, network: Network, meetings: list[Meeting], locate: Locate, scene: Scene) -> None:
        self._network, self._locate = network, locate
        self.shrunk: set[int] = set()
        self._chains: dict[int, list[int]] = {}
        for number, chain in enumerate(network.chains):
            for end in () if chain.ring else chain.path[[0, -1]].tolist():
                self._chains.setdefault(end, []).append(number)
        self.group_of: dict[int, tuple[int, ...]] = {vertex: (vertex,) for vertex in self._chains}
        self._loops: dict[int, list[list[int]]] = {}
        for loop in (loop for loops in network.loops for loop in loops):
            numbers = [number for number, _ in loop]
            for number in numbers:
                self._loops.setdefault(number, []).append(numbers)
        cell = scene.skin.cell
        lengths = [length_of(scene.skin.vertices[chain.path]) / cell for chain in network.chains]
        for number in np.argsort(lengths, kind="stable").tolist():
            if lengths[number] < (_LONGEST if len(meetings[number].rigid) == 2 else _LONGEST_SOFT):
                self._try_shrinking(number, scene)
        for number, (chain, meeting) in enumerate(zip(network.chains, meetings, strict=True)):
            # A hole through a cusp, where that is too thin for the mesh.
            inner = chain.ring and min(len(network.loops[chain.left]), len(network.loops[chain.right])) > 1
            if inner and collapses(scene.skin.vertices[chain.path], meeting, scene):
                self.shrunk.add(number)

    def locate(self, group: tuple[int, ...]) -> tuple[np.ndarray, Meeting]:
        return self._locate(group, self.ending(group))

    def faces(self, group: tuple[int, ...]) -> set[int]:
        chains = (self._network.chains[number] for number in self.ending(group))
        return {face for chain in chains for face in (chain.left, chain.right)}

    def ending(self, group: tuple[int, ...]) -> list[int]:
        return [number for vertex in group for number in self._chains[vertex] if number not in self.shrunk]

    def _try_shrinking(self, number: int, scene: Scene) -> None:
        chain = self._network.chains[number]
        if chain.ring or any(len(set(loop) - self.shrunk) < 3 for loop in self._loops[number]):
            return
        first, second = (self.group_of[end] for end in chain.path[[0, -1]].tolist())
        own, others = self.faces(first), self.faces(second)
        if first == second or own & others != {chain.left, chain.right}:
            return
        if any(self._network.labels[face] == FACET for face in (own | others) - {OUTSIDE}):
            return
        both = tuple(sorted(first + second))
        place, meeting = self._locate(both, [other for other in self.ending(both) if other != number])
        ends = np.array([self.locate(first)[0], self.locate(second)[0]])
        near = (
            np.linalg.norm(scene.skin.vertices[list(both)] - place, axis=1).max() < _LONGEST * scene.skin.cell
        )
        # With a patch at an end, the primitives alone would meet anywhere along their edge.
        loose = meeting.soft and np.linalg.norm(ends[1] - ends[0]) > _LONGEST_SOFT * scene.skin.cell
        if near and not loose and meeting.miss(place) < _MEET * scene.gap:
            self.shrunk.add(number)
            self.group_of |= dict.fromkeys(both, both)
