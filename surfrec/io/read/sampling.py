"""The points that stand for a mesh in a fit: the corners of small triangles, and samples of large ones.

Samples are as far apart as the mesh's own vertices are where it has detail. So a raw scan, whose triangles
are all alike, gives its vertices, and its noise is not copied onto further points. A decimated mesh also gets
points on the large triangles of its flat faces, and a CAD export gets them everywhere.
"""

from dataclasses import replace

import numpy as np

from surfrec.check import label_parts
from surfrec.check._shells import edge_table
from surfrec.geometry.cloud import Cloud, InputMesh, keeping_mesh, select
from surfrec.geometry.mesh import MeshData
from surfrec.geometry.rows import dot, unit
from surfrec.io.read.polygons import area_vectors, normals_from_faces
from surfrec.io.read.repair import Repaired, repaired

_FEWEST, _MOST = 8000, 200_000  # samples on the whole surface, at the widest spacing and at the closest
_FEWEST_ON_A_PART = 400  # so that a small separate body is not lost
_COPLANAR = 1e-3  # the largest angle between two triangles of one flat face, in radians
_LARGE = 3.5  # a triangle is sampled if its longest side is over this many spacings


def sampled(cloud: Cloud, faces: np.ndarray) -> Cloud:
    """The points to fit for a mesh's vertices and (m, 3) `faces`. They remember the repaired mesh."""
    if (found := repaired(cloud.points, faces)) is None:
        return cloud
    points, faces, notes = cloud.points, found.faces, cloud.notes + found.notes
    if found.notes and found.oriented:
        cloud = replace(cloud, normals=normals_from_faces(points, faces).astype(np.float32))
    counts = _sample_counts(points, found)
    # Vertices that no face uses stay in the cloud, so that the fit can count and show them.
    kept = np.bincount(faces[counts == 0].ravel(), minlength=len(points)) > 0
    result = _with_samples(cloud, kept if cloud.unused is None else kept | cloud.unused, faces, counts)
    kind, total = "closed" if found.closed else "open", round(counts.sum())
    how = (
        f"{total:,} points put on its faces where they are large"
        if total
        else "its vertices, as all are small"
    )
    notes += (f"fitted the {kind} mesh of {len(faces):,} triangles by {how}",)
    used = np.bincount(faces.ravel(), minlength=len(points)) > 0
    renumbered = (np.cumsum(used, dtype=np.int32) - 1)[faces]
    mesh = MeshData(points[used], renumbered, units=cloud.units, crs=cloud.crs)
    surface = "closed" if found.closed else "open" if found.sheet else "auto"
    return keeping_mesh(replace(result, notes=notes), InputMesh(mesh, surface, found.oriented))


def _sample_counts(points: np.ndarray, mesh: Repaired) -> np.ndarray:
    """(m,) samples for each triangle, not rounded; 0 for one that its corners stand for."""
    faces, vectors = mesh.faces, area_vectors(points, mesh.faces)
    areas = np.linalg.norm(vectors, axis=1)
    sides = np.array(
        [np.linalg.norm(points[faces[:, k]] - points[faces[:, k - 1]], axis=1) for k in range(3)]
    )
    overall = np.median(sides.min(axis=0)) ** -2 * areas.sum()  # samples on the whole surface
    density = (_MOST if overall >= _MOST else max(overall, _fewest_samples(faces, vectors))) / areas.sum()
    if mesh.closed:
        labels, parts = label_parts(faces, len(points))
        part = labels[faces[:, 0]]
        density = np.maximum(density, min(_FEWEST_ON_A_PART, _MOST / parts) / np.bincount(part, areas)[part])
    counts = np.where(sides.max(axis=0) ** 2 * density > _LARGE**2, areas * density, 0)
    return counts * _MOST / max(counts.sum(), _MOST)


def _fewest_samples(faces: np.ndarray, vectors: np.ndarray) -> float:
    """The samples that a whole mesh needs, however large its triangles. `vectors` are their `area_vectors`.

    Exactly flat faces mark a designed part, whose edges need close samples. Edges of three triangles mark a
    raw scan, whose facets and fins are not worth bringing out.
    """
    _, edge_of, uses = edge_table(faces)
    sums = np.column_stack([np.bincount(edge_of.ravel(), np.repeat(axis, 3)) for axis in unit(vectors).T])
    # Two unit normals at an angle t have a sum whose square is 2 + 2 cos t.
    coplanar = (uses == 2) & (dot(sums, sums) > 2 + 2 * np.cos(_COPLANAR))
    flat = float(np.average(coplanar[edge_of].any(axis=1), weights=np.linalg.norm(vectors, axis=1)))
    # The flat share of the area is squared, since a scanner's depth steps make some flat faces by chance.
    return max(_MOST * flat**2, _FEWEST if uses.max() <= 2 else 0)


def _with_samples(cloud: Cloud, kept: np.ndarray, faces: np.ndarray, counts: np.ndarray) -> Cloud:
    """Random points on the (m, 3) `faces`, `counts` on each, and then the vertices of the (n,) mask `kept`.

    A sample has its triangle's normal, its nearest corner's labels, and a blend of the corners' other values.
    """
    total = round(counts.sum())
    corners = faces[np.searchsorted(np.cumsum(counts), np.arange(total) + 0.25)]
    shares = np.random.default_rng(0).random((total, 2))  # a lattice would look like scan lines on slivers
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    weights = np.column_stack([1 - shares.sum(axis=1), shares])
    result = select(cloud, np.r_[corners[np.arange(total), weights.argmax(axis=1)], np.flatnonzero(kept)])
    scalars = [name for name, values in cloud.attributes.items() if values.dtype.kind == "f"]
    pairs = [(cloud.points, result.points), (cloud.colors, result.colors)]
    for old, new in pairs + [(cloud.attributes[name], result.attributes[name]) for name in scalars]:
        if old is not None and new is not None:
            rounding = 0.5 if old.dtype == np.uint8 else 0
            new[:total] = np.einsum("nk,nk...->n...", weights, old[corners]) + rounding
    if result.normals is not None:
        result.normals[:total] = unit(area_vectors(cloud.points, corners))
    return result
