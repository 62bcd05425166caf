"""From raw triangles to a checked mesh that knows how far it is from the data."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surfrec._progress import progress
from surfrec._threads import parallel_map
from surfrec.check import Topology, label_parts, topology
from surfrec.errors import SurfrecError
from surfrec.mesh import Mesh
from surfrec.prepare.frame import Frame
from surfrec.spatial import PointTree
from surfrec.spatial.triangles import TriangleTree

FEWEST_SUPPORTERS = 12
"""A piece of mesh needs this many points nearest to it, unless no piece has more."""


class Evidence(NamedTuple):
    """The input points that a surface was fitted to, in its frame and in Morton order.

    Attributes:
        points: (n, 3) float32.
        reach: (n,) float32. A vertex farther than this from its nearest point has no data.
        colors: (n, 3) uint8, or None.
    """

    points: np.ndarray
    reach: np.ndarray
    colors: np.ndarray | None


@dataclass(frozen=True)
class Distance:
    """From the input points to the mesh, in the input's units."""

    mean: float
    rms: float
    p95: float
    max: float

    @classmethod
    def of(cls, distances: np.ndarray, scale: float) -> "Distance":
        rank = int(0.95 * (len(distances) - 1))
        mean, square = distances.mean(dtype=np.float64), (distances * distances).mean(dtype=np.float64)
        figures = (mean, np.sqrt(square), np.partition(distances, rank)[rank], distances.max())
        return cls(*(scale * float(figure) for figure in figures))


@dataclass(frozen=True, eq=False)
class Extraction:
    """A mesh with what was measured of it. `distance` is None where it has no meaning, as for a shell."""

    mesh: Mesh
    topology: Topology
    distance: Distance | None
    cell_size: float
    notes: list[str] = field(default_factory=list)


def without_strays(
    vertices: np.ndarray, faces: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Drop unused vertices, and pieces that too few points are nearest to. All float32, in the frame.

    Returns the vertices, the faces, each point's distance to them, and the number of pieces dropped.
    """
    distances, nearest = TriangleTree(vertices, faces).nearest(points)
    part, count = label_parts(faces, len(vertices))
    if count == 1 and part.min() == 0:
        return vertices, faces, distances, 0
    home = part[faces[nearest, 0]]
    keep = supported(np.bincount(home, minlength=count), np.bincount(part[part >= 0], minlength=count))
    vertices, faces = select(vertices, faces, np.append(keep, False)[part])
    orphans = np.flatnonzero(~keep[home])
    if len(orphans):
        distances[orphans] = TriangleTree(vertices, faces).nearest(points[orphans])[0]
    return vertices, faces, distances, count - np.count_nonzero(keep)


def supported(points: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Which pieces to keep, given how many points are nearest to each and how many vertices it has."""
    keep = (points >= FEWEST_SUPPORTERS) & (vertices >= 12)
    keep[points.argmax()] = True
    return keep


def select(vertices: np.ndarray, faces: np.ndarray, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces whose vertices the mask keeps."""
    index = np.cumsum(keep, dtype=np.int32) - np.int32(1)
    return vertices.compress(keep, axis=0), index.take(faces.compress(keep[faces[:, 0]], axis=0))


def paint(
    vertices: np.ndarray, evidence: Evidence, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each vertex's error, which is its nearest point's distance or NaN, and its colour."""
    near, gap = (tree := PointTree(evidence.points)).nearest(vertices, 1)
    error = np.where(gap <= evidence.reach.take(near[:, 0]), distances.take(near[:, 0]), np.float32(np.nan))
    if (palette := evidence.colors) is None:
        return error, None

    def mix(start: int) -> np.ndarray:
        places = vertices[start : start + (1 << 15)]
        near = tree.nearest(places, 4)[0]
        offsets = evidence.points.take(near, axis=0) - places[:, None]
        weights = 1 / (np.einsum("nki,nki->nk", offsets, offsets) + np.float32(1e-20))
        mixed = np.einsum(
            "nk,nki->ni", weights / weights.sum(axis=1, keepdims=True), palette.take(near, axis=0)
        )
        return np.rint(mixed).astype(np.uint8)

    return error, np.concatenate(parallel_map(mix, range(0, len(vertices), 1 << 15)))


def finish(
    vertices: np.ndarray, faces: np.ndarray, evidence: Evidence, frame: Frame, cell: float, *, closed: bool,
    units: str | None,
) -> Extraction:  # fmt: skip
    """Drop stray pieces, measure, colour and check a float32 mesh in the frame."""
    progress("measuring")
    vertices, faces, distances, strays = without_strays(vertices, faces, evidence.points)
    error, colors = paint(vertices, evidence, distances)
    mesh = Mesh(frame.to_world(vertices), faces, colors, error * np.float32(frame.scale), units)
    return Extraction(
        mesh,
        guaranteed(mesh, closed),
        Distance.of(distances, frame.scale),
        cell * frame.scale,
        stray_notes(strays),
    )


def stray_notes(count: int) -> list[str]:
    return [f"removed {count:,} small piece{'s' * (count > 1)} that too few points support"] if count else []


def guaranteed(mesh: Mesh, closed: bool) -> Topology:
    """The mesh's topology, once it is checked to be what surfrec promises."""
    progress("checking")
    found = topology(mesh.vertices, mesh.faces)
    require_sound(found, closed)
    return found


def require_sound(found: Topology, closed: bool) -> None:
    faults = {
        "is not manifold": not found.manifold,
        "is wound inconsistently": found.inconsistent_edges,
        "has collapsed triangles": found.collapsed_triangles,
        "is not closed": closed and found.boundary_edges,
        "is wound inward": closed and found.volume <= 0,
    }
    if any(faults.values()):
        found_faults = " and ".join(fault for fault, present in faults.items() if present)
        raise SurfrecError(
            f"the mesh {found_faults}, so it was not kept; try a larger cell size, or an open surface"
        )
