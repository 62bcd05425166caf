"""A lidar sweep as bare float32 records: KITTI's x, y, z and reflectance, or nuScenes' with a ring too."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.io.read.raw import Raw, Request

_FARTHEST, _NEAREST = 2000, 1e-3  # the largest coordinate must lie between these, in metres


def read(path: Path, request: Request) -> Iterator[Raw]:
    """The file has no header, so a layout is accepted only if it gives plausible numbers."""
    size, numbers = path.stat().st_size, np.fromfile(path, "<f4")
    for name, width, brightest in (("KITTI", 4, 1), ("nuScenes", 5, 255)):
        if size % (4 * width):
            continue
        rows = numbers.reshape(-1, width)
        points, extras = rows[:, :3], rows[:, 3:]
        sound = (
            _NEAREST < abs(points).max() < _FARTHEST and (points < 0).any() and not (extras[:, 1:] % 1).any()
        )
        if sound and extras.min() >= 0 and extras.max() <= brightest:
            note = f"took it for a {name} sweep, in metres and seen from the origin"
            attributes = {"intensity": extras[:, 0].copy()}
            yield Raw(points, viewpoints=np.zeros((1, 3)), units="m", notes=(note,), attributes=attributes)
            return
    raise SurfrecError("is binary, but no KITTI or nuScenes sweep; convert it to NumPy's .npy, or to PLY")
