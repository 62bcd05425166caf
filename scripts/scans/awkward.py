"""Shapes whose points are hard to join or to orient. Each is about 1 across, with z up, and faces outward."""

from collections.abc import Callable

import numpy as np
import trimesh
from scipy.special import logsumexp
from skimage.measure import marching_cubes

Grid = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def sheet(place: Grid, columns: int = 120, rows: int = 120) -> trimesh.Trimesh:
    """The surface (x, y, z) = place(u, v) over the unit square. Its normal is d/du cross d/dv."""
    u, v = np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows), indexing="ij")
    first = np.arange(u.size).reshape(u.shape)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([first + np.array(corners) for corners in ([0, rows, rows + 1], [0, rows + 1, 1])])
    return trimesh.Trimesh(np.stack(place(u, v), axis=-1).reshape(-1, 3), faces)


def _capped(wall: trimesh.Trimesh) -> trimesh.Trimesh:
    """A tube whose ends are level and convex, closed by a fan of triangles at each end."""
    rims = wall.edges[trimesh.grouping.group_rows(wall.edges_sorted, require_count=1)]
    upper = wall.vertices[rims[:, 0], 2] > wall.centroid[2]
    centres = [wall.vertices[rims[upper == end, 0]].mean(axis=0) for end in (False, True)]
    fans = np.c_[rims[:, ::-1], len(wall.vertices) + upper]
    return trimesh.Trimesh(np.vstack([wall.vertices, centres]), np.vstack([wall.faces, fans]))


def _blended_rods(rods: list[tuple], blend: float, ground: bool = False) -> trimesh.Trimesh:
    """The smooth union of rods (start, end, radius) with round ends, and perhaps of the ground z < 0."""
    cell, low = 0.0125, np.array([-0.5, -0.5, -0.031])
    grid = low + cell * np.stack(np.mgrid[:81, :81, :88], axis=-1)
    distances = [grid[..., 2]] * ground
    for start, end, radius in rods:
        offsets, axis = grid - start, np.subtract(end, start)
        along = np.clip(offsets @ axis / (axis @ axis), 0, 1)
        distances.append(np.linalg.norm(offsets - along[..., None] * axis, axis=-1) - radius)
    vertices, faces = marching_cubes(-blend * logsumexp(np.array(distances) / -blend, axis=0), 0)[:2]
    return trimesh.Trimesh(low + cell * vertices.astype(float), faces)


def tube() -> trimesh.Trimesh:
    """A slightly oval and bent rod along z, eight diameters long."""

    def place(u: np.ndarray, z: np.ndarray) -> tuple:
        return 0.066 * np.cos(2 * np.pi * u) + 0.04 * np.sin(3 * z), 0.058 * np.sin(2 * np.pi * u), z

    return _capped(sheet(place))


def blade() -> trimesh.Trimesh:
    """A twisted and tapered aerofoil along z, with a sharp trailing edge."""

    def place(u: np.ndarray, z: np.ndarray) -> tuple:
        turn = 2 * np.pi * u
        outline = np.cos(turn) + 0.17j * np.sin(turn) * np.sin(turn / 2)
        section = (0.25 - 0.07 * z) * np.exp(0.4j * z) * outline
        return section.real, section.imag, z

    return _capped(sheet(place, 161, 60))


def fork() -> trimesh.Trimesh:
    """A vessel along z that divides into two unequal branches."""
    joint = (0, 0, 0.5)
    rods = [((0, 0.02, 0.12), joint, 0.09), (joint, (0.22, 0, 0.92), 0.065), (joint, (-0.2, 0.06, 0.9), 0.05)]
    return _blended_rods(rods, 0.015)


def hollow_ball() -> trimesh.Trimesh:
    """An ellipsoid with a closed cavity off its centre."""
    cavity = trimesh.creation.icosphere(4, 0.17).apply_translation([0.05, 0, 0.04])
    cavity.invert()
    return trimesh.creation.icosphere(4).apply_scale([0.38, 0.32, 0.45]) + cavity


def statue() -> trimesh.Trimesh:
    """An animal on four legs on level ground. Its belly and its head overhang, and it has three handles."""
    legs = [((x, y, 0), (x, y / 2, 0.25), 0.03) for x in (-0.16, 0.14) for y in (-0.09, 0.09)]
    body, neck = ((-0.16, 0, 0.27), (0.14, 0, 0.27), 0.08), ((0.14, 0, 0.3), (0.22, 0, 0.46), 0.04)
    return _blended_rods([*legs, body, neck, ((0.22, 0, 0.47), (0.33, 0, 0.45), 0.05)], 0.008, ground=True)


def mushroom() -> trimesh.Trimesh:
    """A wide cap on a stem, on a disc of level ground."""
    turns = np.linspace(0, np.pi / 2, 30)
    cap = np.c_[0.22 * np.cos(turns), 0.2 + 0.13 * np.sin(turns)]
    return trimesh.creation.revolve([(0.55, 0), (0.07, 0), (0.05, 0.18), *cap], sections=120)


def undercut_bank() -> trimesh.Trimesh:
    """Level ground that rises to a terrace through an S-shaped bank, whose upper half overhangs."""

    def place(u: np.ndarray, y: np.ndarray) -> tuple:
        across = 9 * (u - 0.5)
        return u - 0.3 * across * np.exp(-(across**2)) + 0.02 * np.sin(7 * y), y, 0.13 * np.tanh(1.5 * across)

    return sheet(place, 300, 60)


def hills(step: float = 0.0) -> trimesh.Trimesh:
    """Rolling ground over the unit square, crossed by a steep scarp that is `step` high."""

    def place(x: np.ndarray, y: np.ndarray) -> tuple:
        summit = 0.16 * np.exp(-((x - 0.4) ** 2 + (y - 0.55) ** 2) / 0.05)
        rolling = 0.03 * np.sin(7 * x + 1) * np.cos(5 * y) + 0.006 * np.sin(23 * x + 17 * y)
        return x, y, summit + rolling + step / 2 * np.tanh(150 * (x + 0.2 * y - 0.8))

    return sheet(place, 200, 200)


def panel(thickness: float, bend: float) -> trimesh.Trimesh:
    """A closed piece of sheet metal. It is bent round the y axis through `bend` radians."""
    flat = trimesh.creation.box([1, 0.6, thickness])
    for _ in range(6):
        flat = flat.subdivide()
    x, y, z = flat.vertices.T
    if bend:
        x, z = (1 / bend + z) * np.sin(bend * x), (1 / bend + z) * np.cos(bend * x) - 1 / bend
    return trimesh.Trimesh(np.c_[x, y, z], flat.faces)


def cup(thickness: float) -> trimesh.Trimesh:
    """A shallow, tapered cup with a thin wall and floor."""
    outside = [(0, 0), (0.3, 0), (0.45, 0.3)]
    inside = [(0.45 - thickness, 0.3), (0.3 - thickness / 2, thickness), (0, thickness)]
    return trimesh.creation.revolve([*outside, *inside], sections=200)


def beads(count: int, gap: float) -> list[trimesh.Trimesh]:
    """Balls of diameter 0.2 along an arc. `gap` lies between neighbours, and is negative if they overlap."""
    turns = 2 * np.arcsin((0.2 + gap) / 1.2) * np.arange(count)
    centres = 0.6 * np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    return [trimesh.creation.icosphere(4, 0.1).apply_translation(centre) for centre in centres]


def cobbles(columns: int, rows: int, gap: float) -> list[trimesh.Trimesh]:
    """Rounded cubes of side 0.2, side by side. `gap` is as for `beads`."""
    stone = trimesh.creation.icosphere(4)
    stone.vertices *= 0.1 / np.linalg.norm(stone.vertices, 4, axis=1, keepdims=True)
    return [stone.copy().apply_translation((0.2 + gap) * np.array(at)) for at in np.ndindex(columns, rows, 1)]
