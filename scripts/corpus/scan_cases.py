"""Generated scans, to be meshed. Lengths are in the shape's units: objects are about 1 across."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import trimesh
from numpy.random import Generator
from scans import awkward, scanners, shapes
from scans.sampling import along_sections, parallel_planes, spread
from scipy.spatial import KDTree

from corpus.case import Case, Problem, cloud_problem
from corpus.mesh_truth import PROBES, MeshTruth, height_range
from surfrec.check import topology
from surfrec.geometry.search.triangles import distance_to_mesh

Shape = Callable[[], trimesh.Trimesh]


@cache
def _seeded(shape: Callable[[Generator], trimesh.Trimesh], seed: int) -> trimesh.Trimesh:
    return shape(np.random.default_rng(seed))


def _turned(shape: Callable[..., trimesh.Trimesh], *sizes: float) -> trimesh.Trimesh:
    return shapes.posed(shape(*sizes), np.random.default_rng(0))


def _truth(mesh: trimesh.Trimesh, rng: Generator) -> MeshTruth:
    """The result must have all of the surface, and its topology."""
    found = topology(mesh.vertices, mesh.faces)
    return MeshTruth(mesh, *spread(mesh, PROBES, rng), found.watertight, found.parts, found.genus)


def _only(truth: MeshTruth, wanted: np.ndarray) -> MeshTruth:
    return truth._replace(points=truth.points[wanted], normals=truth.normals[wanted])


def scanned(
    shape: Shape, scanner: Callable[..., scanners.Scan], rng: Generator, *, outliers: float = 0.0,
    shuffle: bool = False, **options: Any,
) -> Problem:  # fmt: skip
    """A simulated scanner's points, and a share of `outliers`. Surface in shadow may be left out."""
    mesh = shape()
    scan, truth = scanner(mesh, rng, **options), _truth(mesh, rng)
    gaps, nearest = KDTree(scan.points).query(truth.points, distance_upper_bound=scan.near)
    truth, eyes = _only(truth, gaps < scan.near), scan.eyes[nearest[gaps < scan.near]]
    truth = _only(truth, ((eyes - truth.points) * truth.normals).sum(axis=1) > 0)
    if scanner is not scanners.turntable:  # a room's furniture joins its floor, and shadows leave it open
        truth = truth._replace(closed=False, pieces=1, handles=0, either_side=True)
    scan = scanners.with_outliers(scan, mesh.bounds, round(outliers * len(scan.points)), rng)
    return cloud_problem(truth, (scanners.shuffled(scan, rng) if shuffle else scan).points)


def sampled(
    shape: Shape, count: int, rng: Generator, *, noise: float = 0.0, outliers: float = 0.0,
    normals: bool = False,
) -> Problem:  # fmt: skip
    """Points from all over the surface, and a share of `outliers` from its bounding box."""
    mesh = shape()
    points, directions = spread(mesh, count, rng)
    points = np.vstack([rng.normal(points, noise), rng.uniform(*mesh.bounds, (round(outliers * count), 3))])
    return cloud_problem(_truth(mesh, rng), points, directions if normals else None)


def touching(
    bodies: Callable[[], list[trimesh.Trimesh]], pieces: int, handles: int, rng: Generator
) -> Problem:
    """Points from all over each convex body, even where it lies inside another. Only the outside counts."""
    each = bodies()
    mesh = trimesh.util.concatenate(each)
    truth = _truth(mesh, rng)._replace(pieces=pieces, handles=handles)
    for body in each:
        gaps, nearest = distance_to_mesh(truth.points, body.vertices, body.faces)
        heights = ((truth.points - body.triangles_center[nearest]) * body.face_normals[nearest]).sum(axis=1)
        truth = _only(truth, (heights > 0) | (gaps < 1e-5))
    return cloud_problem(truth, rng.normal(spread(mesh, 3000 * len(each), rng)[0], 1e-4))


def sliced(
    shape: Shape, counts: tuple[int, int, int], rng: Generator, *, step: float = 0.003, noise: float = 0.0,
    shuffle: bool = False,
) -> Problem:  # fmt: skip
    """Points on `counts` sections across x, y and z. The surface beyond the last ones may be left out."""
    mesh = shape()
    planes = [plane for axis, count in enumerate(counts) for plane in parallel_planes(mesh, axis, count)]
    points, truth = along_sections(mesh, planes, step), _truth(mesh, rng)
    between = ((truth.points > points.min(axis=0) - step) & (truth.points < points.max(axis=0) + step)).all(1)
    points = rng.normal(rng.permutation(points) if shuffle else points, noise)
    heights = None if truth.closed else height_range(points)
    return cloud_problem(_only(truth, between)._replace(closed=False, heights=heights), points)


def fanned(shape: Shape, count: int, rng: Generator) -> Problem:
    """Points on `count` sections whose planes all hold the z axis."""
    mesh, turns = shape(), np.pi * (np.arange(count) + 0.3) / count
    planes = [(np.array([np.cos(turn), np.sin(turn), 0]), 0.0) for turn in turns]
    return cloud_problem(_truth(mesh, rng), along_sections(mesh, planes, 0.003))


def surveyed(
    shape: Shape, rng: Generator, *, noise: float = 0.0, spikes: float = 0.0, trees: int = 0,
    repeats: float = 0.0,
) -> Problem:  # fmt: skip
    """Heights of the ground, with a share of `spikes`, crowns of `trees`, and a share of `repeats`."""
    mesh = shape()
    points = spread(mesh, 30_000, rng)[0]
    points[:, 2] += rng.normal(0, noise, len(points))
    wild = rng.random(len(points)) < spikes
    points[wild, 2] += rng.uniform(-0.15, 0.3, wild.sum())
    crowns = points[:trees].repeat(150, axis=0) + rng.normal([0, 0, 0.05], 0.012, (150 * trees, 3))
    points = np.vstack([points, crowns, points[: round(repeats * len(points))]])
    return cloud_problem(_truth(mesh, rng)._replace(heights=height_range(points)), points)


def cases() -> Iterator[Case]:
    figure, other_figure = (partial(_seeded, shapes.figure, seed) for seed in (0, 1))
    shaft, nut = (partial(_seeded, shapes.turned_part, seed) for seed in (2, 1))
    room, other_room = (partial(_seeded, shapes.room, seed) for seed in (0, 1))
    plate, bent = (partial(_turned, awkward.panel, 0.015, bend) for bend in (0, 2))
    cup, blade = partial(_turned, awkward.cup, 0.015), partial(_turned, awkward.blade)
    turntable, tripod, camera = scanners.turntable, scanners.tripod, scanners.depth_camera
    groups: dict[str, dict[str, Any]] = {
        "turntable": {
            "figure": partial(scanned, figure, turntable, pixels=180),
            "figure_misaligned": partial(scanned, other_figure, turntable, pixels=180, misalignment=6e-4),
            "figure_shuffled": partial(scanned, other_figure, turntable, pixels=150, shuffle=True),
            "shaft": partial(scanned, shaft, turntable, pixels=120),
            "nut_noisy": partial(scanned, nut, turntable, pixels=150, noise=1e-3, outliers=0.005),
        },
        "tripod": {
            "one_station": partial(scanned, room, tripod, degrees=1.1),
            "three_stations": partial(scanned, other_room, tripod, stations=3, degrees=1.3),
            "misaligned": partial(scanned, room, tripod, stations=2, degrees=1.2, misalignment=0.004),
            "shuffled": partial(scanned, other_room, tripod, degrees=1, outliers=0.005, shuffle=True),
        },
        "depth_camera": {
            "two_frames": partial(scanned, room, camera, frames=2, pixels=150),
            "three_frames": partial(scanned, other_room, camera, pixels=180),
            "noisy": partial(scanned, room, camera, pixels=160, noise=4e-3, misalignment=0.003),
        },
        "clean": {
            "figure": partial(sampled, figure, 40_000),
            "figure_with_normals": partial(sampled, other_figure, 40_000, normals=True),
            "shaft": partial(sampled, shaft, 40_000),
            "nut_with_normals": partial(sampled, nut, 20_000, normals=True),
            "cavity": partial(sampled, awkward.hollow_ball, 20_000),
        },
        "noise": {
            "figure": partial(sampled, figure, 50_000, noise=1e-3),
            "figure_heavy": partial(sampled, other_figure, 50_000, noise=4e-3),
            "shaft": partial(sampled, shaft, 50_000, noise=2e-3),
            "few_outliers": partial(sampled, nut, 30_000, noise=5e-4, outliers=0.01),
            "many_outliers": partial(sampled, figure, 30_000, noise=5e-4, outliers=0.2),
        },
        "sparse": {
            "figure_400": partial(sampled, figure, 400),
            "figure_2000": partial(sampled, other_figure, 2000),
            "shaft_1500": partial(sampled, shaft, 1500),
            "fork_300": partial(sampled, awkward.fork, 300),
            "blade_1000": partial(sampled, blade, 1000),
        },
        "thin": {
            "plate": partial(sampled, plate, 30_000),
            "plate_noisy": partial(sampled, plate, 30_000, noise=6e-4),
            "bent_noisy": partial(sampled, bent, 30_000, noise=1.2e-3),
            "bent_scanned": partial(scanned, bent, turntable, pixels=170, noise=6e-4),
            "cup_scanned": partial(scanned, cup, turntable, pixels=170, shuffle=True),
            "blade": partial(sampled, blade, 30_000, noise=3e-4),
        },
        "touching": {
            "beads_overlapping": partial(touching, partial(awkward.beads, 7, -0.02), 1, 0),
            "beads_apart": partial(touching, partial(awkward.beads, 7, 0.008), 7, 0),
            "cobbles_in_a_row": partial(touching, partial(awkward.cobbles, 8, 1, -0.005), 1, 0),
            "cobbles_in_a_grid": partial(touching, partial(awkward.cobbles, 3, 3, -0.005), 1, 4),
        },
        "ground": {
            "statue": partial(sampled, awkward.statue, 50_000, noise=5e-4),
            "statue_scanned": partial(
                scanned, awkward.statue, turntable, pixels=150, elevations=(0.7, 0.15), shuffle=True
            ),
            "mushroom": partial(sampled, awkward.mushroom, 30_000, noise=5e-4),
            "undercut_bank": partial(sampled, awkward.undercut_bank, 30_000, noise=5e-4),
            "wooded_hills": partial(surveyed, awkward.hills, noise=5e-4, trees=40),
        },
        "sections": {
            "tube_close": partial(sliced, awkward.tube, (0, 0, 40), step=0.002),
            "tube_far_apart": partial(sliced, awkward.tube, (0, 0, 7), step=5e-4, noise=2e-5),
            "blade_9": partial(sliced, awkward.blade, (0, 0, 9)),
            "blade_33": partial(sliced, awkward.blade, (0, 0, 33)),
            "fork": partial(sliced, awkward.fork, (0, 0, 16), step=0.005),
            "fork_shuffled": partial(sliced, awkward.fork, (0, 0, 24), noise=3e-4, shuffle=True),
            "cavity": partial(sliced, awkward.hollow_ball, (0, 0, 14)),
            "figure": partial(sliced, figure, (0, 30, 0), step=0.002),
            "wireframe": partial(sliced, other_figure, (9, 9, 9)),
            "fanned": partial(fanned, awkward.hollow_ball, 6),
            "contour_lines": partial(sliced, awkward.hills, (0, 0, 14)),
            "survey_tracks": partial(sliced, awkward.hills, (18, 0, 0), step=0.001, noise=1e-4),
        },
        "height": {
            "clean": partial(surveyed, awkward.hills),
            "noisy": partial(surveyed, awkward.hills, noise=2e-3),
            "spikes": partial(surveyed, awkward.hills, noise=5e-4, spikes=0.01),
            "repeated": partial(surveyed, awkward.hills, noise=2e-3, repeats=0.4),
            "scarp": partial(surveyed, partial(awkward.hills, 0.1), noise=3e-4),
            "wooded": partial(surveyed, awkward.hills, noise=5e-4, trees=40),
            "contour_lines": partial(sliced, awkward.hills, (0, 0, 14)),
            "survey_tracks": partial(sliced, awkward.hills, (18, 0, 0), step=0.001, noise=1e-4),
        },
    }
    for group, makers in groups.items():
        flags = ("--surface", "height") if group == "height" else ()
        yield from (Case(f"scans/{group}/{name}", make, flags) for name, make in makers.items())
