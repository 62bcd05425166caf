"""Telling designed faces from chance fits.

Any smooth surface is near some primitive for a while. Such a fit ends only where the tolerance runs out. A
designed face ends at a crease, or where a tangent neighbour curves quite differently.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfrec.cad.regions import FREE, Regions, cosines, shared_borders
from surfrec.cad.scene import grouped
from surfrec.cad.segment.divide import Flood
from surfrec.cad.surfaces.kinds import PLANE
from surfrec.cad.surfaces.primitives import Primitive
from surfrec.geometry.quantiles import probes

_WIDENING, _SPILL = 2.0, 1.15  # with a tolerance so many times as wide, a stable face grows less than this
_TANGENT = np.radians(3)
_JUMP = 0.6
LARGE, _FEWEST = 0.004, 100  # a large face has this share of the points, and at least so many
_FLAT = 0.05  # of the points: so large a plane is worth having however it ends
_SHARP = np.cos(0.6)  # between a face and a free-form surface that it is creased against
_IN_SHADOW = 0.01  # the weight of a border in a shadow, where a face ends only for want of points
_FIRM = 0.7  # of its border, along which a face must meet creases, or designed faces that it is tangent to


def is_stable(flood: Flood, primitive: Primitive, face: np.ndarray) -> bool:
    """Whether a face's outline hardly depends on the tolerance. A chance fit grows by a quarter or more."""
    return flood.spill(primitive, face, _WIDENING) < _SPILL


def _is_blend(regions: Regions, a: int, b: int, edges: np.ndarray) -> bool:
    """Whether two primitives are tangent along some half-edges, and differ by most of the larger curvature."""
    scene, guide = regions.scene, regions.scene.guide
    places, pair = (
        guide.vertices[guide.tails[probes(edges, 8)]],
        (regions.primitives[a], regions.primitives[b]),
    )
    first, second = (one.curvatures(places) for one in pair)
    jump, *own = (np.linalg.norm(tensors, axis=(1, 2)) for tensors in (first - second, first, second))
    # The border may be a cell from the line of contact, where the normals differ by the jump times that.
    tilts = (
        np.linalg.norm(pair[0].offsets(places)[1] - pair[1].offsets(places)[1], axis=1) - jump * guide.cell
    )
    return bool(np.median(jump - _JUMP * np.maximum(*own)) > 0 and np.median(tilts) < _TANGENT + scene.tilt)


def free_chance_fits(regions: Regions, fewest: int = 1, share: float = _FIRM) -> None:
    """Free each face that is not both large and stable, unless its border is firm.

    A freed face no longer vouches for its neighbours, so they are judged again. Faces are freed only
    where at least `fewest` of them adjoin.
    """
    guide, count, flood = regions.scene.guide, len(regions.primitives), Flood(regions)
    rows = []
    for a, b, edges in shared_borders(guide, regions.labels):
        cosine, lengths = cosines(regions, a, b, edges), guide.lengths(edges)
        lengths[regions.scene.shadowed[edges // 3]] *= _IN_SHADOW
        tangent = a >= 0 and cosine.max() > regions.scene.smooth and _is_blend(regions, a, b, edges)
        firm = lengths[(cosine < regions.scene.smooth) | tangent].sum()
        for own, other, sides in ((a, b, edges), (b, a, guide.twins[edges])):
            creased = lengths[cosines(regions, own, FREE, sides) < _SHARP].sum()
            rows.append((own + 1, other + 1, lengths.sum(), firm, creased))
    table = np.reshape(rows, (-1, 5)).T
    (ends, others), (length, firm, creased) = table[:2].astype(int), table[2:]
    faces = zip(regions.primitives, grouped(regions.labels, count), strict=True)
    points = np.bincount(regions.labels[regions.scene.under] + 1, minlength=count + 1)[1:]
    large = points > max(LARGE * len(regions.scene.points), _FEWEST)
    sure = [is_large and is_stable(flood, *face) for is_large, face in zip(large, faces, strict=True)]
    flat = np.array([one.kind == PLANE for one in regions.primitives], bool) & (
        points > _FLAT * len(regions.scene.points)
    )
    kept, before = np.arange(count + 1) > 0, -1
    while before != (before := int(kept.sum())):
        held = np.bincount(ends, np.where(kept[others], firm, creased) - share * length, count + 1)
        kept &= np.r_[False, flat | np.array(sure, bool)] | (held >= 0)
    joined = ~kept[ends] & ~kept[others]
    cluster = connected_components(
        coo_array((length[joined], (ends[joined], others[joined])), (count + 1,) * 2)
    )[1]
    regions.labels[(~kept & (np.bincount(cluster)[cluster] >= fewest))[regions.labels + 1]] = FREE
