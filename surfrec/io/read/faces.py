"""Points on the faces of a mesh whose vertices alone do not show its shape, as a CAD export's do not."""

from dataclasses import replace

import numpy as np

from surfrec.geometry.cloud import Cloud, InputMesh, faces_of, keeping_mesh, select
from surfrec.geometry.mesh import MeshData
from surfrec.geometry.rows import dot, unit

_SAMPLES = 200_000
_BENT = float(np.cos(np.radians(30)))  # between a face's normal and a corner's
_SLIVER = 8  # a triangle's longest side over its height
_LEVEL, _FEW = 2e-4, 100  # how alike the planes of one flat face are; vertices that show no smooth shape
_COARSE = 0.1  # the share of the area in such triangles


def points_to_fit(cloud: Cloud) -> Cloud:
    """The points that stand for a mesh, which they remember. A cloud without triangles is left as it is."""
    if (faces := faces_of(cloud)) is None:
        return cloud
    from surfrec.io.read.repair import repaired  # imported here, so that a bare cloud does not wait for it

    if (found := repaired(cloud.points, faces)) is None:
        return cloud
    used, corners = np.unique(found.faces, return_inverse=True)
    faces = corners.reshape(-1, 3).astype(np.int32)
    mesh = MeshData(cloud.points[used], faces, units=cloud.units, crs=cloud.crs)
    surface = "closed" if found.closed else "open" if found.sheet else "auto"
    return keeping_mesh(_sampled_if_coarse(cloud, used[faces]), InputMesh(mesh, surface, found.oriented))


def _sampled_if_coarse(cloud: Cloud, faces: np.ndarray) -> Cloud:
    """The mesh's vertices, with their normals; or points on its faces, and its unused vertices."""
    faces = faces[np.isfinite(cloud.points).all(axis=1)[faces].all(axis=1)]
    a, b, c = cloud.points[faces.T]
    doubled = np.cross(b - a, c - a)
    areas = np.sqrt(dot(doubled, doubled))
    if len(cloud.points) >= _SAMPLES or not 0 < (total := areas.sum()) < np.inf:
        return cloud
    normals = unit(doubled)
    poor = np.max([dot(side, side) for side in (b - a, c - b, a - c)], axis=0) > _SLIVER * areas
    if cloud.normals is not None:
        poor |= abs(dot(cloud.normals[faces], normals[:, None])).min(axis=1) < _BENT
    if areas[poor].sum() < _COARSE * total:
        return cloud
    # A low-polygon figure stands for something smooth. A designed part has flat faces of several triangles.
    planes = np.column_stack([normals, dot(normals, a - a[0]) / np.sqrt(total)])
    _, plane, sharing = np.unique(np.rint(planes / _LEVEL), axis=0, return_inverse=True, return_counts=True)
    if len(cloud.points) > _FEW and areas[sharing[plane.ravel()] > 1].sum() < _COARSE * total:
        return cloud

    steps = np.arange(_SAMPLES) + 0.5
    under = np.searchsorted(np.cumsum(areas), steps * (total / _SAMPLES)).clip(max=len(faces) - 1)
    shares = np.random.default_rng(0).random((_SAMPLES, 2))  # a lattice would look like scan lines on slivers
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    weights, corners = np.column_stack([1 - shares.sum(axis=1), shares]), faces[under]
    unused = np.empty(0, int) if cloud.unused is None else np.flatnonzero(cloud.unused)
    sampled = select(cloud, np.r_[corners[np.arange(_SAMPLES), weights.argmax(axis=1)], unused])
    pairs = [(cloud.points, sampled.points), (cloud.colors, sampled.colors)]
    pairs += [
        (old, sampled.attributes[name]) for name, old in cloud.attributes.items() if old.dtype.kind == "f"
    ]
    for old, new in pairs:
        if old is not None and new is not None:
            new[:_SAMPLES] = np.einsum("nk,nk...->n...", weights, old[corners]) + 0.5 * (
                old.dtype == np.uint8
            )
    note = f"the mesh's vertices do not show its shape, so {_SAMPLES:,} points were put on its faces"
    normals = np.vstack([normals[under], np.zeros((len(unused), 3))]).astype(np.float32)
    return replace(sampled, normals=normals, notes=(*cloud.notes, note))
