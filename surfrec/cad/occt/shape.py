"""Building Open CASCADE's shape from a boundary representation."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.Geom2d import Geom2d_Line
from OCP.gp import gp_Dir2d, gp_Pnt2d
from OCP.ShapeBuild import ShapeBuild_ReShape
from OCP.ShapeFix import ShapeFix_Face
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FORWARD, TopAbs_REVERSED
from OCP.TopoDS import (
    TopoDS,
    TopoDS_Compound,
    TopoDS_Edge,
    TopoDS_Face,
    TopoDS_Shell,
    TopoDS_Solid,
    TopoDS_Vertex,
    TopoDS_Wire,
)

from surfrec.cad.brep.model import Brep, BrepEdge, BrepFace
from surfrec.cad.brep.seams import winding, with_seams
from surfrec.cad.occt.exchange import faces_of, members
from surfrec.cad.occt.geometry import (
    edge_curve,
    patch_surface,
    point,
    primitive_surface,
    seam_curve,
    shadow,
)
from surfrec.cad.surfaces.curves import SPLINE, spline_through
from surfrec.cad.surfaces.kinds import PLANE, REVOLUTION
from surfrec.cad.surfaces.meeting import Surface
from surfrec.cad.surfaces.patch import Patch

_PRECISION = 1e-7  # the kernel's own
_SAFETY = 1.2  # an edge's tolerance over its measured gap
_ARC_SPANS = 32  # of a circle's shadow on a patch


class Builder:
    """`gap` is the farthest that an edge may lie from a face. `announce` is told of each face first."""

    def __init__(self, brep: Brep, gap: float, announce: Callable[[int], None]) -> None:
        self._brep, self._starts = with_seams(brep)
        self._gap, self._announce = gap, announce
        self._builder, self._changes = BRep_Builder(), ShapeBuild_ReShape()
        self._corners = [self._vertex(place) for place in brep.corners]
        beside: list[list[Surface]] = [[] for _ in brep.edges]
        for face in brep.faces:
            for number, _ in chain(*face.loops):
                beside[number].append(face.surface)
        self._edges = [self._edge(*pair) for pair in zip(self._brep.edges, beside, strict=True)]

    def faces(self) -> list[Any]:
        """Each face, with its seams. Those may cut the edges that it shares."""
        made = []
        for number, face in enumerate(self._brep.faces):
            self._announce(number)
            made.append(self._face(number, face))
        return [self._changes.Apply(face) for face in made]

    def whole(self, faces: list[Any]) -> Any:
        """The solids, with their cavities, and the open shells."""
        builder = self._builder
        bodies: dict[int, Any] = {}
        for number, (own, closed, body) in sorted(
            enumerate(self._brep.shells), key=lambda item: item[1].body is not None
        ):
            builder.MakeShell(shell := TopoDS_Shell())
            for face in chain(*(faces_of(faces[number]) for number in own)):  # a seam may have cut one in two
                builder.Add(shell, face)
            shell.Closed(closed)
            if closed and body is None:
                builder.MakeSolid(bodies.setdefault(number, TopoDS_Solid()))
            if closed:
                builder.Add(bodies[number if body is None else body], shell)
            else:
                bodies[number] = shell
        if len(bodies) == 1:
            return next(iter(bodies.values()))
        builder.MakeCompound(compound := TopoDS_Compound())
        for one in bodies.values():
            builder.Add(compound, one)
        return compound

    def _vertex(self, place: np.ndarray) -> Any:
        self._builder.MakeVertex(vertex := TopoDS_Vertex(), point(place), _PRECISION)
        return vertex

    def _edge(self, described: BrepEdge, surfaces: list[Surface]) -> tuple[Any, float]:
        (curve, ends), builder = described, self._builder
        (geometry, end), samples = edge_curve(curve), curve.samples(65)
        tolerance = max(_PRECISION, *(_SAFETY * abs(one.offsets(samples)[0]).max() for one in surfaces))
        builder.MakeEdge(edge := TopoDS_Edge(), geometry, tolerance)
        first, last = (
            [self._vertex(curve.points[0])] * 2 if ends[0] < 0 else (self._corners[at] for at in ends)
        )
        builder.UpdateVertex(first, tolerance)
        builder.UpdateVertex(last, tolerance)
        builder.Add(edge, first.Oriented(TopAbs_FORWARD))
        builder.Add(edge, last.Oriented(TopAbs_REVERSED))
        builder.Range(edge, 0.0, end)
        return edge, end

    def _face(self, number: int, face: BrepFace) -> Any:
        builder, surface = self._builder, face.surface
        hollow = not isinstance(surface, Patch) and surface.sense < 0
        geometry = (
            patch_surface(surface)
            if isinstance(surface, Patch)
            else primitive_surface(surface, self._starts[number])
        )
        builder.MakeFace(made := TopoDS_Face(), geometry, _PRECISION)
        for loop in face.loops:
            builder.MakeWire(wire := TopoDS_Wire())
            for index, ahead in loop[::-1] if hollow else loop:
                edge, end = self._edges[index]
                if isinstance(surface, Patch):
                    curve = self._brep.edges[index].curve
                    if curve.kind != SPLINE:
                        spans = 1 if len(curve.points) == 2 else int(np.ceil(_ARC_SPANS * end / np.pi))
                        curve = spline_through(curve.samples(4 * spans + 5), spans)
                    builder.UpdateEdge(edge, shadow(curve.points, end, surface), made, _PRECISION)
                builder.Add(wire, edge.Oriented(TopAbs_FORWARD if ahead != hollow else TopAbs_REVERSED))
            wire.Closed(True)
            builder.Add(made, wire)
        if not isinstance(surface, Patch) and surface.kind != PLANE:
            turned = surface.kind == REVOLUTION
            if turned and (turns := winding(face, surface, self._brep.edges)):
                self._add_pole(made, geometry, (turns > 0) != hollow)
            made = self._with_seams(made, plain=not turned)
        return made.Reversed() if hollow else made

    def _add_pole(self, face: Any, revolution: Any, at_end: bool) -> None:
        """Bound a face where its profile starts or ends on the axis, by a loop of no length."""
        builder, curve = self._builder, revolution.BasisCurve()
        start, way, level = (
            (2 * np.pi, -1.0, curve.LastParameter()) if at_end else (0.0, 1.0, curve.FirstParameter())
        )
        builder.MakeEdge(edge := TopoDS_Edge())
        builder.UpdateEdge(edge, Geom2d_Line(gp_Pnt2d(start, level), gp_Dir2d(way, 0.0)), face, _PRECISION)
        builder.Range(edge, face, 0.0, 2 * np.pi)
        builder.Degenerated(edge, True)
        pole = self._vertex(np.array(curve.Value(level).Coord()))
        builder.Add(edge, pole.Oriented(TopAbs_FORWARD))
        builder.Add(edge, pole.Oriented(TopAbs_REVERSED))
        builder.MakeWire(wire := TopoDS_Wire())
        builder.Add(wire, edge)
        builder.Add(face, wire)

    def _with_seams(self, face: Any, plain: bool) -> Any:
        """`plain` says that the seams are lines or circles."""
        fix = ShapeFix_Face(TopoDS.Face(self._changes.Apply(face)))
        fix.SetContext(self._changes)
        fix.SetPrecision(max(_PRECISION, self._gap / 1000))
        fix.SetMaxTolerance(2 * self._gap)
        fix.FixSplitFaceMode = fix.FixIntersectingWiresMode = fix.FixLoopWiresMode = 0
        fix.FixWireTool().FixSelfIntersectionMode = 0
        fix.Perform()
        for edge in map(TopoDS.Edge, members(fix.Result(), TopAbs_EDGE)):
            if plain and BRep_Tool.IsClosed_s(edge, fix.Face()):
                self._builder.UpdateEdge(edge, seam_curve(edge, fix.Face()), _PRECISION)
        return fix.Result()
