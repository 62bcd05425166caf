"""The real scans of the public data folder, to be meshed; and its objects, to come back as STEP."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import trimesh
from scans.sampling import spread

import surfrec
from corpus.case import Case, Problem
from corpus.mesh_truth import PROBES, MeshTruth, height_range
from corpus.part_cases import STEP_FLAGS
from corpus.solid_truth import CYLINDER, PLANE, ObjectTruth
from surfrec.check import topology

_ABC = ("00010009", "00010039", "00010071", "00010074", "00010098", "00016513")
_MESHES = ("turbine_blade.ply", "ycb_brick.obj", "ycb_can.obj", "ycb_drill.obj")
_HEIGHT = ("--surface", "height")

# The files of each cloud that has no true surface, and its flags.
_CLOUDS = {
    "gargoyle": (["berger/gargoyle.ply"], ()),
    "kitten": (["cgal/kitten.xyz"], ()),
    "b9": (["cgal/b9_training.ply"], ()),
    "topography": (["lidar/Topography.laz"], ()),
    "topography_height": (["lidar/Topography.laz"], _HEIGHT),
    "lone_star_height": (["lidar/lone-star.laz"], _HEIGHT),
    "kitti": (["lidar/kitti_000000.bin"], ()),
    "bin_of_parts": (["objects/bin_of_parts.ply"], ()),
    "lion": (["objects/lion.laz"], ()),
    "bun0": (["pcl/bun0.pcd"], ()),
    "office": (["pcl/office1.pcd"], ()),
    "room": (["pcl/room_scan1.pcd"], ()),
    "table_and_mug": (["pcl/table_scene_mug_stereo_textured.pcd"], ()),
    "fragment": (["rgbd/fragment.npy"], ()),
    "dinosaur": ([f"sets/dinosaur/view{view}.xyz" for view in range(1, 6)], ()),
    "kinect": (["sets/kinect/frame1.pcd"], ()),
    "sweep": (["sets/sweeps/first.ply"], ()),
    "splats": (["splats/point_cloud.ply"], ()),
}

# The clouds whose stored normals all face outward, and how many handles their objects have.
_ORIENTED = {"gargoyle": 0, "kitten": 1, "bun0": 0}

# Each object's file, its flags, and the limits of `ObjectTruth`.
_OBJECTS = {
    "turbine_blade": ("objects/turbine_blade.ply", (), (120, PLANE, 0.1)),
    "ycb_brick": ("objects/ycb_brick.obj", ("--tolerance", "0.001"), (40, PLANE, 0.8)),
    "ycb_can": ("objects/ycb_can.obj", ("--tolerance", "0.0015"), (60, CYLINDER, 0.45)),
    "ycb_drill": ("objects/ycb_drill.obj", (), (120, PLANE, 0.05)),
    "anchor": ("berger/anchor.ply", (), (120, PLANE, 0.4)),
}


def _against_mesh(path: Path, rng: np.random.Generator) -> Problem:
    stored = trimesh.load_mesh(path, process=False)
    mesh = trimesh.Trimesh(stored.vertices, stored.faces)  # welded across the seams of a texture
    found = topology(mesh.vertices, mesh.faces)
    if found.watertight and found.volume < 0:
        mesh.invert()
    return Problem(
        MeshTruth(mesh, *spread(mesh, PROBES, rng), found.watertight, found.parts, found.genus or 0)
    )


def _against_points(name: str, paths: tuple[Path, ...], rng: np.random.Generator) -> Problem:
    cloud = surfrec.read_cloud(*paths)
    points = np.array(cloud.points, float)
    normals = trimesh.unitize(cloud.normals) if name in _ORIENTED else None
    heights = height_range(points) if _CLOUDS[name][1] == _HEIGHT else None
    return Problem(MeshTruth(None, points, normals, handles=_ORIENTED.get(name, 0), heights=heights))


def _object(path: Path, limits: tuple[int, int, float], rng: np.random.Generator) -> Problem:
    return Problem(ObjectTruth(np.array(trimesh.load(path, process=False).vertices), *limits))


def cases(data: Path) -> Iterator[Case]:
    scans = data / "scans"
    known = {f"abc_{number}": (f"abc/{number}.ply", f"abc/{number}_truth.ply") for number in _ABC}
    known["anchor"] = ("berger/anchor.ply", "berger/anchor_truth.off")
    known |= {Path(file).stem: (f"objects/{file}",) * 2 for file in _MESHES}
    for name, (scan, truth) in known.items():
        yield Case(
            f"real/scans/{name}",
            partial(_against_mesh, scans / truth),
            inputs=(scans / scan,),
            sources=(scans / truth,),
        )
    for name, (files, flags) in _CLOUDS.items():
        paths = tuple(scans / file for file in files)
        yield Case(f"real/scans/{name}", partial(_against_points, name, paths), flags, inputs=paths)
    for name, (file, flags, limits) in _OBJECTS.items():
        make = partial(_object, scans / file, limits)
        yield Case(f"real/objects/{name}", make, (*STEP_FLAGS, *flags), ".step", inputs=(scans / file,))
