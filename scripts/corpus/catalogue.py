"""Every case, and choosing among them."""

from collections.abc import Sequence
from pathlib import Path

from corpus import part_cases, real_cases, scan_cases
from corpus.case import Case, matches
from surfrec.errors import SurfrecError

QUICK = (
    "scans/turntable/shaft",
    "scans/tripod/one_station",
    "scans/depth_camera/two_frames",
    "scans/clean/nut_with_normals",
    "scans/noise/few_outliers",
    "scans/sparse/fork_300",
    "scans/thin/plate",
    "scans/touching/beads_apart",
    "scans/ground/mushroom",
    "scans/sections/tube_close",
    "scans/height/noisy",
    "parts/even/one_hole",
    "parts/turntable/one_hole",
)
"""The slice that CI runs: cheap cases that need no real file, and whose figures are steady."""

UNSTEADY = (
    "real/scans/sweep",
    "scans/noise/shaft",
    "scans/sections/wireframe",
    "scans/touching/beads_overlapping",
    "scans/touching/cobbles_in_a_row",
    "scans/turntable/nut_noisy",
)
"""Cases whose figures pass their margins when only the input's last bits change. Only their outcome gates."""


def chosen(patterns: Sequence[str], quick: bool, data: Path) -> list[Case]:
    """The cases that any of the patterns match, by name; all of them if there is no pattern."""
    cases = [*scan_cases.cases(), *part_cases.cases(data), *real_cases.cases(data)]
    cases = [case for case in cases if case.name in QUICK or not quick]
    for pattern in patterns:
        if not any(matches(case.name, [pattern]) for case in cases):
            raise SurfrecError(f"no {'quick ' * quick}case or group matches {pattern!r}; --list names them")
    return sorted(
        (case for case in cases if matches(case.name, patterns or ["*"])), key=lambda case: case.name
    )
