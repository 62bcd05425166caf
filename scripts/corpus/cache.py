"""Generated problems, kept between runs. Each case has one file, which a changed generator replaces."""

import hashlib
import pickle
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from corpus.case import Case, Problem
from surfrec._runtime.files import replacing

_SCRIPTS = Path(__file__).resolve().parents[1]
_SCAN_CODE = ("scans/*.py", "corpus/case.py", "corpus/scan_cases.py", "corpus/mesh_truth.py")
_PART_CODE = ("scans/*.py", "solids/*.py", "corpus/case.py", "corpus/part_cases.py", "corpus/solid_truth.py")
_LIBRARIES = ("numpy", "scipy", "trimesh", "scikit-image", "vtk", "cadquery-ocp-novtk")


def _recipe(case: Case) -> bytes:
    """The code, the libraries' versions and the real files that the case's problem depends on."""
    patterns = _PART_CODE if case.output == ".step" else _SCAN_CODE
    files = [*sorted(path for pattern in patterns for path in _SCRIPTS.glob(pattern)), *case.sources]
    return b"".join(
        [*(version(name).encode() for name in _LIBRARIES), *(path.read_bytes() for path in files)]
    )


def problem_of(case: Case, folder: Path) -> Problem:
    """The case's problem, from the cache in `folder` if it is there, whole and up to date."""
    rng = np.random.default_rng(list(case.name.encode()))
    if case.inputs:  # nothing is generated for a real scan
        return case.make(rng)
    path, recipe = folder / f"{case.name}.pickle", _recipe(case)
    with suppress(FileNotFoundError):
        digest, _, stored = path.read_bytes().partition(b"\n")
        if digest == _digest(recipe, stored):
            return pickle.loads(stored)
    problem = case.make(rng)
    stored = pickle.dumps(problem)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(_digest(recipe, stored) + b"\n" + stored)
    return problem


def _digest(recipe: bytes, stored: bytes) -> bytes:
    return hashlib.sha256(recipe + stored).hexdigest().encode()
