"""Making clouds from a reference mesh, and scoring a result against it with Open3D and trimesh."""

from pathlib import Path
from typing import Any

import numpy as np
import open3d as o3d
import trimesh
from scans.ply import ply_bytes, ply_header
from scans.scanners import Scan
from scipy.spatial import KDTree

from surfrec.check import topology

_CHUNK = 2_000_000


def reference(path: Path) -> trimesh.Trimesh:
    """Welded, wound outward, centred, and with a bounding-box diagonal of 1."""
    raw = trimesh.load_mesh(path, process=False)
    solid = trimesh.Trimesh(raw.vertices, raw.faces)
    if solid.volume < 0:
        solid.invert()
    solid.vertices = (solid.vertices - solid.bounds.mean(axis=0)) / np.linalg.norm(solid.extents)
    return solid


def write_cloud(
    path: Path, solid: trimesh.Trimesh, count: int, noise: float = 0.0, normals: bool = True
) -> None:
    """Uniform random points as binary PLY. With `noise` in the positions, the normals get noise of 0.1."""
    rng = np.random.default_rng(1)
    with open(path, "wb") as file:
        file.write(ply_header(count, normals))
        for start in range(0, count, _CHUNK):
            points, faces = trimesh.sample.sample_surface(solid, min(_CHUNK, count - start), seed=start)[:2]
            directions = solid.face_normals[faces]
            if noise:
                points = points + rng.normal(0, noise, points.shape)
                directions = trimesh.unitize(directions + rng.normal(0, 0.1, points.shape))
            np.hstack([points, directions][: 1 + normals]).astype("<f4").tofile(file)


def write_points(path: Path, points: np.ndarray, normals: np.ndarray | None = None) -> None:
    path.write_bytes(ply_bytes(points, normals))


def facing_normals(scan: Scan) -> np.ndarray:
    """The planes of 30 neighbours, turned towards the scanner: the best that a Poisson user has."""
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(scan.points))
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(30))
    normals = np.array(cloud.normals)
    normals[np.einsum("ij,ij->i", normals, scan.eyes - scan.points) < 0] *= -1
    return normals


def _scene_of(mesh: trimesh.Trimesh) -> o3d.t.geometry.RaycastingScene:
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(np.asarray(mesh.vertices, np.float32), np.asarray(mesh.faces, np.uint32))
    return scene


def _distances(source: trimesh.Trimesh, target: trimesh.Trimesh, scan: Scan | None) -> np.ndarray:
    probes = trimesh.sample.sample_surface(source, 200_000, seed=7)[0]
    if scan:
        probes = probes[KDTree(scan.points).query(probes, distance_upper_bound=scan.near)[0] < scan.near]
    return _scene_of(target).compute_distance(np.float32(probes)).numpy()


def score(mesh: trimesh.Trimesh, solid: trimesh.Trimesh, scan: Scan | None = None) -> dict[str, Any]:
    """The mean and largest distance, both ways, in 1e-5 of the diagonal; triangles; and topology.

    With a `scan`, only the surface near its points counts, so that nobody is charged for filling a shadow.
    """
    there, back = (_distances(*pair, scan) / solid.scale for pair in ((mesh, solid), (solid, mesh)))
    found, faults = topology(mesh.vertices, mesh.faces), []
    if not (found.watertight and found.manifold):
        faults.append("not a closed manifold")
    if found.parts > 1:
        faults.append(f"{found.parts} pieces")
    if not faults and found.euler != solid.euler_number:
        faults.append("wrong genus")
    return {
        "mean": 1e5 * float(there.mean() + back.mean()) / 2,
        "max": 1e5 * float(max(there.max(), back.max())),
        "triangles": len(mesh.faces),
        "topology": ", ".join(faults) or "right" if solid.body_count == 1 else "",
    }
