"""Choosing each region's sign by lowering one energy, which is an area.

It has three terms:
- the votes along the borders between regions;
- what is known of each region's side, such as where it was seen from;
- how far the winding number on the surface is from what a well oriented surface has. It is -1/2 on a body
  that faces inward, and 3/2 on a cavity that faces into its solid.

The winding number is linear in the signs, so every region's share of it is found once, at a few hundred
probes. The search then turns over whichever group of the merge tree lowers the energy most, until none does.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, lanes, load, root, store
from surfrec._runtime.threads import in_ranges
from surfrec.field.dipoles import SOFTENING, Dipoles
from surfrec.geometry.vectors import dot, minus, row
from surfrec.prepare.enclosure import Enclosure
from surfrec.prepare.orient.merge_tree import MergeTree

_PROBES = 512  # spread by area; each region gets two more
_SLACK = 0.2  # by which the winding number may miss for nothing, as the patches are coarse
_TOUCHING = 0.8  # of its cost is waived for a winding number of up to 1, as where two bodies touch
_HOLD = 0.008  # per vote; a round region with sure votes all round then costs about its area to turn


class Patches(NamedTuple):
    """Small pieces of surface, with the merge tree's signs. All are float32.

    Attributes:
        centres, moments: (m, 3) centroids, and normals integrated over the area.
        areas: (m,).
        region: (m,) int32, each one's region.
        evidence: (m,) half of what it costs to turn each over, by what is known of its side.
        beyond: (m,) the winding number of surface that is not among the patches.
    """

    centres: np.ndarray
    moments: np.ndarray
    areas: np.ndarray
    region: np.ndarray
    evidence: np.ndarray
    beyond: np.ndarray

    def winding(self, turns: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The winding number at the chosen patches, once every patch is multiplied by its turn."""
        dipoles = Dipoles(self.centres, self.moments * turns[:, None], self.areas)
        return dipoles.winding(self.centres[chosen]) + self.beyond[chosen]


class Energy(NamedTuple):
    """The energy of the signs of r regions, measured at p probes.

    Attributes:
        coupling: (r, r) half of what it costs to turn one of two regions against the other.
        evidence: (r,) as in `Patches`.
        shares: (r, p) what each region adds to the winding number.
        rest: (p,) what all other surface adds to it, less the value that is wanted.
        weights: (p,) the area that each probe stands for.
        moves: (m, 2) the first and the end of each run of regions that is a group of the merge tree.
        waived: the share of the cost that is waived where the winding number is too high by up to 1/2.
    """

    coupling: np.ndarray
    evidence: np.ndarray
    shares: np.ndarray
    rest: np.ndarray
    weights: np.ndarray
    moves: np.ndarray
    waived: float

    def errors(self, signs: np.ndarray) -> np.ndarray:
        return self.rest + np.einsum("r,rp->p", signs, self.shares)

    def about_means(self, piece: np.ndarray) -> "Energy":
        """The energy that wants each probe's winding number to be like the mean on its (p,) `piece`."""
        rows = np.vstack([self.shares, self.rest])
        weights = self.weights / np.bincount(piece, self.weights)[piece]
        means = np.array([np.bincount(piece, row * weights) for row in rows], np.float32)
        rows -= means[:, piece]
        return self._replace(shares=rows[:-1], rest=rows[-1], waived=0.0)

    def changes(self, signs: np.ndarray) -> np.ndarray:
        """(m,) what each move would add to the energy."""
        changes, errors = np.empty(len(self.moves)), self.errors(signs)
        scratch = np.empty_like(errors), np.empty(len(signs)), np.empty(len(errors))
        _changes(self, signs, errors, *scratch, changes)
        return changes

    def lowered(self, signs: np.ndarray) -> np.ndarray:
        signs = signs.copy()
        for _ in range(2 * len(signs)):
            changes = self.changes(signs)
            if changes.min() > -1e-9 * self.weights.sum():
                break
            signs[slice(*self.moves[changes.argmin()])] *= -1
        return signs


def lowest_signs(tree: MergeTree, patches: Patches, signs: np.ndarray) -> np.ndarray:
    """+1 or -1 for each of the tree's regions, in its order. `signs` are those of all regions so far.

    The winding number should be even over any connected piece. Signs that also bring it to a solid's are
    taken only if they make one: a pit in the ground would look like a solid too, if it were turned over.
    """
    energy, piece = solid_energy(tree, patches, signs)
    as_open = energy.about_means(piece).lowered(tree.signs)
    as_solid = energy.lowered(as_open)
    return as_solid if Enclosure.of(energy.errors(as_solid) + 0.5, energy.weights).solid else as_open


def solid_energy(tree: MergeTree, patches: Patches, signs: np.ndarray) -> tuple[Energy, np.ndarray]:
    """The energy of a solid, and the piece that each of its probes lies on."""
    count, place = len(tree.regions), np.full(len(signs), -1)
    place[tree.regions] = np.arange(count)
    members = np.flatnonzero(place[patches.region] >= 0)
    members = members[np.argsort(place[patches.region[members]], kind="stable")]
    owner = place[patches.region[members]]
    areas, evidence = (np.bincount(owner, rows[members]) for rows in (patches.areas, patches.evidence))

    quota = np.cumsum(patches.areas[members] * (_PROBES / areas.sum() + 2 / areas[owner]))
    drawn = np.searchsorted(quota, np.arange(0.5, quota[-1]))
    probes, weights = members[drawn], (areas / np.bincount(owner[drawn]))[owner[drawn]]
    places = np.zeros((3, -(-len(probes) // WIDTH) * WIDTH), np.float32)
    places[:, : len(probes)] = patches.centres[probes].T
    shares = np.empty((count, places.shape[1]), np.float32)
    starts = np.searchsorted(owner, np.arange(count + 1))
    in_ranges(_shares, places.shape[1], places, members, starts, *patches[:3], shares, step=8 * WIDTH)
    shares = shares[:, : len(probes)]
    rest = patches.winding(signs[patches.region] * (place[patches.region] < 0), probes) - np.float32(0.5)
    # A region that lies by chance beside a probe cannot change the winding number on all the probe's area.
    reach = (areas[:, None] / weights).astype(np.float32)
    kept = np.ascontiguousarray(shares.clip(-reach, reach))
    rest += np.einsum("r,rp->p", tree.signs, shares - kept)

    piece = tree.pieces[patches.region[probes] - tree.regions.min()] - tree.regions.min()
    return Energy(_HOLD * tree.borders, evidence, kept, rest, weights, tree.groups, _TOUCHING), piece


@inlined
def _cost(error: float, waived: float) -> float:
    return max(abs(error) - _SLACK, 0) - waived * min(max(error - _SLACK, 0), 0.5)


@inlined
def _sum(terms: np.ndarray) -> float:
    """The sum of (k,) terms, in four parts so that the additions need not wait for each other."""
    a = b = c = d = 0.0
    for at in range(np.uint64(0), np.uint64(len(terms) & -4), np.uint64(4)):
        a, b = a + terms[at], b + terms[at + np.uint64(1)]
        c, d = c + terms[at + np.uint64(2)], d + terms[at + np.uint64(3)]
    for term in terms[len(terms) & -4 :]:
        a += term
    return a + b + c + d


@native
def _changes(
    energy: Energy, signs: np.ndarray, errors: np.ndarray, moved: np.ndarray, held: np.ndarray,
    costs: np.ndarray, changes: np.ndarray,
) -> None:  # fmt: skip
    """`errors` are the (p,) winding numbers less the wanted one.

    For one move at a time, `moved` gets the (p,) errors after it, `held` the (r,) evidence and votes that it
    goes against, and `costs` the (p,) changes in the probes' costs.
    """
    coupling, evidence, shares, _, weights, moves, waived = energy
    for move in range(len(moves)):
        first, end = moves[move, 0], moves[move, 1]
        for probe in range(len(errors)):
            moved[probe] = errors[probe]
        for other in range(len(signs)):
            held[other] = 0
        for region in range(first, end):
            sign, bonds, share = signs[region], coupling[region], shares[region]
            for other in range(len(signs)):
                held[other] += sign * bonds[other]
            for probe in range(len(errors)):
                moved[probe] -= (sign + sign) * share[probe]
        for other in range(len(signs)):
            held[other] = signs[other] * (evidence[other] if first <= other < end else held[other])
        for probe in range(len(errors)):
            costs[probe] = weights[probe] * (_cost(moved[probe], waived) - _cost(errors[probe], waived))
        changes[move] = 2 * _sum(held) + _sum(costs)


@native
def _shares(
    start: int, stop: int, places: np.ndarray, members: np.ndarray, starts: np.ndarray, centres: np.ndarray,
    moments: np.ndarray, areas: np.ndarray, shares: np.ndarray,
) -> None:  # fmt: skip
    """Each region's winding number at (3, p) places. Its patches are a run of `members`, from `starts`."""
    size = places.shape[1]
    for first in range(start, stop, WIDTH):
        place = load(places, first), load(places, size + first), load(places, 2 * size + first)
        for region in range(len(starts) - 1):
            value = lanes(0)
            for slot in range(starts[region], starts[region + 1]):
                patch = members[slot]
                chord = minus(place, row(centres, patch))
                inverse = 1 / (dot(chord, chord) + np.float32(SOFTENING) * areas[patch])
                value += dot(chord, row(moments, patch)) * inverse * root(inverse)
            store(shares, region * size + first, value / (-4 * np.pi))
