"""What a user may ask of a mesh, and whether the machine can give it."""

import math
from dataclasses import dataclass

from surfrec.errors import SurfrecError

TRIANGLES_PER_CELL = 2.9
"""Triangles for each cell's worth of area, averaged over all slopes."""

BYTES_PER_TRIANGLE = 110
MOST_TRIANGLES = 700_000_000  # three int32 corners each must stay countable
MOST_CELLS = (1 << 20) - 2  # along one axis, for an edge's identity to fit 64 bits


@dataclass(frozen=True)
class MeshOptions:
    """The arguments of `Surface.mesh`, and the level set that the viewer asks for."""

    cell_size: float | None = None
    offset: float = 0.0
    base: float | None = None
    z_scale: float = 1.0
    sharp: bool = True
    iso: float = 0.0
    level: int | None = None

    def __post_init__(self) -> None:
        for name in ("cell_size", "base", "z_scale"):
            require_positive(name, getattr(self, name))
        if not math.isfinite(self.offset):
            raise SurfrecError(f"offset must be a finite length, not {self.offset}")


def require_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise SurfrecError(f"{name.replace('_', ' ')} must be a positive number, not {value:g}")


def available_memory() -> int:
    """The bytes that this process could still take, within its container's limit if it has one."""
    import psutil

    free = psutil.virtual_memory().available
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(path) as file:
                free = min(free, int(file.read()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return int(free)


def require_room(cell: float, area: float, extent: float, *, memory: float | None = None) -> None:
    """Refuse a cell size whose mesh would not fit in `memory` (default: what is free), naming one that would."""
    triangles = TRIANGLES_PER_CELL * area / cell / cell
    if triangles < 1e6 and extent < MOST_CELLS * cell:
        return
    most = min(MOST_TRIANGLES, (0.8 * available_memory() if memory is None else memory) / BYTES_PER_TRIANGLE)
    smallest = max(math.sqrt(TRIANGLES_PER_CELL * area / max(most, 1e6)), extent / MOST_CELLS)
    if cell < smallest:
        raise SurfrecError(
            f"a cell size of {cell:g} would give about {triangles:.2g} triangles, more than fit in memory; "
            f"use {1.15 * smallest:.2g} or more"
        )
