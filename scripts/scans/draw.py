"""One scan for each seed: its shape, scanner, density, noise, misalignment and faults all vary."""

from typing import Any

import numpy as np
import trimesh

from scans import scanners, shapes
from scans.scanners import Scan


def draw(seed: int) -> tuple[str, trimesh.Trimesh, Scan]:
    """A description, the true surface and the scan."""
    rng = np.random.default_rng(seed)
    shape: Any = (shapes.figure, shapes.turned_part, shapes.room, shapes.room)[seed % 4]
    scanner: Any = (scanners.turntable, scanners.turntable, scanners.tripod, scanners.depth_camera)[seed % 4]
    noise = (3e-4, 3e-4, 2e-3, 1.5e-3)[seed % 4] * 2 ** rng.uniform(-2, 2)
    options = {"noise": noise, "misalignment": noise * rng.choice([0, 0, 0.5, 2])}
    if scanner is scanners.tripod:
        options |= {"stations": int(rng.integers(1, 4)), "degrees": rng.uniform(0.6, 1.2)}
    else:
        options["pixels"] = int(rng.integers(120, 300))
    truth = shape(rng)
    scan = scanner(truth, rng, **options)
    words = [
        shape.__name__,
        scanner.__name__,
        *(f"{name} {value:.3g}" for name, value in options.items() if value),
    ]
    if rng.random() < 0.25:
        scan = scanners.with_outliers(scan, truth.bounds, len(scan.points) // 200, rng)
        words.append("outliers")
    if rng.random() < 0.5:
        scan = scanners.shuffled(scan, rng)
        words.append("shuffled")
    return ", ".join(words).replace("_", " "), truth, scan
