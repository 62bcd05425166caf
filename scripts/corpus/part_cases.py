"""Parts that are scanned in three ways, to come back as STEP."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from solids import drilled, scanning
from solids.parts import part

from corpus.case import Case, Problem, cloud_problem
from corpus.solid_truth import PartTruth
from surfrec.cad.occt.exchange import read, silence

STEP_FLAGS = ("--units", "mm")

_SEEDS = range(8)
_REAL_PARTS = (
    "base_attachment", "camera_mount", "distal_shell", "featuretype", "finger_frame1", "gripper_trigger",
    "horn", "leg_fork", "link", "lock_bolt", "nist_ctc01", "proximal", "pulley_motor", "rod_tool", "shoulder",
    "so101_handle", "thumbwheel",
)  # fmt: skip


def _random_part(seed: int) -> Any:
    return part(np.random.default_rng(seed))


def _real_part(path: Path) -> Any:
    return read(path.read_bytes())


def _problem(shape: Callable[[], Any], way: Callable[..., Any], rng: np.random.Generator) -> Problem:
    silence()
    truth = PartTruth(scanning.posed(shape(), rng))
    scan = way(truth.mesh, rng)
    if isinstance(scan, np.ndarray):
        return cloud_problem(truth, scan)
    return Problem(truth, ".stl", scan.export(file_type="stl"))


def _three_ways(
    group: str, name: str, shape: Callable[[], Any], fineness: float, files: tuple[Path, ...] = ()
) -> Iterator[Case]:
    """`fineness` multiplies the number of points along a line, for parts with smaller features."""
    ways = {
        "even": partial(scanning.evenly, count=round(100_000 * fineness**2)),
        "turntable": partial(scanning.on_turntable, pixels=round(220 * fineness)),
        "stl": partial(
            scanning.as_saved_mesh, cells=round(300 * fineness), triangles=round(25_000 * fineness**2)
        ),
    }
    for label, way in ways.items():
        yield Case(f"{group}/{label}/{name}", partial(_problem, shape, way), STEP_FLAGS, ".step", files)


def cases(data: Path) -> Iterator[Case]:
    for shape in drilled.PARTS:
        yield from _three_ways("parts", shape.__name__, shape, 0.6 if shape is drilled.one_hole else 1)
    for seed in _SEEDS:
        yield from _three_ways("parts", f"random_{seed}", partial(_random_part, seed), 1.3)
    for name in _REAL_PARTS:
        path = data / "parts" / f"{name}.step"
        yield from _three_ways("real/parts", name, partial(_real_part, path), 1.7, (path,))
