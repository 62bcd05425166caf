"""Triangles from a mesh file's polygons, and normals from the triangles."""

from dataclasses import replace

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.geometry.cloud import Cloud

_MAX_CLIPPED_CORNERS = 2000  # ear clipping is quadratic at best; larger polygons keep their fan


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The ranges `start .. start + size`, one after another."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def weld(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct one of (n, 3) rows first occurs, (k,), and which of those each row equals, (n,)."""
    order = np.lexsort(rows.T)
    ranked, fresh = rows[order], np.ones(len(rows), bool)
    fresh[1:] = (ranked[1:] != ranked[:-1]).any(1)
    firsts = order[fresh]
    is_first = np.zeros(len(rows), bool)
    is_first[firsts] = True
    index = np.empty(len(rows), np.int32)
    index[order] = (np.cumsum(is_first) - 1)[firsts][np.cumsum(fresh) - 1]
    return np.flatnonzero(is_first), index


def on_finite_points(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Those of (m, 3) triangles whose corners are finite, numbered among the finite ones of (n, 3) points."""
    if np.isfinite(points).all():
        return faces
    finite = np.asarray(np.isfinite(points).all(1))
    return (np.cumsum(finite, dtype=np.int32) - 1)[faces[finite[faces].all(1)]]


def triangulate(points: np.ndarray, corners: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
    """(m, 3) int32 triangles that cover some polygons, or None if no polygon has three corners.

    `corners` lists the polygons' rows of the (n, 3) `points`, one polygon after another. Polygon i has
    `sizes[i]` of them.
    """
    valid = (corners >= 0) & (corners < len(points))
    if corners.dtype.kind == "f":
        valid &= corners == np.floor(corners)
    if not valid.all():
        raise SurfrecError(f"is damaged: a face uses a vertex that is not among its {len(points):,}")
    corners, sizes = corners.astype(np.int32), sizes.astype(np.int64)
    if not (sizes >= 3).any():
        return None
    if (sizes == 3).all():
        return corners.reshape(-1, 3)
    starts = (np.cumsum(sizes) - sizes)[sizes >= 3]
    fans = sizes[sizes >= 3] - 2
    second = spans(starts + 1, fans)
    faces = corners[np.column_stack([np.repeat(starts, fans), second, second + 1])]

    # A fan folds over itself where a concave polygon is not all in sight of its first corner.
    a, b, c = (points[column] for column in faces.T)
    areas, firsts = np.cross(b - a, c - a), np.cumsum(fans) - fans
    normals = np.add.reduceat(areas, firsts)
    folded = np.logical_or.reduceat((areas * np.repeat(normals, fans, axis=0)).sum(1) <= 0, firsts)
    quads = firsts[folded & (fans == 2) & normals.any(1)]
    ring = np.column_stack([faces[quads], faces[quads + 1, 2]])
    faces[quads], faces[quads + 1] = ring[:, [1, 2, 3]], ring[:, [1, 3, 0]]
    for index in np.flatnonzero(folded & (fans > 2) & (fans < _MAX_CLIPPED_CORNERS)):
        ring = corners[starts[index] : starts[index] + fans[index] + 2]
        if (ears := _clip_ears(points[ring], normals[index])) is not None:
            faces[firsts[index] : firsts[index] + fans[index]] = ring[ears]
    return faces


def _clip_ears(ring: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
    """(k - 2, 3) triangles that cover a polygon of (k, 3) corners; None if it crosses itself."""
    axis = int(abs(normal).argmax())
    ring = ring - ring[0]
    flat = ring[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * ring[:, (axis + 2) % 3]
    left, ears, misses, at = list(range(len(ring))), [], 0, 0
    while len(left) > 3:
        at %= len(left)
        ear = [left[at - 1], left[at], left[(at + 1) % len(left)]]
        a, b, c = flat[ear]
        blocked = (flat != a) & (flat != b) & (flat != c)
        for start, end in ((a, b), (b, c), (c, a)):
            blocked &= ((flat - start) * np.conj(end - start)).imag >= 0
        if ((c - a) * np.conj(b - a)).imag > 0 and not blocked[left].any():
            ears.append(ear)
            del left[at]
            misses = 0
        elif (misses := misses + 1) > len(left):
            return None
        at += 1
    return np.array([*ears, left])


def area_vectors(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(m, 3): each triangle's normal times its area."""
    a, b, c = points[faces.T]
    return np.cross(b - a, c - a) / 2


def _unit(vectors: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(vectors / np.linalg.norm(vectors, axis=1, keepdims=True), posinf=0, neginf=0)


def normals_from_faces(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(n, 3) unit vertex normals, weighted by corner angle so as not to depend on the triangulation."""
    corners = [points[column] for column in faces.T]
    edges = [_unit(corners[(k + 1) % 3] - corners[k]) for k in range(3)]
    normals = _unit(np.cross(edges[0], edges[1]))
    total = np.zeros((len(points), 3))
    for k in range(3):
        angles = np.arccos(np.clip(-np.einsum("ij,ij->i", edges[k], edges[k - 1]), -1, 1))
        for axis in range(3):
            total[:, axis] += np.bincount(faces[:, k], angles * normals[:, axis], len(points))
    total[np.linalg.norm(total, axis=1) < 1e-6] = 0  # back-to-back faces leave only rounding error
    return _unit(total)


def wound_alike(faces: np.ndarray) -> bool:
    """Whether faces share edges, nearly always running along them in opposite directions."""
    start, end = faces.ravel().astype(np.int64), np.roll(faces, 1, axis=1).ravel().astype(np.int64)
    repeats = np.count_nonzero(np.diff(np.sort(start << 32 | end)) == 0)
    shared = np.count_nonzero(np.diff(np.sort(np.minimum(start, end) << 32 | np.maximum(start, end))) == 0)
    return bool(repeats < 0.05 * shared)


def _vertex_normals(
    points: np.ndarray, faces: np.ndarray, stored: np.ndarray | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """(n, 3) unit normals for a mesh's vertices, zero where no face gives one, and a note on any conflict.

    Stored normals may be the exact ones of a CAD surface, so they are kept where the faces agree with them.
    In a conflict the faces win, unless they are not wound consistently.
    """
    derived = normals_from_faces(points, faces)
    if stored is None:
        return derived.astype(np.float32), ()
    stored, known = _unit(stored.astype(np.float64)), derived.any(1)
    keep = np.einsum("ij,ij->i", stored, derived) > 0.8
    notes: tuple[str, ...] = ()
    if (conflicts := np.count_nonzero(known & ~keep)) > 0.02 * np.count_nonzero(known):
        if wound_alike(faces):
            notes = (f"replaced {conflicts:,} stored normals that the faces contradict",)
        else:
            keep = stored.any(1)
            notes = ("kept the stored normals, because the faces are not wound consistently",)
    return np.where(keep[:, None], stored, derived).astype(np.float32), notes


def with_faces(cloud: Cloud, faces: np.ndarray) -> Cloud:
    """A mesh's vertices with normals from its `faces`, and with the unused ones marked."""
    with np.errstate(all="ignore"):
        normals, notes = _vertex_normals(cloud.points, faces, cloud.normals)
    unused = np.ones(len(normals), bool)
    unused[faces] = False
    normals[unused] = 0
    if count := np.count_nonzero(unused):
        notes += (f"{count:,} of the mesh's vertices belong to no face",)
    return replace(cloud, normals=normals, unused=unused if count else None, notes=cloud.notes + notes)
