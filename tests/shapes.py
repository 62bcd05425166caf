"""Small meshes with known topology and measures."""

import numpy as np
import trimesh
from skimage.measure import marching_cubes

from surfrec import Mesh

SURVEY = np.array([512434.0, 5405590.0, 348.0])


def of(shape):
    return Mesh(np.array(shape.vertices), np.array(shape.faces, np.int32))


def ball(radius=1.0, centre=(0, 0, 0), level=2):
    unit = of(trimesh.creation.icosphere(level))
    return Mesh(unit.vertices * radius + centre, unit.faces)


def ring(around=24):
    """A torus about the z axis, of radii 1 and 0.3."""
    return of(trimesh.creation.torus(1, 0.3, around, around // 2))


def cube(level=0):
    """The cube from -0.5 to 0.5, with 12 * 4**level triangles."""
    shape = trimesh.creation.box()
    for _ in range(level):
        shape = shape.subdivide()
    return of(shape)


def sheet(count=10, height=lambda x, y: 0 * x):
    """A height field over the unit square, facing up."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, count + 1)] * 2))
    corner = (np.arange(count)[:, None] * (count + 1) + np.arange(count)).reshape(-1, 1)
    faces = (corner + np.array([0, 1, count + 2, 0, count + 2, count + 1])).reshape(-1, 3)
    return Mesh(np.column_stack([x, y, height(x, y)]), faces.astype(np.int32))


def blobs(seed, cells=24):
    """A closed level set of a random field, with several parts or handles, inside the unit cube."""
    rng = np.random.default_rng(seed)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, cells)] * 3), axis=-1)
    field = np.sin(grid @ rng.normal(0, 7, (3, 8)) + rng.uniform(0, 7, 8)).sum(-1)
    field[abs(field) < 0.02] = 0.02
    vertices, faces, _, _ = marching_cubes(np.pad(field, 1, constant_values=3), 0)
    return Mesh(vertices.astype(float) / (cells + 1), faces.astype(np.int32))


def inverted(mesh):
    return Mesh(mesh.vertices, mesh.faces[:, ::-1].copy())


def moved(mesh, by):
    return Mesh(mesh.vertices + by, mesh.faces)


def joined(*meshes):
    starts = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes[:-1]])
    faces = np.concatenate([mesh.faces + start for mesh, start in zip(meshes, starts, strict=True)])
    return Mesh(np.concatenate([mesh.vertices for mesh in meshes]), faces.astype(np.int32))


def area(polygon):
    """The signed area in x and y of a (k, 3) polygon."""
    x, y = (np.array(polygon)[:, :2] - np.array(polygon)[0, :2]).T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def length(lines):
    """The total length of (k, 3) polylines."""
    return sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines)
