"""Marching cubes, on fields that have nothing to do with a fit."""

import numpy as np
import pytest
import trimesh
from scipy.ndimage import map_coordinates
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from surfrec.check import topology
from surfrec.meshing.brick import Grid, march_brick
from surfrec.meshing.contour import contour
from surfrec.meshing.march import cell_keys, follow, weld


def cube_grid(cells):
    return Grid(np.zeros(3), 1 / 128, np.zeros(3, np.int64), np.full(3, cells))


def lookup(values):
    return lambda points: np.float32(map_coordinates(values, (points * 128).T, order=1))


def marched(values, seeds):
    grid = cube_grid(len(values) - 1)
    keys = cell_keys(np.float32((seeds + 0.5) / 128), grid)
    return weld(follow(lambda cells: march_brick(lookup(values), grid, cells), keys, grid))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("levels", [None, 3])
def test_any_signs_at_all_give_a_closed_oriented_manifold(seed, levels):
    rng, values = np.random.default_rng(seed), np.ones((75, 75, 75))
    noise = rng.normal(size=(16, 16, 16)) if levels is None else rng.integers(-1, 2, (16, 16, 16))
    values[56:72, 56:72, 56:72] = noise  # across the corner of eight bricks; whole numbers put zeros on nodes
    seeds = np.mgrid[55:72, 55:72, 55:72].reshape(3, -1).T
    grid = cube_grid(74)
    polished = contour(lookup(values), grid, cell_keys(np.float32((seeds + 0.5) / 128), grid))
    for piece in (marched(values, seeds), polished):
        found = topology(piece.vertices, piece.faces)
        assert found.watertight and found.manifold and found.volume > 0
        assert found.inconsistent_edges == found.collapsed_triangles == 0
        assert trimesh.Trimesh(piece.vertices, piece.faces, process=False).is_watertight


def test_one_seed_finds_the_surface_that_scikit_image_does():
    x, y, z = np.mgrid[:110, :110, :110] - 54.3
    values = np.hypot(np.hypot(x, y) - 35, z) - 12.2
    vertices, faces, *_ = marching_cubes(values, 0)
    ours = marched(values, np.floor(vertices[:1]))
    assert (len(ours.vertices), len(ours.faces)) == (len(vertices), len(faces))
    assert cKDTree(vertices).query(ours.vertices * 128)[0].max() < 0.1001  # vertices are kept off the nodes


def test_a_piece_that_no_seed_touches_is_left_out():
    x, y, z = np.mgrid[:40, :40, :40] - 10.2
    values = np.minimum(np.sqrt(x * x + y * y + z * z), np.sqrt((x - 18) ** 2 + y * y + z * z)) - 5
    assert marched(values, np.array([[5, 10, 10]])).vertices[:, 0].max() * 128 < 16


def test_polishing_puts_the_triangles_astride_the_surface():
    def ball(points):
        return np.linalg.norm(points - np.float32(0.3), axis=1) - np.float32(0.1)

    grid = cube_grid(100)
    seeds = cell_keys(np.float32([[0.4, 0.3, 0.3]]), grid)
    raw, polished = (
        weld(follow(lambda cells: march_brick(ball, grid, cells), seeds, grid)),
        contour(ball, grid, seeds),
    )
    errors = [
        abs(topology(piece.vertices, piece.faces).volume / (4e-3 / 3 * np.pi) - 1)
        for piece in (raw, polished)
    ]
    assert errors[1] < errors[0] / 5
