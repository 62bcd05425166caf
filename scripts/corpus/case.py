"""What a case is: an input, the flags to run it with, and the truth that the result is scored against."""

from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Protocol

import numpy as np
import trimesh
from scans.ply import ply_bytes

Row = dict[str, float | bool | str]
"""The figures of one case by name. Its "outcome" is one of `baseline.OUTCOMES`."""


class Truth(Protocol):
    mesh: trimesh.Trimesh | None

    def score(self, result: Path) -> Row:
        """The figures of the file that surfrec wrote. Its report lies beside it, as report.json."""


class Problem(NamedTuple):
    """The truth, and the suffix and bytes of the generated input. A real scan has no such content."""

    truth: Truth
    suffix: str = ""
    content: bytes = b""


class Case(NamedTuple):
    """One run of `surfrec fit`.

    Attributes:
        name: its groups and its own name, joined by slashes.
        make: builds the problem from a random generator that is seeded by the name. It must pickle.
        output: the suffix of the file that surfrec is to write.
        sources: the real files from which the problem is made.
        inputs: the real files that surfrec reads, if the problem has no content.
    """

    name: str
    make: Callable[[np.random.Generator], Problem]
    flags: tuple[str, ...] = ()
    output: str = ".ply"
    sources: tuple[Path, ...] = ()
    inputs: tuple[Path, ...] = ()

    @property
    def present(self) -> bool:
        return all(path.is_file() for path in (*self.sources, *self.inputs))


def cloud_problem(truth: Truth, points: np.ndarray, normals: np.ndarray | None = None) -> Problem:
    """The points (n, 3) as a PLY file, with their normals (n, 3) if there are any."""
    return Problem(truth, ".ply", ply_bytes(points, normals))


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether a shell-style pattern fits the name, or one of the groups that hold it."""
    names = [name, *map(str, PurePosixPath(name).parents)]
    return any(fnmatchcase(one, pattern.rstrip("/")) for pattern in patterns for one in names)
