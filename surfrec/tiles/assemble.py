"""Joining the parts of a mesh by their seams, and checking the whole, one part in memory at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from surfrec._progress import progress
from surfrec.check import Topology, label_parts, topology
from surfrec.errors import SurfrecError
from surfrec.mesh import Mesh
from surfrec.meshing.fair import touching
from surfrec.meshing.finish import Extraction, require_sound, stray_notes, unsupported
from surfrec.meshing.trim import on_boundary
from surfrec.prepare.frame import Frame
from surfrec.tiles.rows import FileRows
from surfrec.tiles.store import Place
from surfrec.tiles.tally import combine, distance_of


@dataclass(frozen=True, eq=False)
class _Seams:
    """How the parts meet.

    Attributes:
        joints: for each part, the joint that each of its shared vertices belongs to.
        owned: likewise, whether it is the first copy, whose position counts and which is written.
        positions: (j, 3) of the joints.
        kept: for each part, whether each of its pieces is supported once joined with the others.
        pieces, strays: how many joined pieces are kept, and how many are not.
    """

    joints: list[np.ndarray]
    owned: list[np.ndarray]
    positions: np.ndarray
    kept: list[np.ndarray]
    pieces: int
    strays: int


def assemble(
    paths: list[Path], folder: Path, frame: Frame, closed: bool, units: str | None, streamed: bool
) -> Extraction | None:
    """The whole mesh in files of `folder`, mapped into memory unless `streamed`; None if it is empty."""
    progress("joining")
    places = [place for path in paths if _read(place := Place(str(path)), lambda archive: "faces" in archive)]
    if not places:
        return None
    seams = _match(places)
    files = {
        "vertices": FileRows(folder / "vertices", np.float64, 3),
        "faces": FileRows(folder / "faces", np.int32, 3),
    }
    files |= {
        "colors": FileRows(folder / "colors", np.uint8, 3),
        "error": FileRows(folder / "error", np.float32),
    }
    numbers = np.full(len(seams.positions), -1, np.int64)
    found: list[Topology] = []
    rims: list[np.ndarray] = []
    for i, place in enumerate(places):
        if seams.kept[i].any():
            checked, rim = _append(place, seams, i, numbers, files, frame)
            found, rims = [*found, checked], [*rims, rim]
        progress("joining", (i + 1) / len(places))
    whole = _joined(found, np.concatenate(rims), len(files["vertices"]), len(files["faces"]), seams.pieces)
    require_sound(whole, closed)
    arrays: dict[str, Any] = {
        name: rows if streamed else rows.mapped() for name, rows in files.items() if len(rows)
    }
    distance = distance_of(reduce(combine, _column(places, "tally")), frame.scale)
    strays = seams.strays + sum(_read(place, lambda archive: archive.header()["strays"]) for place in places)
    return Extraction(Mesh(**arrays, units=units), whole, distance, 0.0, stray_notes(strays))


def _read(place: Place, get: Callable[[Any], Any]) -> Any:
    with place.opened() as archive:
        return get(archive)


def _column(places: list[Place], name: str) -> list[np.ndarray]:
    return [_read(place, lambda archive: archive.read(name)) for place in places]


def _match(places: list[Place]) -> _Seams:
    keys, labels, sizes = (_column(places, name) for name in ("seams", "shared_label", "sizes"))
    starts, cuts = np.cumsum([0, *map(len, sizes)]), np.cumsum([len(part) for part in keys])[:-1]
    label = np.concatenate([part + start for part, start in zip(labels, starts, strict=False)])
    _, first, joint = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    alone = np.arange(starts[-1])
    links = np.c_[np.r_[label, alone], np.r_[label[first][joint], alone]]
    piece, count = label_parts(links[:, [0, 1, 1]].astype(np.int32), starts[-1])
    supporters = np.bincount(piece, np.concatenate(_column(places, "supporters")))
    stray = unsupported(supporters, np.bincount(piece, np.concatenate(sizes)))
    owned = first[joint] == np.arange(len(joint))
    positions = np.concatenate(_column(places, "shared_vertices"))[first]
    strays = int(np.count_nonzero(stray))
    kept = np.split(~stray[piece], starts[1:-1])
    return _Seams(np.split(joint, cuts), np.split(owned, cuts), positions, kept, count - strays, strays)


def _append(
    place: Place, seams: _Seams, part: int, numbers: np.ndarray, files: dict[str, FileRows], frame: Frame
) -> tuple[Topology, np.ndarray]:
    """Write one part, and fill in the `numbers` of the joints it owns.

    Returns its topology, with its volume taken from the frame's origin, and its (k, 2) boundary edges.
    """
    with place.opened() as archive:
        arrays = {
            name: archive.read(name)
            for name in ("vertices", "faces", "error", "colors", "label", "shared")
            if name in archive
        }
    shared, joints, owned = arrays["shared"], seams.joints[part], seams.owned[part]
    arrays["vertices"][shared] = seams.positions[joints]
    keep = seams.kept[part][arrays["label"]]
    new = keep.copy()
    new[shared[~owned]] = False
    number = np.cumsum(new) - 1 + len(files["vertices"])
    numbers[joints[owned]] = number[shared[owned]]
    number[shared] = numbers[joints]
    faces = arrays["faces"] if keep.all() else arrays["faces"][keep[arrays["faces"][:, 0]]]
    if len(files["vertices"]) + len(new) >= 2**31:
        raise SurfrecError("the mesh has more than 2^31 vertices; use a larger cell size")
    files["vertices"].append(frame.to_world(arrays["vertices"].compress(new, axis=0)))
    files["faces"].append(number.astype(np.int32).take(faces))
    files["error"].append(np.where(arrays["error"] < 0, np.nan, arrays["error"] * frame.scale)[new])
    if "colors" in arrays:
        files["colors"].append(arrays["colors"][new])

    vertices = arrays["vertices"] * np.float64(frame.scale)
    found = topology(vertices, faces)
    outer = on_boundary(faces, len(vertices))
    rim = faces[touching(faces, outer)].astype(np.int64)
    edges = np.c_[rim.ravel(), rim[:, [1, 2, 0]].ravel()]
    edges = _unpaired(edges[outer[edges].all(axis=1)])
    # `topology` measures volume from the first vertex; the boundary gives the change of origin.
    area_vector = np.cross(vertices[edges[:, 0]], vertices[edges[:, 1]]).sum(axis=0) / 2
    return replace(found, volume=found.volume + float(area_vector @ vertices[faces[0, 0]]) / 3), number[edges]


def _unpaired(edges: np.ndarray) -> np.ndarray:
    """The directed int64 edges that no edge runs against."""
    return edges[~np.isin(edges[:, 0] << 32 | edges[:, 1], edges[:, 1] << 32 | edges[:, 0])]


def _joined(found: list[Topology], rims: np.ndarray, vertices: int, faces: int, pieces: int) -> Topology:
    """The whole mesh's topology, from its parts' and from their boundary edges, which seams must cancel."""
    repeated = len(rims) - len(np.unique(rims[:, 0] << 32 | rims[:, 1]))
    boundary = _unpaired(rims)
    tails, ends = np.unique(boundary, return_inverse=True)
    ends = ends.reshape(-1, 2)
    pinched = len(boundary) - len(np.unique(boundary[:, 0]))
    loops = label_parts(ends[:, [0, 1, 1]].astype(np.int32), len(tails))[1] if len(boundary) else 0
    euler = vertices - (3 * faces + len(boundary)) // 2 + faces

    def total(name: str) -> Any:
        return sum(getattr(part, name) for part in found)

    return Topology(
        boundary_edges=len(boundary),
        nonmanifold_edges=total("nonmanifold_edges"),
        nonmanifold_vertices=total("nonmanifold_vertices") + pinched,
        inconsistent_edges=total("inconsistent_edges") + repeated,
        collapsed_triangles=total("collapsed_triangles"),
        parts=pieces,
        euler=euler,
        genus=(2 * pieces - euler - loops) // 2,
        area=total("area"),
        volume=total("volume"),
    )
