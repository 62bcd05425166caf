"""Scanner poses."""

from collections.abc import Iterable, Sequence

import numpy as np

from surfrec.errors import SurfrecError

_FARTHEST = 100  # a scanner is at most this many times the size of its scan away from it


def rotation(quaternion: Sequence[float]) -> np.ndarray:
    """The matrix R of the quaternion (w, x, y, z), which takes the column vector p to R p."""
    length = np.linalg.norm(quaternion)
    if not 0 < length < np.inf:
        raise SurfrecError("has a scan whose rotation is not a valid quaternion")
    w, x, y, z = np.asarray(quaternion) / length
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def scanner_among(candidates: Iterable[np.ndarray], points: np.ndarray) -> np.ndarray | None:
    """The first position near enough to have scanned `points`, as a (1, 3) array.

    Programs that export points already moved to map coordinates leave the scanner at the origin,
    hundreds of kilometres away. Such a position would turn normals the wrong way.
    """
    seen = points[np.isfinite(points).all(1)]
    if not len(seen):
        return None
    centre, size = seen.mean(0), np.linalg.norm(np.ptp(seen, axis=0))
    return next(
        (place[None] for place in candidates if np.linalg.norm(place - centre) <= _FARTHEST * size), None
    )
