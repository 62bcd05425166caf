"""Random machined parts, in millimetres: a blank, some cuts and bosses, then fillets and chamfers."""

from typing import Any

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakePolygon
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer, BRepFilletAPI_MakeFillet
from OCP.BRepPrimAPI import (
    BRepPrimAPI_MakeBox,
    BRepPrimAPI_MakeCylinder,
    BRepPrimAPI_MakePrism,
    BRepPrimAPI_MakeRevol,
    BRepPrimAPI_MakeSphere,
    BRepPrimAPI_MakeTorus,
)
from OCP.gp import gp_Ax1, gp_Ax2, gp_Dir, gp_Pnt, gp_Vec
from OCP.ShapeUpgrade import ShapeUpgrade_UnifySameDomain
from OCP.TopAbs import TopAbs_EDGE, TopAbs_SOLID
from OCP.TopoDS import TopoDS

from surfrec.cad.occt.exchange import faces_of, is_valid, members


def part(rng: np.random.Generator) -> Any:
    height = rng.uniform(12, 30)
    shape = (_block, _prism, _turned)[rng.integers(3)](rng, height)
    for early in (True, False):
        for _ in range(rng.integers(1, 4)):
            tool, adds = _feature(rng, height)
            shape = if_sound((BRepAlgoAPI_Fuse if adds else BRepAlgoAPI_Cut)(shape, tool), shape)
        for _ in range(rng.integers(0, 3) + early):
            shape = if_sound(_blend(shape, rng), shape)
    return shape


def if_sound(operation: Any, before: Any) -> Any:
    """The result of a kernel operation if it is one valid solid, and otherwise the shape `before` it."""
    operation.Build()
    if not operation.IsDone() or len(solids := members(operation.Shape(), TopAbs_SOLID)) != 1:
        return before
    if not is_valid(solids[0]):
        return before
    unify = ShapeUpgrade_UnifySameDomain(solids[0])
    unify.Build()
    return unify.Shape() if is_valid(unify.Shape()) else solids[0]


def _polygon(corners: Any) -> Any:
    polygon = BRepBuilderAPI_MakePolygon()
    for corner in corners:
        polygon.Add(gp_Pnt(*corner))
    polygon.Close()
    return BRepBuilderAPI_MakeFace(polygon.Wire()).Face()


def revolved(profile: Any, x: float = 0.0, y: float = 0.0) -> Any:
    """The solid that a polygon of (radius, z) corners sweeps round the vertical line through (x, y)."""
    face = _polygon((x + radius, y, z) for radius, z in profile)
    return BRepPrimAPI_MakeRevol(face, gp_Ax1(gp_Pnt(x, y, 0), gp_Dir(0, 0, 1))).Shape()


def _block(rng: np.random.Generator, height: float) -> Any:
    x, y = rng.uniform(20, 35, 2)
    return BRepPrimAPI_MakeBox(gp_Pnt(-x, -y, 0), 2 * x, 2 * y, height).Shape()


def _prism(rng: np.random.Generator, height: float) -> Any:
    count = rng.integers(3, 8)
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    corners = rng.uniform(24, 40, (count, 1)) * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    return BRepPrimAPI_MakePrism(_polygon(corners), gp_Vec(0, 0, height)).Shape()


def _turned(rng: np.random.Generator, height: float) -> Any:
    profile, bore = [], rng.choice([0, rng.uniform(3, 8)])
    for low, high in ((0, 0.3), (0.3, 0.65), (0.65, 1)):
        radius = rng.uniform(16, 34)
        profile += [(radius, low * height), (radius + rng.choice([0, 0, -3]), high * height)]
    return revolved([(bore, 0), *profile, (bore, height)])


def _feature(rng: np.random.Generator, top: float) -> tuple[Any, bool]:
    """A tool, and whether it is added rather than cut away."""
    (x, y), radius, depth = rng.uniform(-16, 16, 2), rng.uniform(1.5, 5), rng.uniform(0.25, 0.6) * top
    above, kind = top + 20, rng.integers(9)
    if kind == 0:  # a drilled hole with its point
        return revolved(
            [(0, top - depth - 0.6 * radius), (radius, top - depth), (radius, above), (0, above)], x, y
        ), False
    if kind in (1, 2):  # a counterbored or a countersunk hole
        wide, sunk = 1.8 * radius, top - 0.8 * radius
        head = [(wide, sunk), (wide, above)] if kind == 1 else [(wide + 1, top + 1), (wide + 1, above)]
        return revolved([(0, -1), (radius, -1), (radius, sunk), *head, (0, above)], x, y), False
    if kind == 3:  # a pocket
        return BRepPrimAPI_MakeBox(
            gp_Pnt(x - 6, y - 6, top - depth), *rng.uniform(8, 30, 2), 50
        ).Shape(), False
    if kind == 4:  # a boss
        axis = gp_Ax2(gp_Pnt(x, y, top - 1), gp_Dir(0, 0, 1))
        return BRepPrimAPI_MakeCylinder(axis, 3 + radius, 3 + depth).Shape(), True
    if kind == 5:  # a cross hole
        axis = gp_Ax2(gp_Pnt(-60, y, top / 2), gp_Dir(1, rng.choice([0, 0.2]), 0))
        return BRepPrimAPI_MakeCylinder(axis, min(radius, top / 4), 120).Shape(), False
    if kind == 6:  # a dome or a dimple
        return BRepPrimAPI_MakeSphere(
            gp_Pnt(x, y, top + rng.uniform(-1, 2)), 3 + radius
        ).Shape(), rng.random() < 0.5
    if kind == 7:  # a groove
        return BRepPrimAPI_MakeTorus(
            gp_Ax2(gp_Pnt(0, 0, top), gp_Dir(0, 0, 1)), 8 + radius, 1.6
        ).Shape(), False
    return BRepPrimAPI_MakeBox(gp_Pnt(-60, y, -1), 120, 2 * radius, 1 + depth / 2).Shape(), False  # a slot


def _blend(shape: Any, rng: np.random.Generator) -> Any:
    """A fillet or a chamfer on one edge, on those round a face, or on all."""
    faces = faces_of(shape)
    edges = members(shape if rng.random() < 0.2 else faces[rng.integers(len(faces))], TopAbs_EDGE)
    blend = (BRepFilletAPI_MakeFillet if rng.random() < 0.65 else BRepFilletAPI_MakeChamfer)(shape)
    size = rng.uniform(0.8, 3)
    for edge in edges[:1] if rng.random() < 0.3 else edges:
        blend.Add(size, TopoDS.Edge(edge))
    return blend if blend.NbContours() else BRepAlgoAPI_Fuse(shape, shape)
