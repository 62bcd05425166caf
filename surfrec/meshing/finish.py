"""A checked mesh that knows how far it is from the data."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from surfrec._runtime.progress import progress
from surfrec.check import Topology, topology
from surfrec.errors import SurfrecError
from surfrec.geometry import PointTree
from surfrec.geometry.frame import Frame
from surfrec.geometry.mesh import MeshData
from surfrec.geometry.quantiles import median
from surfrec.geometry.rows import taken
from surfrec.meshing.attributes.colors import mixed_colors
from surfrec.meshing.inputs import InputPoints
from surfrec.meshing.support import Support

FEWEST_SUPPORTERS = 12
"""A piece of mesh needs this many points nearest to it, unless no piece has more."""

FEWEST_VERTICES = 12
"""A piece of mesh needs this many vertices too, counted before any are merged."""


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
        mean, square = distances.mean(dtype=np.float64), np.square(distances, dtype=np.float64).mean()
        figures = (mean, np.sqrt(square), np.partition(distances, rank)[rank], distances.max())
        return cls(*(scale * float(figure) for figure in figures))


@dataclass(frozen=True, eq=False)
class Extraction:
    """A mesh with what was measured of it. `distance` is None where it has no meaning, as for a shell.

    `distance` is over the points that were used, and `distance_all` over the dropped ones too. `removed`
    counts the small pieces and handles that were taken out.
    """

    mesh: MeshData
    topology: Topology
    distance: Distance | None
    cell_size: float
    notes: list[str] = field(default_factory=list)
    distance_all: Distance | None = None
    support: Support | None = None
    removed: int = 0

    def with_support(self, support: Support) -> "Extraction":
        return replace(self, mesh=replace(self.mesh, unseen_share=support.unseen_share), support=support)


class Repairs(NamedTuple):
    """How many small, unsupported pieces were dropped and handles removed, and how many triangles cross."""

    fragments: int = 0
    handles: int = 0
    crossed: int = 0

    def notes(self) -> list[str]:
        fragments, handles, crossed = self
        notes = (
            f"removed {fragments:,} small piece{'s' * (fragments > 1)} that too few points support",
            f"removed {handles:,} handle{'s' * (handles > 1)} too small for the points to show",
            f"{crossed:,} triangles cross others, and could not be drawn apart; try another --cell-size",
        )
        return [note for count, note in zip(self, notes, strict=True) if count]


def unsupported(supporters: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(p,) bool: the pieces to drop, given the (p,) counts of their nearest points and of their vertices."""
    dropped = (supporters < FEWEST_SUPPORTERS) | (sizes < FEWEST_VERTICES)
    dropped[supporters.argmax()] = False
    return dropped


def select(faces: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The faces of the whole pieces in the (n,) vertex mask `keep`, renumbered among the kept vertices."""
    index = np.cumsum(keep, dtype=np.int32) - np.int32(1)
    return index.take(faces.compress(keep[faces[:, 0]], axis=0))


def nearest_inputs(
    vertices: np.ndarray, inputs: InputPoints, tree: PointTree | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Relate (n, 3) float32 vertices to the input points, whose `tree` may be given.

    Returns `near`, each vertex's (n,) nearest point; `gaps`, the (n,) distances to those in their own k-NN
    radii; and (n, 3) uint8 colours, or None.
    """
    near, gaps = (tree := tree or PointTree(inputs.points)).nearest(
        vertices, 1, close=median(inputs.knn_radius)
    )
    gaps /= taken(inputs.knn_radius, near[:, 0])
    return near[:, 0], gaps, None if inputs.colors is None else mixed_colors(vertices, tree, inputs.colors)


def vertex_error(near: np.ndarray, gaps: np.ndarray, distances: np.ndarray, scale: float) -> np.ndarray:
    """(n,): the distance from each vertex's nearest point to the mesh, times `scale`; NaN over a hole."""
    error = distances.take(near) * np.float32(scale)
    error[gaps > 1] = np.nan
    return error


class Refined(NamedTuple):
    """A finished mesh in the frame, with what is known of each vertex, face and point.

    Attributes:
        vertices, faces, cells, seams: as in `Piece`.
        merged: (n,) the number of vertices that were merged into each, itself included.
        near, gaps, colors: as `nearest_inputs` gives them.
        budgets: (n, 4), the state in which `coarsen_within` left a mesh that has seams; otherwise None.
        pending: (n,) bool beside `budgets`: the vertices that it had to fix, or whose collapse was undone.
        distances: (k,) float32, from each measured point to the mesh.
        nearest_vertex: (k,) a vertex of each point's nearest face; one on a seam if it has any.
        repairs: what was mended.
    """

    vertices: np.ndarray
    faces: np.ndarray
    cells: np.ndarray
    seams: np.ndarray
    merged: np.ndarray
    near: np.ndarray
    gaps: np.ndarray
    colors: np.ndarray | None
    budgets: np.ndarray | None
    pending: np.ndarray | None
    distances: np.ndarray
    nearest_vertex: np.ndarray
    repairs: Repairs


def finish(
    refined: Refined, used: int, frame: Frame, cell: float, closed: bool, units: str | None
) -> Extraction:
    """The checked mesh in the input's coordinates. The `used` points were measured first, then the others."""
    error = vertex_error(refined.near, refined.gaps, refined.distances, frame.scale)
    mesh = MeshData(frame.to_world(refined.vertices), refined.faces, refined.colors, error, units)
    distance = Distance.of(refined.distances[:used], frame.scale)
    every = Distance.of(refined.distances, frame.scale) if used < len(refined.distances) else distance
    notes = refined.repairs.notes()
    found, removed = guaranteed(mesh, closed), refined.repairs.fragments + refined.repairs.handles
    return Extraction(mesh, found, distance, cell * frame.scale, notes, every, removed=removed)


def no_surface(cell: float, usual: float) -> SurfrecError:
    return SurfrecError(f"no surface was found with a cell size of {cell:.3g}; the data suits {usual:.3g}")


def guaranteed(mesh: MeshData, closed: bool) -> Topology:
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
