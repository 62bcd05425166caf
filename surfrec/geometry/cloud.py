"""A point cloud with the attributes that reconstruction uses."""

from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.geometry.mesh import MeshData

ZEROED_NOTE = "{:,} normals were not finite, and are left to be estimated"


class InputMesh(NamedTuple):
    """The mesh that a cloud's points were taken from, and what it says about the surface.

    Attributes:
        mesh: welded, without degenerate or duplicate triangles or unused vertices, and wound outward.
        surface: "closed", "open", or "auto" for a solid with small holes, which the fit may close.
        oriented: whether the winding can be trusted to show the outside.
    """

    mesh: MeshData
    surface: str
    oriented: bool


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points, and what the file said about them.

    Attributes:
        points: (n, 3) float64, all finite.
        normals: (n, 3) float32 as stored, so possibly zero or wrongly signed; or None.
        colors: (n, 3) uint8, or None.
        viewpoints: (m, 3) float64 scanner positions, or None. A row is NaN for a scan without one.
        scans: (n,) int32 row of `viewpoints` that saw each point; None with a single viewpoint.
        units: the length unit that the file states ("m", "mm", ...), or None.
        heights: whether the file holds a height field z = f(x, y).
        dropped: rows of the file left out because a coordinate was missing or not finite.
        notes: one line for each thing that the reader guessed, repaired or left out.
        source: the file's name, for messages.
        unused: (n,) bool, true for a mesh file's vertices that no face uses; None if there are none.
        attributes: further (n,) arrays by name, which the mesh inherits. Integers are labels, such as
            "classification", and are never blended; floats, such as "intensity", are interpolated.
        crs: the coordinate system, as an authority's code such as "EPSG:32632" or as WKT; or None.
    """

    points: np.ndarray
    normals: np.ndarray | None = None
    colors: np.ndarray | None = None
    viewpoints: np.ndarray | None = None
    scans: np.ndarray | None = None
    units: str | None = None
    heights: bool = False
    dropped: int = 0
    notes: tuple[str, ...] = ()
    source: str = ""
    unused: np.ndarray | None = None
    attributes: dict[str, np.ndarray] = field(default_factory=dict)
    crs: str | None = None
    # The triangles over the points, or the mesh that they were sampled from. `replace` leaves both behind,
    # since it may change the points.
    _faces: np.ndarray | None = field(default=None, init=False, repr=False)
    _mesh: InputMesh | None = field(default=None, init=False, repr=False)

    def to_open3d(self) -> Any:
        """A copy as an `open3d.geometry.PointCloud`."""
        open3d = _library("open3d")
        vectors = open3d.utility.Vector3dVector
        result = open3d.geometry.PointCloud(vectors(np.array(self.points, np.float64)))
        if self.normals is not None:
            result.normals = vectors(self.normals.astype(np.float64))
        if self.colors is not None:
            result.colors = vectors(self.colors / 255)
        return result

    def to_trimesh(self) -> Any:
        """A copy as a `trimesh.PointCloud`. That has no normals, so they go in its `metadata`."""
        metadata = {} if self.normals is None else {"normals": self.normals.copy()}
        colors = None if self.colors is None else self.colors.copy()
        return _library("trimesh").PointCloud(self.points.copy(), colors=colors, metadata=metadata)

    def to_pyvista(self) -> Any:
        """A copy as a `pyvista.PolyData`, with the point arrays "Normals", "RGB" and the attributes."""
        result = _library("pyvista").PolyData(self.points.copy())
        if self.normals is not None:
            result.point_data.active_normals = self.normals.copy()
        if self.colors is not None:
            result.point_data["RGB"] = self.colors.copy()
        for name, values in self.attributes.items():
            result.point_data.set_array(values.copy(), name)
        return result


AnyCloud = TypeVar("AnyCloud", bound=Cloud)


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise SurfrecError(f"this needs {name} (pip install {name}): {error}") from error


def select(cloud: Cloud, rows: np.ndarray | slice) -> Cloud:
    """The cloud with only the points that `rows` index."""
    parts = {name: getattr(cloud, name) for name in ("points", "normals", "colors", "scans", "unused")}
    attributes = {name: values[rows] for name, values in cloud.attributes.items()}
    return replace(
        cloud, attributes=attributes, **{name: part[rows] for name, part in parts.items() if part is not None}
    )


def faces_of(cloud: Cloud) -> np.ndarray | None:
    """The triangles of the mesh whose vertices the points are, if that is known."""
    return cloud._faces


def keeping_faces(cloud: AnyCloud, faces: np.ndarray | None) -> AnyCloud:
    """A copy that remembers the triangles over its points."""
    object.__setattr__(cloud := replace(cloud), "_faces", faces)
    return cloud


def input_mesh_of(cloud: Cloud) -> InputMesh | None:
    """The mesh that all the points were taken from, if there is one."""
    return cloud._mesh


def keeping_mesh(cloud: Cloud, mesh: InputMesh) -> Cloud:
    """A copy that remembers the mesh that its points were taken from."""
    object.__setattr__(cloud := replace(cloud), "_mesh", mesh)
    return cloud


def finite_only(cloud: Cloud) -> tuple[Cloud, int]:
    """The cloud without its non-finite points and with zeros for non-finite normals, and how many zeros."""
    if not np.isfinite(cloud.points).all():
        finite = np.asarray(np.isfinite(cloud.points).all(1))
        cloud = replace(select(cloud, finite), dropped=cloud.dropped + int(np.count_nonzero(~finite)))
    if cloud.normals is None or np.isfinite(cloud.normals).all():
        return cloud, 0
    bad = ~np.isfinite(cloud.normals).all(1, keepdims=True)
    return replace(cloud, normals=np.where(bad, 0, cloud.normals)), int(np.count_nonzero(bad))


def color_peak(colors: np.ndarray | None) -> float:
    """The largest channel value, from which `byte_colors` tells the scale."""
    if colors is None or colors.dtype == np.uint8:
        return 0.0
    return float(np.max(colors, initial=0, where=np.isfinite(colors)))


def byte_colors(colors: np.ndarray, peak: float) -> np.ndarray:
    """Colours as uint8, from channels that run to 1, 255 or 65535: whichever first holds `peak`."""
    if colors.dtype == np.uint8:
        return np.ascontiguousarray(colors)
    if peak >= 256:
        scaled = colors // 256  # right both for bytes shifted up and for bytes times 257
    else:
        scaled = np.rint(colors * 255.0 if peak <= 1.001 and colors.dtype.kind == "f" else colors * 1.0)
    return np.ascontiguousarray(np.clip(np.nan_to_num(scaled), 0, 255), np.uint8)
