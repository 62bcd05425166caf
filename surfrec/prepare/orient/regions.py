"""Merging points into patches, and those into regions, within which the normals agree in sign.

Groups merge as in Boruvka's algorithm, each with the group that the summed votes along their border are
surest about, so that no single link can turn a region over as it does in a spanning tree.

A wrong sign can still cross a feather edge, or the place where two bodies touch. The points there have some
unsure votes, so their votes count only once all sure ones are used. Merging also stops while the regions are
small enough to lie on one side of such a place.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, count_bits, less, store
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.around import around
from surfrec.geometry.rows import taken
from surfrec.geometry.sort import sort_keys
from surfrec.prepare.graph import Graph
from surfrec.prepare.orient.votes import SURE, ballot

MOST_REGIONS = 128
"""Smaller groups join a neighbour, and are regions only if they have none."""

_MOST_PATCHES = 15_000  # few enough to sum their winding numbers quickly
_UNSORTED = 13  # bits of a float32 tally that are too slight to sort by
_LATER = 1e-9  # scales the votes of unsure points, so that no sum of them comes near one sure vote
_PRIOR = 0.3  # the vote for two signs that both follow what is known of the side


class Regions(NamedTuple):
    """Points make patches, and patches make regions, which are numbered from the largest down.

    Attributes:
        signs: (points,) +1 or -1 for each normal, consistent within each region.
        patch: (points,) each point's patch.
        region: (patches,) each patch's region.
        borders: (r, r) the summed votes between the first `MOST_REGIONS` regions, with those signs.
    """

    signs: np.ndarray
    patch: np.ndarray
    region: np.ndarray
    borders: np.ndarray


class _Ballots(NamedTuple):
    """Group g's summed votes on other groups: `targets` and `sums` from `spans[g, 0]` up to `spans[g, 1]`."""

    spans: np.ndarray
    targets: np.ndarray
    sums: np.ndarray


class _Round(NamedTuple):
    """For each old group, the new `group` that it joins, and its sign there."""

    group: np.ndarray
    turn: np.ndarray


def find_regions(graph: Graph, normals: np.ndarray, known: np.ndarray) -> Regions:
    """`known`, (n,) float32 from -1 to 1, says how surely each of the (n, 3) normals faces outward."""
    rounds, sizes = _merge_rounds(_first_ballots(graph, normals, known))
    ranks = np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int32)
    # The patches are the groups of the first round that leaves few enough.
    first = sum(len(one.group) > min(_MOST_PATCHES, len(normals) // 3) for one in rounds[:-1])
    (region_of, signs), region = _composed(rounds, ranks), _composed(rounds[first:], ranks).group
    patch = _composed(rounds[:first], np.arange(len(region), dtype=np.int32)).group

    def summed(start: int, stop: int) -> np.ndarray:
        sums = np.zeros((MOST_REGIONS, MOST_REGIONS))
        _sum_borders(start, stop, graph.points, normals, graph.neighbours, region_of, signs, sums)
        return sums

    borders = np.sum(in_ranges(summed, len(normals), step=1 << 16), axis=0)
    return Regions(signs, patch, region, borders + borders.T)


def _first_ballots(graph: Graph, normals: np.ndarray, known: np.ndarray) -> _Ballots:
    count, breadth = graph.neighbours.shape
    sums = np.empty((count, WIDTH), np.float32)
    in_ranges(_cast, count, graph.points, normals, graph.neighbours, known, sums)
    spans = np.arange(0, (count + 1) * breadth, breadth).repeat(2)[1:-1].reshape(count, 2)
    return _Ballots(spans, graph.neighbours.ravel(), sums[:, :breadth].ravel())


def _merge_rounds(ballots: _Ballots) -> tuple[list[_Round], np.ndarray]:
    """Merge until a round changes nothing. Also gives the number of points in each group that is left."""
    rounds: list[_Round] = []
    sizes: np.ndarray = np.ones(len(ballots.spans))
    while True:
        count = len(sizes)
        partner, tally = np.empty(count, np.int32), np.empty(count, np.float32)
        in_ranges(_choose, count, *ballots, partner, tally, step=1 << 15)
        # Groups that are large, or have used all their sure votes, wait as long as there are few of them.
        complete = np.flatnonzero((abs(tally) < SURE / 2) | (sizes > sizes.sum() / MOST_REGIONS))
        largest = complete[np.argsort(-sizes[complete], kind="stable")[:MOST_REGIONS]]
        partner[largest] = largest
        merge = _Round(np.arange(count, dtype=np.int32), np.ones(count, np.float32))
        surest_first = sort_keys(((2**31 - 1) - abs(tally).view(np.int32) >> _UNSORTED).astype(np.int64))
        left = _join(surest_first, partner, tally, *merge)
        rounds.append(merge)
        if left == count:
            return rounds, sizes
        ballots, sizes = _merged(ballots, *merge, left), np.bincount(merge.group, sizes)


def _composed(rounds: list[_Round], last: np.ndarray) -> _Round:
    """Several rounds as one. `last` labels the groups that they leave."""
    group, turn = last, np.ones(len(last), np.float32)
    for one in reversed(rounds):
        group, turn = taken(group, one.group), taken(turn, one.group) * one.turn
    return _Round(group, turn)


def _merged(ballots: _Ballots, group: np.ndarray, turn: np.ndarray, count: int) -> _Ballots:
    """The votes between the `count` groups that the old ones join, each with its `turn`."""
    members, starts, room = np.empty(len(group), np.int32), *np.zeros((2, count + 2), np.int64)
    _file_members(ballots.spans, group, members, starts, room)
    merged = _Ballots(
        np.empty((count, 2), np.int64), np.empty(room[-1], np.int32), np.empty(room[-1], np.float32)
    )

    def merge(start: int, stop: int) -> None:
        slots = np.full(count, -1, np.int64)
        _merge(start, stop, *ballots, group, turn, members, starts, int(room[start]), slots, *merged)

    in_ranges(merge, count, step=max(count // 8 + 1, 4096))
    return merged


@native
def _cast(
    start: int, stop: int, points: np.ndarray, normals: np.ndarray, neighbours: np.ndarray, known: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    for i in range(start, stop):
        cast = ballot(points, normals, neighbours, i)
        sure = count_bits(less(SURE, abs(cast))) == neighbours.shape[1] - 1
        cast = cast + around(known, neighbours, i) * (known[i] * np.float32(_PRIOR))
        store(sums, i * WIDTH, cast * np.float32(1 if sure else _LATER))


@native
def _sum_borders(
    start: int, stop: int, points: np.ndarray, normals: np.ndarray, neighbours: np.ndarray,
    region: np.ndarray, signs: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    cast = buffer(1, np.float32)
    for i in range(start, stop):
        for rank in range(neighbours.shape[1]):
            j = neighbours[i, rank]
            if region[i] != region[j] and max(region[i], region[j]) < MOST_REGIONS:
                store(cast, 0, ballot(points, normals, neighbours, i))
                sums[region[i], region[j]] += cast[rank] * signs[i] * signs[j]


@native
def _choose(
    start: int, stop: int, spans: np.ndarray, targets: np.ndarray, sums: np.ndarray, partner: np.ndarray,
    tally: np.ndarray,
) -> None:  # fmt: skip
    """For each group, the neighbouring group with the largest summed vote, and that vote."""
    for own in range(start, stop):
        best, surest = np.int64(-1), np.float32(-1)
        for slot in range(np.uint64(spans[own, 0]), np.uint64(spans[own, 1])):
            better = (abs(sums[slot]) > surest) & (targets[slot] != own)
            best, surest = (np.int64(slot) if better else best), (abs(sums[slot]) if better else surest)
        partner[own], tally[own] = (
            (targets[best], sums[best]) if best >= 0 else (np.int32(own), np.float32(0))
        )


@native
def _file_members(
    spans: np.ndarray, group: np.ndarray, members: np.ndarray, starts: np.ndarray, room: np.ndarray
) -> None:
    """Group g's old groups are `members[starts[g] : starts[g + 1]]`. Their votes go from `room[g]`."""
    for old in range(len(group)):
        starts[np.uint32(group[old] + 2)] += 1
        room[np.uint32(group[old] + 1)] += spans[old, 1] - spans[old, 0]
    for new in range(1, len(starts)):
        starts[new], room[new] = starts[new] + starts[new - 1], room[new] + room[new - 1]
    for old in range(len(group)):
        at = np.uint32(group[old] + 1)
        members[np.uint64(starts[at])], starts[at] = old, starts[at] + 1


@native
def _merge(
    start: int, stop: int, spans: np.ndarray, targets: np.ndarray, sums: np.ndarray, group: np.ndarray,
    turn: np.ndarray, members: np.ndarray, starts: np.ndarray, filled: int, slots: np.ndarray,
    new_spans: np.ndarray, new_targets: np.ndarray, new_sums: np.ndarray,
) -> None:  # fmt: skip
    for own in range(start, stop):
        first = filled
        for member in range(starts[own], starts[own + 1]):
            old = np.uint32(members[member])
            for slot in range(np.uint64(spans[old, 0]), np.uint64(spans[old, 1])):
                target = np.uint32(targets[slot])
                other = np.uint32(group[target])
                # Without a branch: a fresh slot is cleared each time, and taken only if it is needed.
                new_sums[np.uint64(filled)] = 0
                fresh = slots[other] < first
                at = np.uint64(filled if fresh else slots[other])
                new_targets[at], slots[other] = other, (first - 1 if other == own else np.int64(at))
                new_sums[at] += sums[slot] * turn[old] * turn[target]
                filled += fresh & (other != own)
        new_spans[own, 0], new_spans[own, 1] = first, filled


@inlined
def _find(leader: np.ndarray, turn: np.ndarray, group: int) -> tuple[Any, Any]:
    """A group's leader, and its sign against the leader's."""
    top, sign = np.int64(group), np.float32(1)
    while leader[top] != top:
        above = leader[top]
        leader[top], turn[top] = leader[above], turn[top] * turn[above]
        top, sign = np.int64(leader[top]), sign * turn[top]
    return top, sign


@native
def _join(
    order: np.ndarray, partner: np.ndarray, tally: np.ndarray, leader: np.ndarray, turn: np.ndarray
) -> int:
    """Leave each group's new number in `leader`, and its sign there in `turn`. Returns how many there are."""
    for group in order:
        (a, sign_a), (b, sign_b) = _find(leader, turn, group), _find(leader, turn, np.int64(partner[group]))
        if a != b:
            leader[max(a, b)], turn[max(a, b)] = min(a, b), sign_a * sign_b * (1 if tally[group] > 0 else -1)
    for group in range(len(leader)):
        leader[group], turn[group] = _find(leader, turn, group)
    count = 0
    for group in range(len(leader)):
        leads = leader[group] == group
        leader[group], count = (count if leads else leader[leader[group]]), count + leads
    return count
