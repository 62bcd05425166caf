"""Small designed parts, scans of them, and readings of solids that use Open CASCADE and not surfrec."""

from collections import Counter

import numpy as np
import trimesh
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve, BRepAdaptor_Surface
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepFilletAPI import BRepFilletAPI_MakeFillet
from OCP.BRepGProp import BRepGProp
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt
from OCP.GProp import GProp_GProps
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_REVERSED
from OCP.TopExp import TopExp_Explorer
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS
from scipy.spatial.transform import Rotation

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()


def members(shape, kind):
    explorer, found = TopExp_Explorer(shape, kind), []
    while explorer.More():
        found.append(explorer.Current())
        explorer.Next()
    return found


def faces(shape):
    return [TopoDS.Face(face) for face in members(shape, TopAbs_FACE)]


def edges(shape):
    return [TopoDS.Edge(edge) for edge in members(shape, TopAbs_EDGE)]


def kinds(shape):
    return Counter(BRepAdaptor_Surface(face).GetType().name[8:].lower() for face in faces(shape))


def edge_kinds(shape):
    return {
        BRepAdaptor_Curve(edge).GetType().name[8:].lower()
        for edge in edges(shape)
        if not BRep_Tool.Degenerated_s(edge)
    }


def volume(shape):
    BRepGProp.VolumeProperties_s(shape, mass := GProp_GProps())
    return mass.Mass()


def is_valid(shape):
    return BRepCheck_Analyzer(shape).IsValid()


def read(path):
    reader = STEPControl_Reader()
    reader.ReadFile(str(path))
    reader.TransferRoots()
    return reader.OneShape()


def filleted(shape, radius, chosen):
    fillet = BRepFilletAPI_MakeFillet(shape)
    for edge in chosen:
        fillet.Add(radius, edge)
    return fillet.Shape()


def drill(mouth, diameter, depth, direction=(0, 0, -1)):
    return BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(*mouth), gp_Dir(*direction)), diameter / 2, depth).Shape()


def cut(shape, *tools):
    for tool in tools:
        shape = BRepAlgoAPI_Cut(shape, tool).Shape()
    return shape


def cut_cube(*tools):
    """A cube of side 30, with a corner at the origin, less some shapes."""
    return cut(BRepPrimAPI_MakeBox(30, 30, 30).Shape(), *tools)


def drilled_block():
    """40 by 30 by 20, with a bore of diameter 12 along z through (15, 15)."""
    return cut(BRepPrimAPI_MakeBox(40, 30, 20).Shape(), drill((15, 15, -1), 12, 30, (0, 0, 1)))


def triangulated(shape, deflection=0.002):
    BRepMesh_IncrementalMesh(shape, deflection, False, 0.3, False)
    pieces = []
    for face in faces(shape):
        mesh = BRep_Tool.Triangulation_s(face, TopLoc_Location())
        vertices = [mesh.Node(i + 1).Coord() for i in range(mesh.NbNodes())]
        triangles = np.array([mesh.Triangle(i + 1).Get() for i in range(mesh.NbTriangles())]) - 1
        way = -1 if face.Orientation() == TopAbs_REVERSED else 1
        pieces.append(trimesh.Trimesh(vertices, triangles[:, ::way], process=False))
    return trimesh.util.concatenate(pieces)


def scan(shape, count=30_000, noise=0.01, seed=0):
    """Noisy points without normals, turned off the axes by `TURN`."""
    points = trimesh.sample.sample_surface(triangulated(shape), count, seed=seed)[0]
    return np.random.default_rng(seed).normal(points, noise) @ TURN.T
