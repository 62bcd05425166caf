"""The parts of a manifold mesh as CAD sees them: bodies, their cavities, and open sheets."""

from dataclasses import dataclass

import numpy as np

from surfrec.check._parts import label_parts


@dataclass
class Shell:
    """One connected part.

    Attributes:
        rows: its rows of the mesh's faces.
        closed: whether it has no boundary.
        volume: signed; negative when its triangles face what it encloses.
        body: for a cavity, the index of the shell that it is in; otherwise None.
    """

    rows: np.ndarray
    closed: bool
    volume: float
    body: int | None = None

    @property
    def inside_out(self) -> bool:
        """Whether it is closed and wound inward without being a cavity."""
        return self.closed and self.volume < 0 and self.body is None


def edge_table(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (e, 2) edges, lower vertex first; the (m, 3) edge that leaves each corner; each edge's uses."""
    tail, head = faces.astype(np.int64), faces[:, [1, 2, 0]]
    keys = np.minimum(tail, head) << 32 | np.maximum(tail, head)
    keys, index, uses = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    return np.column_stack(np.divmod(keys, 2**32)), index.reshape(-1, 3), uses


def find_shells(vertices: np.ndarray, faces: np.ndarray) -> list[Shell]:
    """The parts of a manifold, consistently wound mesh whose parts do not cross."""
    labels, count = label_parts(faces, len(vertices))
    edges, _, uses = edge_table(faces)
    unclosed = set(labels[edges[uses == 1, 0]].tolist())
    part = labels[faces[:, 0]]
    shells, boxes = [], np.empty((count, 2, 3))
    for index, rows in enumerate(
        np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    ):
        corners = vertices[faces[rows]]
        boxes[index] = corners.min((0, 1)), corners.max((0, 1))
        a, b, c = (corners - corners[0, 0]).transpose(1, 0, 2)
        shells.append(Shell(rows, index not in unclosed, float(np.vecdot(a, np.cross(b, c)).sum() / 6)))

    closed = np.array([shell.closed for shell in shells])
    for index, shell in enumerate(shells):
        if shell.inside_out:
            around = closed & (boxes[:, 0] < boxes[index, 0]).all(1) & (boxes[:, 1] > boxes[index, 1]).all(1)
            probe = vertices[faces[shell.rows[0]]].mean(0)
            for other in sorted(np.flatnonzero(around).tolist(), key=lambda other: abs(shells[other].volume)):
                if _encloses(vertices[faces[shells[other].rows]] - probe):
                    shell.body = other if shells[other].volume > 0 else None
                    break
    return shells


def _encloses(corners: np.ndarray) -> bool:
    """Whether closed (m, 3, 3) triangles surround the origin, by Van Oosterom and Strackee's solid angle."""
    a, b, c = corners.transpose(1, 0, 2)
    la, lb, lc = np.linalg.norm(corners, axis=2).T
    below = la * lb * lc + np.vecdot(a, b) * lc + np.vecdot(b, c) * la + np.vecdot(c, a) * lb
    return bool(abs(np.arctan2(np.vecdot(a, np.cross(b, c)), below).sum()) > np.pi)
