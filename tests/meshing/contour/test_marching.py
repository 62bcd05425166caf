"""Marching cubes, on fields that have nothing to do with a fit."""

from itertools import product

import numpy as np
import pytest
import trimesh
from scipy.ndimage import binary_dilation, map_coordinates
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from surfrec.check import topology
from surfrec.meshing.contour.brick import march_brick
from surfrec.meshing.contour.grid import Grid, deinterleave
from surfrec.meshing.contour.march import follow, weld
from surfrec.meshing.contour.octree import UNIFORM, leaves_holding, octree_of
from surfrec.meshing.level_set import contour


def cube_grid(cells):
    return Grid(np.zeros(3), 1 / 128, np.zeros(3, np.int64), np.full(3, cells))


def lookup(values):
    return lambda points: np.float32(map_coordinates(values, (points * 128).T, order=1))


def marched(values, seeds):
    grid = cube_grid(len(values) - 1)
    keys = leaves_holding(np.float32((seeds + 0.5) / 128), grid)
    return weld(follow(lambda brick, cells: march_brick(lookup(values), brick, UNIFORM, cells), keys, grid))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("levels", [None, 3])
def test_any_signs_at_all_give_a_closed_oriented_manifold(seed, levels):
    rng, values = np.random.default_rng(seed), np.ones((75, 75, 75))
    noise = rng.normal(size=(16, 16, 16)) if levels is None else rng.integers(-1, 2, (16, 16, 16))
    values[56:72, 56:72, 56:72] = noise  # across the corner of eight bricks; whole numbers put zeros on nodes
    seeds = np.mgrid[55:72, 55:72, 55:72].reshape(3, -1).T
    grid = cube_grid(74)
    polished = contour(lookup(values), grid, UNIFORM, leaves_holding(np.float32((seeds + 0.5) / 128), grid))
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
    seeds = leaves_holding(np.float32([[0.4, 0.3, 0.3]]), grid)
    raw, polished = (
        weld(follow(lambda brick, cells: march_brick(ball, brick, UNIFORM, cells), seeds, grid)),
        contour(ball, grid, UNIFORM, seeds),
    )
    errors = [
        abs(topology(piece.vertices, piece.faces).volume / (4e-3 / 3 * np.pi) - 1)
        for piece in (raw, polished)
    ]
    assert errors[1] < errors[0] / 5


@pytest.mark.parametrize("seed", range(12))
def test_any_signs_in_any_octree_give_a_closed_oriented_manifold(seed):
    rng, values, grid = np.random.default_rng(seed), np.ones((97, 97, 97)), cube_grid(96)
    values[30:66, 30:66, 30:66] = rng.normal(rng.uniform(-1, 1), size=(36, 36, 36))
    spots = np.float32(rng.uniform(30, 66, (rng.integers(5, 150), 3)) / 128)
    tree = octree_of(grid, 3, spots, rng.integers(0, 3, len(spots), np.int8))
    seeds = leaves_holding(
        np.float32((np.mgrid[24:72, 24:72, 24:72].reshape(3, -1).T + 0.5) / 128), grid, tree
    )
    piece = contour(lookup(values), grid, tree, seeds)
    found = topology(piece.vertices, piece.faces)
    assert found.watertight and found.manifold and found.volume > 0
    assert found.inconsistent_edges == found.collapsed_triangles == 0
    assert np.ptp(np.log2(piece.cells)) >= 2


def test_the_surface_is_followed_through_cells_of_every_size_and_meshed_once():
    def ball(points):
        return np.linalg.norm(points - np.float32(1.03), axis=1) - np.float32(0.8)

    grid, pole = cube_grid(256), np.float32([[1.83, 1.03, 1.03]])
    tree = octree_of(grid, 3, pole, np.int8([0]))
    piece = contour(ball, grid, tree, leaves_holding(pole, grid, tree))
    found = topology(piece.vertices, piece.faces)
    assert found.watertight and found.euler == 2 and found.area == pytest.approx(4 * np.pi * 0.64, rel=1e-3)
    assert piece.cells.max() == 8 * piece.cells.min() == 8 / 128
    assert piece.cells[np.linalg.norm(piece.vertices - pole, axis=1).argmin()] == 1 / 128


@pytest.mark.parametrize("seed", range(6))
def test_leaves_are_those_of_a_plain_graded_octree(seed):
    rng, grid, top = np.random.default_rng(seed), cube_grid(96), 3
    spots, levels = np.float32(rng.uniform(30, 66, (40, 3)) / 128), rng.integers(0, 4, 40, np.int8)
    split = np.zeros((1, 1, 1), bool)
    sizes = np.full((96, 96, 96), top)
    for level in range(1, top + 1):
        wanted = np.zeros((96 >> level,) * 3, bool)
        for corner in product((-0.3, 0.3), repeat=3):
            wanted[tuple((spots[levels == level - 1] * (128.0 / 2**level) + corner).astype(int).T)] = True
        wanted[tuple(np.argwhere(binary_dilation(split, np.ones((3, 3, 3)))).T // 2)] = True
        split = wanted
        sizes = np.minimum(sizes, np.where(np.kron(split, np.ones((1 << level,) * 3)), level - 1, top))
    cells = rng.integers(16, 80, (3000, 3))
    cells = cells[np.argsort(cells[:, 0] // 8, kind="stable")]
    keys = leaves_holding(np.float32((cells + 0.5) / 128), grid, octree_of(grid, top, spots, levels))
    level = sizes[tuple(cells.T)][:, None]
    found = deinterleave(keys[:, None] >> np.array([2, 1, 0]))
    assert set(map(tuple, found)) == set(map(tuple, cells >> level << level))
