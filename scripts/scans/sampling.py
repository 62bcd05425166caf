"""Points on a mesh that no camera took: spread over all of it, or along its sections."""

from collections.abc import Iterable

import numpy as np
import trimesh


def spread(mesh: trimesh.Trimesh, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Uniformly random points (count, 3), and the unit normals (count, 3) of their triangles."""
    points, faces = trimesh.sample.sample_surface(mesh, count, seed=int(rng.integers(2**31)))[:2]
    return points, mesh.face_normals[faces]


def along_sections(
    mesh: trimesh.Trimesh, planes: Iterable[tuple[np.ndarray, float]], step: float
) -> np.ndarray:
    """Points (n, 3) about `step` apart, in order along each curve in which a plane cuts the mesh.

    A plane is its unit normal (3,) and its distance from the origin along that normal.
    """
    points = []
    for normal, offset in planes:
        section = mesh.section(plane_normal=normal, plane_origin=offset * normal)
        for curve in (entity.discrete(section.vertices) for entity in section.entities):
            lengths = np.r_[0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()]
            stops = np.linspace(0, lengths[-1], max(3, round(lengths[-1] / step)), endpoint=False)
            points.append(np.column_stack([np.interp(stops, lengths, column) for column in curve.T]))
    return np.concatenate(points)


def parallel_planes(mesh: trimesh.Trimesh, axis: int, count: int) -> list[tuple[np.ndarray, float]]:
    """Evenly spaced planes across an axis, from just inside one end of the mesh to just inside the other."""
    low, high = mesh.bounds[:, axis]
    return [(np.eye(3)[axis], low + share * (high - low)) for share in np.linspace(0.021, 0.983, count)]
