"""Making clouds from a reference mesh, and scoring a result against it with Open3D and trimesh."""

from pathlib import Path
from typing import Any

import numpy as np
import open3d as o3d
import trimesh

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
    names, rng = ["x", "y", "z", *(["nx", "ny", "nz"] if normals else [])], np.random.default_rng(1)
    header = "".join(f"property float {name}\n" for name in names)
    with open(path, "wb") as file:
        file.write(
            f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{header}end_header\n".encode()
        )
        for start in range(0, count, _CHUNK):
            points, faces = trimesh.sample.sample_surface(solid, min(_CHUNK, count - start), seed=start)[:2]
            directions = solid.face_normals[faces]
            if noise:
                points = points + rng.normal(0, noise, points.shape)
                directions = trimesh.unitize(directions + rng.normal(0, 0.1, points.shape))
            np.hstack([points, directions][: 1 + normals]).astype("<f4").tofile(file)


def _distances(source: trimesh.Trimesh, target: trimesh.Trimesh) -> np.ndarray:
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(np.asarray(target.vertices, np.float32), np.asarray(target.faces, np.uint32))
    return scene.compute_distance(
        np.float32(trimesh.sample.sample_surface(source, 200_000, seed=7)[0])
    ).numpy()


def score(mesh: trimesh.Trimesh, solid: trimesh.Trimesh) -> dict[str, Any]:
    """The mean and largest distance, both ways, in 1e-5 of the diagonal; triangles; and topology."""
    there, back = _distances(mesh, solid), _distances(solid, mesh)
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
        "topology": ", ".join(faults) or "right",
    }
