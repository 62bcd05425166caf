"""From primitives as they grew to those that a designer drew: refitted, merged, and without chance fits."""

import numpy as np

from surfrec._runtime.threads import parallel_map
from surfrec.cad.regions import FREE, SMOOTH, Regions, cosines, shared_borders
from surfrec.cad.scene import grouped
from surfrec.cad.segment.warp import MOST_WARP, adopt_warped, warp_of
from surfrec.cad.surfaces.guesses import about
from surfrec.cad.surfaces.kinds import CYLINDER, FREEDOMS, PLANE, SPHERE, TORUS
from surfrec.cad.surfaces.primitives import Primitive
from surfrec.cad.surfaces.recognise import is_sound, recognise, slack

_ROUNDS = 3
_SAMPLE, _PAIR_SAMPLE = 3000, 500
_NEAR = 64  # points round each of a region's, whose primitives may explain it
_SHALLOW = 2  # times `Scene.leeway`: the most that such a region may stand off those beside it
_TANGENT = float(np.cos(np.radians(4)))
_FIRM = 0.5  # of its border, along which a small face must meet creases, or faces that it is tangent to
_LARGE = 0.01  # of the area
_ROUND = 0.65  # the length of the mean normal over half a turn; chance fits reach less far round


def tidy(regions: Regions) -> None:
    """Improve the primitives and the labels by turns."""
    for turn in range(_ROUNDS):
        _free_chance_fits(regions)
        if turn:
            _split(regions)
        regions.warp = warp_of(regions, members := regions.members())
        _recognise_again(regions, members)
        _merge(regions, members)
        drop_needless(regions)
        if regions.warp:
            adopt_warped(regions)
        regions.settle()
    _free_chance_fits(regions)
    _renumber(regions)
    for number, own in enumerate(members := regions.members()):
        if len(own) > 2 * FREEDOMS[(primitive := regions.primitives[number]).kind]:
            regions.primitives[number] = primitive.fitted(
                regions.scene.points[own], regions.scene.noise[own]
            )[0]
    _borrow_axes(regions, members)


def _recognise_again(regions: Regions, members: list[np.ndarray]) -> None:
    def one(number: int) -> Primitive:
        own, known = members[number], regions.primitives[number]
        if len(own) <= 2 * FREEDOMS[PLANE]:
            return known
        return recognise(*regions.scene.sample(own, _SAMPLE), (known,), warp=regions.warp)

    regions.primitives = parallel_map(one, range(len(members)))


def _borrow_axes(regions: Regions, members: list[np.ndarray]) -> None:
    """A narrow strip fits many primitives. Prefer one that turns about a larger neighbour's axis.

    So does a face that came out as a sliver of a ball larger than the part; that may follow any neighbour.
    """
    primitives = regions.primitives
    pairs = [
        sorted((a, b), key=lambda one: len(members[one]))
        for a, b, _ in shared_borders(regions.scene.guide, regions.labels)
        if a >= 0
    ]
    pairs += [[large, small] for small, large in pairs if 1 < primitives[large].tube < np.inf]
    done = set()
    for small, large in sorted(pairs, key=lambda pair: -len(members[pair[1]])):
        own, other = primitives[small], primitives[large]
        if (
            small in done
            or own.kind == PLANE
            or other.kind < CYLINDER
            or len(members[small]) < 2 * FREEDOMS[own.kind]
        ):
            continue
        points, normals, noise = regions.scene.sample(members[small], _SAMPLE)
        bar = own.misfit(points, noise) + slack(len(points), FREEDOMS[own.kind] - 2)
        for choice in about(other.origin, other.axis, points):
            if (
                is_sound(choice)
                and choice.misfit(points, noise) < bar
                and (own.kind, choice.kind) != (SPHERE, TORUS)
            ):
                primitives[small] = choice.facing(points, normals)
                done.add(small)
                break


def _renumber(regions: Regions) -> None:
    used = np.flatnonzero(np.bincount(regions.labels + 1, minlength=1)[1:])
    numbers = np.full(len(regions.primitives) + 1, FREE, np.int32)
    numbers[used] = np.arange(len(used))
    regions.primitives, regions.labels = [regions.primitives[i] for i in used], numbers[regions.labels]


def _split(regions: Regions) -> None:
    """Cut in two each primitive that stands for two faces which run together, as a flat and an arc do."""
    scene = regions.scene
    triangles = grouped(regions.labels, len(regions.primitives))
    for number, own in enumerate(regions.members()):
        if len(own) < _PAIR_SAMPLE:
            continue
        whole, (points, normals, noise) = regions.primitives[number], scene.sample(own, _SAMPLE)
        way = np.linalg.eigh(np.cov(points.T))[1][:, 2]
        cuts = np.quantile(along := points @ way, np.arange(1, 8) / 8)
        sides = [(along < cut, along >= cut) for cut in cuts]
        bar = whole.fitted(points, noise)[1] - slack(len(points) // 2, FREEDOMS[whole.kind], 2 * regions.warp)
        if (
            min(sum(whole.fitted(points[side], noise[side])[1] for side in pair) for pair in sides[1::2])
            > bar
        ):
            continue
        best = None
        for cut, pair in zip(cuts, sides, strict=True):
            parts = [recognise(points[side], normals[side], noise[side], (whole,)) for side in pair]
            cost = sum(
                part.misfit(points[side], noise[side]) + slack(0, FREEDOMS[part.kind])
                for part, side in zip(parts, pair, strict=True)
            )
            if cost < bar + slack(0, FREEDOMS[whole.kind]):
                best, bar = (cut, parts), cost - slack(0, FREEDOMS[whole.kind])
        if best and sum(part.kind for part in best[1]) < 2 * whole.kind:
            regions.primitives[number] = best[1][0]
            regions.labels[triangles[number][scene.guide.centres[triangles[number]] @ way >= best[0]]] = len(
                regions.primitives
            )
            regions.primitives.append(best[1][1])


def _merge(regions: Regions, members: list[np.ndarray]) -> None:
    """Join neighbours that one primitive fits as well as two."""
    into, primitives = np.arange(len(members) + 1, dtype=np.int32), regions.primitives
    into[-1] = FREE
    pairs = [
        (a, b)
        for a, b, edges in shared_borders(regions.scene.guide, regions.labels)
        if a >= 0 and np.median(cosines(regions, a, b, edges)) > SMOOTH
    ]
    pairs.sort(key=lambda pair: -len(members[pair[0]]) - len(members[pair[1]]))

    def joined(pair: tuple[int, int]) -> Primitive | None:
        a, b = into[list(pair)]
        if a == b or not (len(members[a]) and len(members[b])):
            return None
        return _one_for_both(regions, (primitives[a], primitives[b]), (members[a], members[b]))

    # Most pairs stay apart, so all are tried at once, and those that a merge has changed are tried again.
    changed: set[int] = set()
    for pair, first_try in zip(pairs, parallel_map(joined, pairs), strict=True):
        a, b = into[list(pair)]
        if both := joined(pair) if changed & {a, b} else first_try:
            primitives[a], members[a], into[into == b] = both, np.concatenate([members[a], members[b]]), a
            changed.add(a)
    regions.labels = into[regions.labels]


def _one_for_both(
    regions: Regions, pair: tuple[Primitive, Primitive], members: tuple[np.ndarray, np.ndarray]
) -> Primitive | None:
    samples = [regions.scene.sample(own, _PAIR_SAMPLE) for own in members]
    points, normals, noise = (np.concatenate(columns) for columns in zip(*samples, strict=True))
    # The two ends of a bore are seen from opposite sides, so they show the whole error of the alignment.
    warp = MOST_WARP if all(one.kind == CYLINDER and one.sense < 0 for one in pair) else regions.warp
    both = recognise(points, normals, noise, pair, warp=warp)
    for one, (points, _, noise) in zip(pair, samples, strict=True):
        allowed = slack(len(points), 2) + slack(len(points), 2, warp)
        if both.misfit(points, noise) > one.misfit(points, noise) + allowed:
            return None
    return both


def drop_needless(regions: Regions) -> None:
    """Give away each region, free or not, whose points lie as well on the primitives round it.

    Where a gap or a wall is too thin for the mesh, they may lie on one that is near but not beside it.
    """
    scene, guide, labels = regions.scene, regions.scene.guide, regions.labels
    piece, count = guide.pieces(labels)
    label, points = np.empty(count, np.int32), grouped(piece[scene.under], count)
    label[piece] = labels
    beside: list[set[int]] = [set() for _ in range(count)]
    for a, b, _ in shared_borders(guide, piece):
        beside[a].add(b)
        beside[b].add(a)
    dropped, needed = np.zeros((2, count), bool)
    for own in sorted(range(count), key=lambda own: len(points[own])):
        others = [other for other in beside[own] if label[other] >= 0 and not dropped[other]]
        if needed[own] or not others or not len(points[own]):
            continue
        # Where most of a region was measured, the rest is the mesh's own mistake and no cap over a hole.
        measured = points[own][scene.measured[points[own]]]
        chosen = measured if 2 * len(measured) > len(points[own]) else points[own]
        chosen = chosen[:: -(-len(chosen) // _PAIR_SAMPLE)]
        noise, gaps = scene.noise[chosen], regions.misses(label[others], chosen)
        if gaps.max() < _SHALLOW * scene.leeway:
            near = np.unique(piece[scene.under[scene.tree.nearest(scene.tree.points[chosen], _NEAR)[0]]])
            near = near[(label[near] >= 0) & (label[near] != label[own]) & ~dropped[near]]
            gaps = np.minimum(gaps, regions.misses(label[near], chosen))
        if label[own] == FREE or len(chosen) <= 2 * FREEDOMS[regions.primitives[label[own]].kind]:
            dropped[own] = np.quantile(gaps - 2 * noise, 0.95) < scene.tolerance / 2
        else:
            loss = np.sum((gaps / noise) ** 2) - np.sum((regions.misses([label[own]], chosen) / noise) ** 2)
            dropped[own] = loss < slack(len(chosen), FREEDOMS[regions.primitives[label[own]].kind])
        needed[others] |= dropped[own]
    regions.give_away(np.flatnonzero(dropped[piece]))


def _free_chance_fits(regions: Regions) -> None:
    """Free the small primitives that lie in the middle of a free-form surface."""
    guide, count = regions.scene.guide, len(regions.primitives)
    areas = np.bincount(regions.labels + 1, guide.areas, count + 1)[1:]
    joins = []
    for a, b, edges in shared_borders(guide, regions.labels):
        cosine, lengths = cosines(regions, a, b, edges), guide.lengths(edges)
        curved = a >= 0 and max(regions.primitives[a].kind, regions.primitives[b].kind) > PLANE
        tangent = curved and np.quantile(cosine, 0.75) > _TANGENT
        joins.append(
            (a, b, lengths.sum(), lengths[cosine < SMOOTH].sum(), lengths[cosine >= SMOOTH].sum() * tangent)
        )
    if not joins:
        return
    table = np.array(joins)
    ends, others = table[:, :2].astype(int).T.ravel() + 1, table[:, 1::-1].astype(int).T.ravel() + 1
    length, creased, tangent = np.tile(table[:, 2:], (2, 1)).T
    means = [np.bincount(regions.labels + 1, guide.areas * part, count + 1)[1:] for part in guide.normals.T]
    sure = np.r_[
        False, (areas > _LARGE * guide.areas.sum()) | (np.linalg.norm(means, axis=0) < _ROUND * areas)
    ]
    kept = np.r_[False, np.ones(count, bool)]
    while True:
        firm = np.bincount(ends, creased + tangent * kept[others], count + 1)
        stays = (firm >= _FIRM * np.bincount(ends, length, count + 1)) | sure
        if (stays >= kept).all():
            break
        kept &= stays
    regions.labels[~kept[regions.labels + 1]] = FREE
