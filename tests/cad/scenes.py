"""Scenes made straight from known surfaces, so that one step can be tested without a fit."""

import numpy as np
import trimesh
from skimage.measure import marching_cubes

from surfrec.cad.scene import Scene
from surfrec.cad.surfaces.kinds import NAMES
from surfrec.geometry.mesh import MeshData


def box(points, half, radius=0.0):
    """The signed distance from a box about the origin, whose edges are rounded to a radius."""
    beyond = abs(points) - half + radius
    return np.linalg.norm(beyond.clip(0), axis=-1) + beyond.max(axis=-1).clip(max=0) - radius


def scene_of(distance, reach=(22, 17, 8), cell=0.35, noise=0.003):
    """Of the zero set of a function of (..., 3) points, inside a box about the origin."""
    axes = [np.arange(-end, end, cell) + 0.013 for end in reach]
    values = distance(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
    vertices, faces, *_ = marching_cubes(values, 0, spacing=(cell,) * 3, allow_degenerate=False)
    mesh = trimesh.Trimesh(vertices + np.array([axis[0] for axis in axes]), faces, process=False)
    points = trimesh.sample.sample_surface(mesh, len(faces), seed=0)[0]
    points = np.random.default_rng(0).normal(points, noise)
    return Scene.of(MeshData(np.array(mesh.vertices), np.array(mesh.faces, np.int32)), points)


def waves(points, size):
    """Smooth errors of form, about as long as a part of 40 mm, with a root mean square `size`."""
    rng = np.random.default_rng(1)
    return size * np.sin(points @ rng.normal(0, 0.2, (3, 8)) + rng.uniform(0, 7, 8)).sum(axis=-1) / 2


def kinds(regions):
    """How many primitives there are of each kind, and the share of the triangles that are free."""
    names = [NAMES[regions.primitives[label].kind] for label in np.unique(regions.labels) if label >= 0]
    return {name: names.count(name) for name in names}, float(np.mean(regions.labels < 0))
