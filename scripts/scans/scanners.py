"""Scanners that cast rays at a mesh, so that clouds have shadows, overlap and noise along the ray."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from scans.rays import ray_caster

_STEEPEST = np.cos(np.radians(80))


class Scan(NamedTuple):
    """Points in the scanner's order, and where each was seen from. Surface within `near` of one was seen."""

    points: np.ndarray
    eyes: np.ndarray
    near: float


def with_outliers(scan: Scan, bounds: np.ndarray, count: int, rng: np.random.Generator) -> Scan:
    """The scan, followed by points that are scattered through the box of `bounds` (2, 3)."""
    outliers = rng.uniform(*bounds, (count, 3))
    eyes = scan.eyes[rng.integers(len(scan.eyes), size=count)]
    return Scan(np.concatenate([scan.points, outliers]), np.concatenate([scan.eyes, eyes]), scan.near)


def shuffled(scan: Scan, rng: np.random.Generator) -> Scan:
    """The scan in a random order, which tells nothing about where the scanner stood."""
    order = rng.permutation(len(scan.points))
    return Scan(scan.points[order], scan.eyes[order], scan.near)


def _scan(
    mesh: trimesh.Trimesh, views: Iterable[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator,
    measure: Callable[[np.ndarray], np.ndarray], misalignment: float, near: float,
) -> Scan:  # fmt: skip
    """`views` are positions with their rays, and `measure` turns true ranges into measured ones."""
    cast, points, eyes = ray_caster(mesh), [], []
    for eye, rays in views:
        ranges, triangles = cast(eye, rays)
        seen = np.isfinite(ranges) & (abs((mesh.face_normals[triangles] * rays).sum(axis=1)) > _STEEPEST)
        turn, shift = rng.normal(0, misalignment, (2, 3))
        view = eye + rays[seen] * measure(ranges[seen])[:, None]
        points.append(Rotation.from_rotvec(turn / np.linalg.norm(mesh.extents)).apply(view) + shift)
        eyes.append(np.broadcast_to(eye, view.shape))
    return Scan(np.concatenate(points), np.concatenate(eyes), near)


def _raster(ahead: np.ndarray, columns: int, rows: int, degrees: float) -> np.ndarray:
    ahead = trimesh.unitize(ahead)
    side = trimesh.unitize(np.cross([0.02, 0.01, 1], ahead))
    v, u = np.mgrid[:rows, :columns].reshape(2, -1, 1) - np.array([rows, columns])[:, None, None] / 2
    pixel = 2 * np.tan(np.radians(degrees / 2)) / columns
    return trimesh.unitize(ahead + pixel * (u * side + v * np.cross(ahead, side)))


def turntable(
    mesh: trimesh.Trimesh, rng: np.random.Generator, *, pixels: int = 260, noise: float = 3e-4,
    misalignment: float = 0.0, elevations: tuple[float, float] = (0.6, -0.6),
) -> Scan:  # fmt: skip
    """A desktop scanner: seven views from each of two `elevations`, in radians above the horizon."""
    turns, lifts = np.arange(14) * 2 * np.pi / 7 + rng.uniform(0, 7, 2).repeat(7), np.repeat(elevations, 7)
    eyes = 2 * np.c_[np.cos(turns) * np.cos(lifts), np.sin(turns) * np.cos(lifts), np.sin(lifts)]
    views = ((eye, _raster(-eye, pixels, pixels, 29)) for eye in eyes)
    return _scan(mesh, views, rng, lambda ranges: rng.normal(ranges, noise), misalignment, 0.01)


def tripod(
    mesh: trimesh.Trimesh, rng: np.random.Generator, *, stations: int = 1, degrees: float = 0.5,
    noise: float = 0.002, misalignment: float = 0.0,
) -> Scan:  # fmt: skip
    """A terrestrial laser scanner in a room. It turns in steps of `degrees`, and cannot see its own feet."""
    turns, lifts = np.radians(np.mgrid[0:360:degrees, -60:90:degrees].reshape(2, -1))
    rays = np.c_[np.cos(turns) * np.cos(lifts), np.sin(turns) * np.cos(lifts), np.sin(lifts)]
    views = [(eye, rays) for eye in rng.uniform([-1, -0.5, 1.2], [1, 0.5, 1.7], (stations, 3))]
    return _scan(mesh, views, rng, lambda ranges: rng.normal(ranges, noise), misalignment, 0.05)


def depth_camera(
    mesh: trimesh.Trimesh, rng: np.random.Generator, *, frames: int = 3, pixels: int = 320,
    noise: float = 1.5e-3, misalignment: float = 0.0,
) -> Scan:  # fmt: skip
    """A stereo camera that looks round a room. `noise` is at 1 m, and grows with the range squared."""
    turns = rng.uniform(0, 7) + 0.8 * np.arange(frames)
    aheads = np.c_[np.cos(turns), np.sin(turns), rng.uniform(-0.4, 0, frames)]
    views = [
        ([-1, -0.6, 0] * ahead + [0, 0, 1.4], _raster(ahead, pixels, pixels * 3 // 4, 65)) for ahead in aheads
    ]
    return _scan(mesh, views, rng, lambda ranges: rng.normal(ranges, noise * ranges**2), misalignment, 0.05)
