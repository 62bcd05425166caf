"""Finding surfaces of extrusion and of revolution, in free regions and in runs of chance primitives.

A smooth piece of the guide mesh is classified whole, by the motion that slides most of it along itself. The
triangles that slide are a *band*, and its points are fitted by one profile. A primitive in a band stays if it
fits its own points better than that profile does, and the rest of the band is then tried without it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from surfrec.cad.guide import CREASE
from surfrec.cad.regions import FREE, Regions
from surfrec.cad.scene import grouped
from surfrec.cad.segment.bands import Band, side_branches, slides
from surfrec.cad.segment.chance import LARGE, is_stable
from surfrec.cad.segment.divide import Flood
from surfrec.cad.segment.self_meeting import cut_self_meeting
from surfrec.cad.segment.simplify import dissolve
from surfrec.cad.segment.tangent_ends import made_tangent
from surfrec.cad.surfaces.kinds import CONE, CYLINDER, EXTRUSION, FREEDOMS, PLANE, REVOLUTION, SPHERE, TORUS
from surfrec.cad.surfaces.motions import motion_like, motion_of
from surfrec.cad.surfaces.primitives import Primitive
from surfrec.cad.surfaces.profile_fitting import MOST_SPANS, fit_profile, profiles_within
from surfrec.cad.surfaces.recognise import Sample, recognise
from surfrec.geometry.quantiles import probes
from surfrec.geometry.rows import dot

_LINES = {EXTRUSION: (PLANE,), REVOLUTION: (PLANE, CYLINDER, CONE)}  # the kinds whose profile is straight
_ARCS = {EXTRUSION: (CYLINDER,), REVOLUTION: (SPHERE, TORUS)}
_MOST_PIECES = 40  # that are classified for each kind of motion, the largest first
_SAMPLE = 1000
_MOSTLY = 0.85  # the share of a face that must slide; of a band, that primitives cover if it has no gap
_ON_SWEEP = 0.95  # the share of a band that must lie on its sweep
_UNJOINED = 0.3  # the share of its outline along which a sweep may have no edge with its neighbours
_NEAR_ANGLE, _AXES = 0.06, 3  # radians to the axes of primitives that a sweep may take; how many are tried
_GRAZING = 2**0.5  # the growth, with twice the tolerance, of a face that only grazes the surface
_RUN = 3  # primitives: the fewest that a sweep replaces, if nothing between them is free
_SMALLEST_RUN = LARGE / 4  # of the area


def find_sweeps(regions: Regions) -> None:
    """Make one face of each swept region. The other primitives do not move, and lend it their axes."""
    count = len(regions.primitives)
    for kind in (EXTRUSION, REVOLUTION):
        _Search(regions, kind).run()
    if len(regions.primitives) > count:
        regions.settle()
        dissolve(regions)
        cut_self_meeting(regions)
        regions.renumber()


def free_swept_primitives(regions: Regions) -> None:
    """Free the chance primitives that `find_sweeps` would replace, so that no size is taken from them."""
    find_sweeps(trial := replace(regions, primitives=list(regions.primitives), labels=regions.labels.copy()))
    swept = np.array([*(bool(one.profile) for one in trial.primitives), False])[trial.labels]
    owners = regions.labels + 1
    regions.labels[(2 * np.bincount(owners, swept) > np.bincount(owners))[owners]] = FREE
    regions.renumber()


class _Rival(NamedTuple):
    """A primitive in a band, with its points there. If it `grazes`, it owes its width to the tolerance."""

    primitive: Primitive
    sample: Sample
    grazes: bool

    def is_true(self, finest: Primitive) -> bool:
        """Whether the finest sweep finds no fault with it. A line may have an error of form."""
        if (
            self.grazes
            or not len(self.sample.points)
            or self.primitive.kind not in _LINES[finest.kind] + _ARCS[finest.kind]
        ):
            return False
        # A line that is parallel or square to an axis is seldom chance, so it gets the whole allowance.
        exact = finest.kind == REVOLUTION and self.primitive.kind != CONE
        form = self.sample.form * (1 if exact else 0.5) * (self.primitive.kind in _LINES[finest.kind])
        return self.sample._replace(form=form).allows(self.primitive, finest, 0)

    def yields_to(self, sweep: Primitive, tolerance: float) -> bool:
        """Whether a sweep fits its points as well as it does; or, if it grazes, within the tolerance."""
        sample = self.sample._replace(form=tolerance / 2 * self.grazes)
        return sample.allows(sweep, self.primitive, 0)


class _Search:
    """For the sweeps of one kind."""

    def __init__(self, regions: Regions, kind: int) -> None:
        self._regions, self._kind, self._flood = regions, kind, Flood(regions)
        self._scene, self._guide, self._labels = regions.scene, regions.scene.guide, regions.labels

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return self._regions.members()

    def run(self) -> None:
        faces = grouped(self._labels, len(self._regions.primitives))
        doubtful = [
            len(face) > 0
            and not one.profile
            and not (
                one.kind in _LINES[self._kind] and one.kind != CONE and is_stable(self._flood, one, face)
            )
            for one, face in zip(self._regions.primitives, faces, strict=True)
        ]
        # A crease is ragged, and a piece would leak through its gaps if the triangles that touch it stayed.
        guide, creased = self._guide, np.zeros(len(self._guide.vertices), bool)
        creased[guide.tails[guide.folds.ravel() >= CREASE]] = True
        triangles = np.flatnonzero(np.array([*doubtful, True])[self._labels])
        waiting = self._pieces(triangles[~creased[guide.faces[triangles]].any(axis=1)])
        for _ in range(_MOST_PIECES):
            if waiting:
                waiting.sort(key=len)
                free_to_take = self._labels[piece := waiting.pop()] < len(faces)  # no sweep has it yet
                waiting += self._classify(piece) if free_to_take.all() else self._pieces(piece[free_to_take])

    def _pieces(self, triangles: np.ndarray) -> list[np.ndarray]:
        """The smooth pieces of sorted triangles that are a run of primitives, or large and partly free."""
        piece = self._guide.smooth_pieces(triangles, np.zeros(len(triangles), np.int32))[0]
        shares = np.bincount(piece) / len(self._labels)
        pieces = ((triangles[piece == at], shares[at]) for at in np.flatnonzero(shares > _SMALLEST_RUN))
        return [
            own
            for own, share in pieces
            if len(self._primitives_in(own)) >= _RUN or (share > LARGE and self._has_gap(own))
        ]

    def _has_gap(self, triangles: np.ndarray) -> bool:
        return bool(np.mean(self._labels[triangles] != FREE) < _MOSTLY)

    def _primitives_in(self, triangles: np.ndarray) -> list[int]:
        return np.flatnonzero(np.bincount(self._labels[triangles] + 1)[1:]).tolist()

    def _classify(self, piece: np.ndarray) -> list[np.ndarray]:
        """Try the largest band of a piece, if most of the piece slides. Returns what is still to be tried."""
        few, owners = probes(piece, _SAMPLE), self._labels[piece] + 1
        motion = motion_of(self._kind, self._guide.centres[few], self._guide.normals[few])
        sliding = slides(self._scene, motion, piece)
        whole = np.bincount(owners, sliding) >= _MOSTLY * np.bincount(owners)
        bands = self._pieces(piece[np.where(owners > 0, whole[owners], sliding)])
        if 2 * sum(map(len, bands)) < len(piece):
            return []
        count = len(self._regions.primitives)
        if (aside := np.isin(piece, self._sweep(motion, max(bands, key=len)))).any():
            return [] if aside.all() else self._pieces(piece[~aside]) + self._pieces(piece[aside])
        # What a band that failed leaves over has an outline of no meaning, and would invite chance fits.
        swept = self._labels[piece] == count
        return self._pieces(piece[~swept]) if swept.any() else []

    def _sweep(self, motion: Primitive, triangles: np.ndarray) -> np.ndarray:
        """Give a band to a new sweep, if one fits. Returns the triangles that it must first do without."""
        scene, owners, nothing = self._scene, self._labels[triangles], triangles[:0]
        if np.bincount(owners + 1)[1:].max(initial=0) > _MOSTLY * len(triangles):
            return triangles[owners != FREE]
        if not (band := Band.of(scene, motion, triangles)):
            return nothing
        best, sample = band.adjusted(motion, turn=True), scene.sample(band.members, _SAMPLE)
        if self._flood.share_on(best, probes(triangles, _SAMPLE)) < _ON_SWEEP:
            return side_branches(scene, motion, triangles) if (owners != FREE).any() else nothing
        if sample.allows(recognise(sample), best, FREEDOMS[self._kind]):
            return nothing
        inside = {
            label: self._rival(label, triangles[owners == label]) for label in self._primitives_in(triangles)
        }
        if kept := [label for label, one in inside.items() if one.is_true(best)]:
            return triangles[np.isin(owners, kept)]
        # Each span adds a control point, which is two parameters.
        spare = sum(FREEDOMS[one.primitive.kind] for one in inside.values()) - FREEDOMS[self._kind]
        most = MOST_SPANS if self._has_gap(triangles) else 1 + 3 * band.closed + spare // 2
        section, allowance = band.section(best), band.allowance(best)
        # The fewest spans may fit just worse than the arcs that they replace, so the next are tried too.
        profiles = list(islice(profiles_within(section, allowance, most), 2))
        if not profiles:  # chance primitives use up the tolerance, so what replaces them may too
            profiles = list(profiles_within(section, allowance := scene.tolerance / 2, most))[-1:]
        for profile in profiles:
            sweep = band.swept(best, profile)
            if not (
                kept := [label for label, one in inside.items() if not one.yields_to(sweep, scene.tolerance)]
            ):
                motion = self._with_exact_axis(band, best, list(inside))
                sweep = band.swept(motion, fit_profile(band.section(motion), profile.spans)[0])
                self._add_if_stable(sweep, band, allowance)
                break
        return triangles[np.isin(owners, kept)]

    def _rival(self, label: int, triangles: np.ndarray) -> "_Rival":
        """A primitive that has some triangles of a band."""
        scene, primitive = self._scene, self._regions.primitives[label]
        own = self._members[label]
        sample = scene.sample(own[np.isin(scene.under[own], triangles)], _SAMPLE)
        return _Rival(
            primitive,
            sample,
            self._flood.spill(primitive, np.flatnonzero(self._labels == label), 2.0) > _GRAZING,
        )

    def _add_if_stable(self, sweep: Primitive, band: Band, allowance: float) -> None:
        """The band's primitives are freed. The face is the band, and the free triangles on the sweep."""
        labels, primitives = self._labels.copy(), self._regions.primitives
        labels[np.isin(labels, self._primitives_in(band.triangles))] = FREE
        flood = Flood(replace(self._regions, labels=labels), confined=True)
        face = flood.reached(sweep, band.triangles.astype(np.int32), len(labels))
        if is_stable(flood, sweep, face) and self._has_clean_outline(sweep, face, labels):
            labels[face] = labels[band.triangles] = len(primitives)
            self._labels[:] = labels
            primitives.append(made_tangent(self._regions, band, sweep, allowance))

    def _has_clean_outline(self, sweep: Primitive, face: np.ndarray, labels: np.ndarray) -> bool:
        """Whether little of a face runs smoothly into primitives of another motion. No edge lies between."""
        guide, unjoined = self._guide, 0
        beyond = guide.across[face][guide.links(face) < 0]
        beyond = beyond[beyond >= 0]
        for label in np.setdiff1d(labels[beyond], FREE).tolist():
            other, places = self._regions.primitives[label], guide.centres[beyond[labels[beyond] == label]]
            if other.kind not in (*_LINES[self._kind], *_ARCS[self._kind], self._kind):
                cosines = dot(sweep.offsets(places)[1], other.offsets(places)[1])
                unjoined += int(np.count_nonzero(cosines > self._scene.smooth))
        return unjoined <= _UNJOINED * len(beyond)

    def _with_exact_axis(self, band: Band, best: Primitive, replaced: list[int]) -> Primitive:
        """The sweep with a large face's axis, or else with its direction, if the points allow."""
        sizes = np.bincount(self._labels + 1, minlength=len(self._regions.primitives) + 1)[1:]
        sizes[replaced] = 0
        lenders = [
            self._regions.primitives[label] for label in np.argsort(-sizes, kind="stable") if sizes[label]
        ]
        lenders = [
            one for one in lenders if one.kind != SPHERE and abs(one.axis @ best.axis) > np.cos(_NEAR_ANGLE)
        ]

        def choices() -> Iterator[Primitive]:
            if self._kind == REVOLUTION:
                axes = (
                    motion_like(REVOLUTION, one, best.origin)
                    for one in lenders
                    if one.kind not in (PLANE, EXTRUSION)
                )
                near = (one for one in axes if np.linalg.norm(one.origin - best.origin) < self._scene.leeway)
                yield from map(band.finest, islice(near, _AXES))
            for axis in islice(
                dict.fromkeys(tuple(one.axis * np.sign(one.axis @ best.axis)) for one in lenders), _AXES
            ):
                motion = Primitive.of(self._kind, best.origin, axis)
                yield band.adjusted(motion, turn=False) if self._kind == REVOLUTION else band.finest(motion)

        sample = self._scene.sample(band.members, 2 * _SAMPLE)
        return next((one for one in choices() if sample.allows(one, best, 4)), best)
