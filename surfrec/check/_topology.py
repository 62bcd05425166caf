"""Counting what is wrong with a mesh's connectivity, and measuring its area and volume.

Nearly every vertex of a good mesh has one closed, consistently wound ring of triangles around it. A
compiled pass recognises those; only the rest go through the general, sorting-based census.
"""

import math
from dataclasses import dataclass

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges, meanwhile
from surfrec.check._parts import checked_faces, label_parts
from surfrec.errors import SurfrecError

_BLOCK = 1024  # faces that share one recorded range of vertex numbers
_LONGEST_RING = 64  # walking a ring is quadratic in its length


@dataclass(frozen=True)
class Topology:
    """The state of a mesh. Unused vertices are ignored.

    Attributes:
        boundary_edges: edges of only one triangle.
        nonmanifold_edges: edges of three or more triangles.
        nonmanifold_vertices: vertices where separate fans of triangles touch.
        inconsistent_edges: edges that both of their two triangles run along in the same direction.
        collapsed_triangles: triangles of zero area. Those that name a vertex twice are left out of
            the other counts.
        parts: sets of triangles joined through shared vertices.
        euler: vertices - edges + triangles.
        genus: handles, summed over the parts; None unless manifold and consistently wound.
        area: in the mesh's units, squared.
        volume: enclosed, in the mesh's units cubed; negative when wound inward. It has a meaning
            only when the mesh is watertight.
    """

    boundary_edges: int
    nonmanifold_edges: int
    nonmanifold_vertices: int
    inconsistent_edges: int
    collapsed_triangles: int
    parts: int
    euler: int
    genus: int | None
    area: float
    volume: float

    @property
    def manifold(self) -> bool:
        """Whether the mesh is a disc or half-disc around every vertex."""
        return self.nonmanifold_edges == self.nonmanifold_vertices == 0

    @property
    def watertight(self) -> bool:
        """Whether the mesh is closed, manifold and consistently wound, and not empty."""
        return self.parts > 0 and self.manifold and self.boundary_edges == self.inconsistent_edges == 0


def topology(vertices: np.ndarray, faces: np.ndarray) -> Topology:
    """Check the mesh of (n, 3) `vertices` and (m, 3) `faces`. Vertices are never merged by position."""
    vertices = np.require(vertices, np.float64, ["C", "W"])
    if vertices.ndim != 2 or vertices.shape[1] != 3:
        raise SurfrecError(f"vertices must have shape (n, 3), not {vertices.shape}")
    faces, count = checked_faces(faces, len(vertices)), len(vertices)
    spans = np.empty((-(-len(faces) // _BLOCK), 2), np.int32)
    sums = in_ranges(_measure, len(spans), vertices, faces, spans, step=64)
    area, volume, collapsed, repeating = (math.fsum(row[column] for row in sums) for column in range(4))
    if repeating:
        faces = faces[(faces != faces[:, [1, 2, 0]]).all(1)]
        _measure(0, -(-len(faces) // _BLOCK), vertices, faces, spans)
        spans = spans[: -(-len(faces) // _BLOCK)]

    irregular, labelling = np.zeros(count, bool), meanwhile(label_parts, faces, count)
    # Each range reads the blocks of faces that may touch it, so shuffled meshes need few ranges.
    rings = in_ranges(_rings, count, faces, spans, irregular, step=max(65_536, count // 24 + 1))
    used, edge_ends = (sum(row[column] for row in rings) for column in range(2))
    boundary = nonmanifold = inconsistent = pinched = loops = 0
    if irregular.any():
        ends, boundary, nonmanifold, inconsistent, pinched, loops = _census(faces, irregular)
        edge_ends += ends
    parts, euler = labelling()[1], used - edge_ends // 2 + len(faces)
    genus = None if nonmanifold or pinched or inconsistent else (2 * parts - euler - loops) // 2
    return Topology(
        boundary, nonmanifold, pinched, inconsistent, int(collapsed), parts, euler, genus, area, volume
    )


@native
def _measure(
    start: int, stop: int, vertices: np.ndarray, faces: np.ndarray, spans: np.ndarray
) -> tuple[float, float, int, int]:
    """Area, volume, collapsed and vertex-repeating triangles of some blocks. Fills in their `spans`."""
    area = volume = 0.0
    collapsed = repeating = 0
    for block in range(start, stop):
        origin = faces[0, 0]  # a point on the mesh: survey coordinates would cancel every digit
        ox, oy, oz = vertices[origin, 0], vertices[origin, 1], vertices[origin, 2]
        low = high = faces[block * _BLOCK, 0]
        end = (block + 1) * _BLOCK
        for face in range(block * _BLOCK, end if end < len(faces) else len(faces)):
            for corner in range(3):
                vertex = faces[face, corner]
                low, high = (vertex if vertex < low else low), (vertex if vertex > high else high)
            a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
            x, y, z = vertices[a, 0], vertices[a, 1], vertices[a, 2]
            ux, uy, uz = vertices[b, 0] - x, vertices[b, 1] - y, vertices[b, 2] - z
            vx, vy, vz = vertices[c, 0] - x, vertices[c, 1] - y, vertices[c, 2] - z
            nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
            area += math.sqrt(nx * nx + ny * ny + nz * nz)
            volume += nx * (x - ox) + ny * (y - oy) + nz * (z - oz)
            if nx == 0 and ny == 0 and nz == 0:
                collapsed += 1
            if a == b or b == c or c == a:
                repeating += 1
        spans[block, 0], spans[block, 1] = low, high
    return area / 2, volume / 6, collapsed, repeating


def _rings(
    start: int, stop: int, faces: np.ndarray, spans: np.ndarray, irregular: np.ndarray
) -> tuple[int, int]:
    """Used vertices in a range, and edges at its regular ones. Flags the others in `irregular`."""
    blocks = np.flatnonzero((spans[:, 0] < stop) & (spans[:, 1] >= start))
    # Room for the worst case. Pages that are never written take no memory.
    wedges = np.empty((3 * _BLOCK * len(blocks) + 1, 3), np.uint32)
    latest, ring = np.zeros(stop - start, np.uint32), np.empty((2, _LONGEST_RING), np.uint32)
    return _walk_rings(start, faces, blocks, latest, wedges, ring, irregular)


@native
def _walk_rings(
    start: int,
    faces: np.ndarray,
    blocks: np.ndarray,
    latest: np.ndarray,
    wedges: np.ndarray,
    ring: np.ndarray,
    irregular: np.ndarray,
) -> tuple[int, int]:
    # A wedge is a triangle seen from one corner: the vertex after, the vertex before, and the row of
    # the same vertex's previous wedge. Row 0 ends a list.
    filled = 0
    for index in range(len(blocks)):
        end = (blocks[index] + 1) * _BLOCK
        for face in range(end - _BLOCK, end if end < len(faces) else len(faces)):
            a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
            for _ in range(3):
                if 0 <= a - start < len(latest):
                    filled += 1
                    wedges[filled, 0], wedges[filled, 1], wedges[filled, 2] = b, c, latest[a - start]
                    latest[a - start] = filled
                a, b, c = b, c, a

    used = edge_ends = 0
    for vertex in range(len(latest)):
        size, wedge = 0, latest[vertex]
        while wedge and size < _LONGEST_RING:
            ring[0, size], ring[1, size], wedge = wedges[wedge, 0], wedges[wedge, 1], wedges[wedge, 2]
            size += 1
        if size == 0:
            continue
        used += 1
        # A walk that first returns after `size` steps has met every wedge, each by its own edge.
        at = steps = 0
        while steps < size:
            sought, at = ring[1, at], -1
            for other in range(size):
                at = other if ring[0, other] == sought else at
            steps += 1
            if at <= 0:
                break
        if at == 0 and steps == size and not wedge:
            edge_ends += size
        else:
            irregular[start + vertex] = True
    return used, edge_ends


def _census(faces: np.ndarray, irregular: np.ndarray) -> tuple[int, int, int, int, int, int]:
    """Around the irregular vertices: edge ends, the four kinds of fault, and boundary loops.

    A faulty edge makes both its ends irregular, so it is seen exactly twice.
    """
    count = len(irregular)
    face, corner = np.divmod(np.flatnonzero(irregular[faces.ravel()]), 3)
    centre = faces[face, corner].astype(np.int64)
    sides = np.concatenate([centre * count + faces[face, (corner + turn) % 3] for turn in (1, 2)])
    spokes, spoke, uses = np.unique(sides, return_inverse=True, return_counts=True)
    leaving, arriving = np.split(spoke, 2)
    inconsistent = (uses == 2) & (np.bincount(leaving, minlength=len(spokes)) != 1)

    fan, fans = label_parts(np.column_stack([leaving, arriving, arriving]), len(spokes))
    fan_centre = np.empty(fans, np.int64)
    fan_centre[fan] = spokes // count
    pinched = int((np.bincount(fan_centre) > 1).sum())

    tail, head = np.divmod(spokes[uses == 1], count)
    loops = label_parts(np.column_stack([tail, head, head]), count)[1]
    return (
        len(spokes),
        len(tail) // 2,
        int((uses > 2).sum()) // 2,
        int(inconsistent.sum()) // 2,
        pinched,
        loops,
    )
