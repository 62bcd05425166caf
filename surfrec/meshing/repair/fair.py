"""Smoothing the caps over holes.

Each level carries the surface on a little way past a hole's rim before it fades, which leaves ridges.
"""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.check import label_parts
from surfrec.geometry.quantiles import median, quantile
from surfrec.geometry.rows import cross, dot, unit
from surfrec.meshing.contour.polish import relax

_RIM, _HOLE = 0.4, 1.4  # gaps at which a cap begins, and which show it to be more than a chance gap
_RIDGED = 0.985  # the cosine of the 10 degrees by which a little relaxing turns a triangle on a ridge
SKIRT = 3  # rings of vertices round a flat cap that may be pressed into it
_COLLAPSED = 2e-3  # twice a triangle's area, in cells
_LARGE = 300  # vertices; relaxing flattens a smaller cap
_PLANAR, _RIM_CELLS = 0.05, 2  # the most that a flat rim strays from its plane: of its breadth, and in cells
_LAST = 0.85  # the share of the points round a base that it is placed beyond
_SHALLOW = 0.7  # of the rim's breadth. A deeper cap is a limb's end, which pressing would fold
_ROUNDS, _EFFORT = (30, 150), 2e7  # as many rounds as move that many triangles


def touching(faces: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Whether each face has a vertex in the mask."""
    touched = np.empty(len(faces), bool)
    in_ranges(_touching, len(faces), faces, mask, touched, step=1 << 18)
    return touched


@native
def _touching(start: int, stop: int, faces: np.ndarray, mask: np.ndarray, touched: np.ndarray) -> None:
    for face in range(start, stop):
        touched[face] = mask[faces[face, 0]] | mask[faces[face, 1]] | mask[faces[face, 2]]


def regions(faces: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, int]:
    """Each vertex's connected masked region or -1, and their count."""
    touched = faces[touching(faces, mask)]
    first = touched[np.arange(len(touched)), mask[touched].argmax(axis=1)]
    return label_parts(np.where(mask[touched], touched, first[:, None]), len(mask))


def at_seams(faces: np.ndarray, gaps: np.ndarray, on_seam: np.ndarray) -> np.ndarray:
    """Whether each vertex is in a gap in the data that goes on across a seam."""
    mask = gaps > _RIM
    if not (mask & on_seam).any():
        return mask & on_seam
    region, count = regions(faces, mask)
    crosses = np.zeros(count + 1, bool)
    crosses[region[mask & on_seam]] = True
    crosses[-1] = False
    return crosses[region]


def over_seams(faces: np.ndarray, gaps: np.ndarray, on_seam: np.ndarray) -> np.ndarray:
    """Whether each face may move when the caps that cross seams are smoothed."""
    return grown(faces, at_seams(faces, gaps, on_seam), SKIRT + 1)


def has_caps(gaps: np.ndarray) -> bool:
    """Whether any vertex is over a hole. `gaps` are as in `fair_caps`."""
    return bool(gaps.max() > _HOLE)


def fair_caps(
    vertices: np.ndarray, faces: np.ndarray, gaps: np.ndarray, cells: np.ndarray, nearest: np.ndarray
) -> None:
    """Relax, in place, the vertices over holes.

    `gaps` are distances to the `nearest` points of the data, in k-NN radii. Vertices whose gap is 0 stay.
    """
    if not has_caps(gaps):
        return
    region, count = regions(faces, gaps > _RIM)
    is_cap = np.zeros(count + 1, bool)
    is_cap[region[gaps > _HOLE]] = True
    is_cap[-1] = False
    used, local = np.unique(faces[grown(faces, is_cap[region], SKIRT + 1)], return_inverse=True)
    local, region = local.reshape(-1, 3).astype(np.int32), region[used]
    # A cap that simply carries on the surface round it is better left curved than relaxed flat.
    start, fixed = vertices[used], ~is_cap[region]
    before, after = (unit(cross(places, local)) for places in (start, relax(start, local, fixed, 4)))
    ridges = region[local[dot(before, after) < _RIDGED]].ravel() % (count + 1)
    is_cap &= np.bincount(ridges, minlength=count + 1) > 0
    if not is_cap.any():
        return
    cap = np.where(is_cap[region], region, -1)
    for number in np.flatnonzero(np.bincount(cap + 1)[1:] > _LARGE).tolist():
        _flatten(start, local, cap, number, gaps[used] > 0, cells[used], nearest[used])
    local = local[touching(local, cap >= 0)]
    moved = relax(start, local, cap < 0, int(np.clip(_EFFORT / len(local), *_ROUNDS)))
    # A thin neck would shrink to a line, so its cap is left as it was.
    smallest = _COLLAPSED * cells[used][local].min(axis=1) ** 2
    is_cap[cap[local[np.linalg.norm(cross(moved, local), axis=1) < smallest]]] = False
    vertices[used[is_cap[cap]]] = moved[is_cap[cap]]


def grown(faces: np.ndarray, mask: np.ndarray, rings: int) -> np.ndarray:
    """Whether each face is within so many rings of the masked vertices."""
    touched, mask = touching(faces, mask), mask.copy()
    for _ in range(rings - 1):
        mask[faces.compress(touched, axis=0)] = True
        touched = touching(faces, mask)
    return touched


def _flatten(
    vertices: np.ndarray,
    faces: np.ndarray,
    cap: np.ndarray,
    number: int,
    movable: np.ndarray,
    cells: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Press a cap onto its rim's plane, if there is one. Relaxing alone would take too many rounds."""
    inner = cap == number
    faces = faces[grown(faces, inner, SKIRT + 1)]
    own = faces[touching(faces, inner)]
    beside = np.flatnonzero(np.bincount(own[~inner[own]]))
    if len(beside) < 3:
        return
    rim, cell = vertices[beside].astype(np.float64), cells[beside].mean()
    variances, axes = np.linalg.eigh(np.cov(rim.T))
    outward = axes[:, 0] * np.sign(cross(vertices, own).sum(axis=0) @ axes[:, 0])
    heights = (vertices - rim.mean(axis=0)) @ outward
    breadth, stray = np.sqrt(abs(variances[[1, 0]]))
    if stray > min(_PLANAR * breadth, _RIM_CELLS * cell) or abs(heights[inner]).max() > _SHALLOW * breadth:
        return
    if median(heights[faces[~inner[faces]]]) < -cell / 2:  # a base, whose walls run on past the last points
        heights -= quantile((nearest[beside] - rim.mean(axis=0)) @ outward, _LAST)
        for _ in range(SKIRT):
            beside = faces[touching(faces, inner)].ravel()
            inner[beside[(heights[beside] > 0) & movable[beside] & (cap[beside] < 0)]] = True
    vertices[inner] -= heights[inner, None] * outward
    cap[inner] = number
