"""Clouds as binary PLY, in float32."""

import numpy as np


def ply_header(count: int, normals: bool) -> bytes:
    names = "".join(
        f"property float {name}\n" for name in ("x", "y", "z", "nx", "ny", "nz")[: 3 + 3 * normals]
    )
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{names}end_header\n".encode()


def ply_bytes(points: np.ndarray, normals: np.ndarray | None = None) -> bytes:
    """The whole file of points (n, 3), and of their normals (n, 3) if there are any."""
    columns = np.hstack([points] if normals is None else [points, normals])
    return ply_header(len(points), normals is not None) + columns.astype("<f4").tobytes()
