"""STEP (ISO 10303-21, AP214): a boundary representation with a planar face for each triangle.

Faces share their edges and vertices, so a CAD program gets a solid without having to sew one.
"""

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from surfrec.check import topology
from surfrec.check._shells import Shell, edge_table, find_shells
from surfrec.errors import LocatedError, SurfrecError
from surfrec.io.write.coordinates import FileCoordinates
from surfrec.io.write.escape import step_text
from surfrec.io.write.formats import STEP_FACES
from surfrec.io.write.output import ROWS, MeshOutput
from surfrec.units import factor

_SI_PREFIXES = {"um": ".MICRO.", "mm": ".MILLI.", "cm": ".CENTI.", "m": "$", "km": ".KILO."}
_CONVERTED = {"in": "INCH", "ft": "FOOT"}
_TOLERANCE_MM = 1e-6  # the accuracy that the file states
_XYZ = "(%.16E,%.16E,%.16E)"  # STEP requires a decimal point in every real number


class _Entities:
    """Writes numbered entities and hands back their numbers."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._count = file, 0

    def one(self, text: str) -> str:
        self._count += 1
        self._file.write(f"#{self._count}={text};\n".encode("ascii"))
        return f"#{self._count}"

    def many(self, pattern: str, *columns: np.ndarray) -> np.ndarray:
        """Write an entity for each row of the (k,) or (k, j) `columns`, and return their (k,) numbers."""
        numbers = self._count + 1 + np.arange(len(columns[0]))
        self._count += len(numbers)
        for start in range(0, len(numbers), ROWS):
            table = np.column_stack(
                [part[start : start + ROWS].astype(object) for part in (numbers, *columns)]
            )
            self._file.write((f"#%d={pattern};\n" * len(table) % tuple(table.flat)).encode("ascii"))
        return numbers


def write(file: BinaryIO, output: MeshOutput) -> None:
    points, faces = _prepared(output)
    shells = find_shells(points, faces)
    for shell in shells:
        # Every closed shell is written facing outward. A cavity refers to its shell with the sense reversed.
        if shell.closed and shell.volume < 0:
            faces[shell.rows] = faces[shell.rows, ::-1]
    if inverted := sum(shell.inside_out for shell in shells):
        output.notes.append(f"parts that were inside out, written as solids: {inverted:,}")
    if sheets := sum(not shell.closed for shell in shells):
        output.notes.append(f"open parts, written as surfaces and not as solids: {sheets:,}")

    name = step_text(output.name or "surface")
    file.write(header("faceted model", name, output.coordinates))
    out = _Entities(file)
    context = _context(out, output.coordinates.units or "mm")
    solids, surfaces = _bodies(out, shells, _faces(out, points, faces), name)
    _product(out, name, context, solids, surfaces)
    file.write(b"ENDSEC;\nEND-ISO-10303-21;\n")


def header(about: str, name: str, coordinates: FileCoordinates) -> bytes:
    """The file's text before its first entity. `name` is already quoted."""
    about += f", offset {coordinates.offset_text}" * bool(coordinates.offset)
    lines = [
        "ISO-10303-21",
        "HEADER",
        f"FILE_DESCRIPTION(('{about}'),'2;1')",
        f"FILE_NAME({name},'',(''),(''),'surfrec','surfrec','')",
        "FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'))",
        "ENDSEC",
        "DATA",
    ]
    return "".join(f"{line};\n" for line in lines).encode("ascii")


def _prepared(output: MeshOutput) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 3) used vertices in file coordinates and the (m, 3) faces, checked and perhaps decimated."""
    points, faces = output.arrays()
    state = topology(points, faces)
    if not state.manifold or state.inconsistent_edges:
        fault = "consistently wound" if state.manifold else "manifold"
        raise LocatedError(f"{output.path}: cannot write STEP: the mesh is not {fault}; see `surfrec check`")
    if len(faces) > STEP_FACES and output.mesh.deviation is None:
        from surfrec.meshing.collapse.decimate.decimate import decimate

        try:
            output.mesh = decimate(
                replace(output.mesh, colors=None, error=None, attributes={}), STEP_FACES, math.inf
            )
        except SurfrecError as error:
            raise LocatedError(f"{output.path}: {error}") from error
        output.notes.append(
            f"decimated from {len(faces):,} to {len(output.mesh.faces):,} triangles for CAD, deviation "
            f"{(output.mesh.deviation or 0) * output.coordinates.scale:.3g} {output.coordinates.units} "
            "(choose with --max-faces or --max-deviation)"
        )
        points, faces = output.arrays()
        state = topology(points, faces)
    if state.collapsed_triangles:
        raise LocatedError(
            f"{output.path}: cannot write STEP: {state.collapsed_triangles:,} of the triangles have no area"
        )
    sides = points[faces[:, [1, 2, 0]]] - points[faces]
    widths = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / np.linalg.norm(sides, axis=2).max(1)
    if narrow := int((widths * factor(output.coordinates.units or "mm", "mm") < _TOLERANCE_MM).sum()):
        output.notes.append(
            f"warning: {narrow:,} of the triangles are narrower than {_TOLERANCE_MM:g} mm, which CAD "
            "programs may reject; check --input-units, or decimate"
        )
    used, index = np.unique(faces, return_inverse=True)
    return points[used], index.reshape(-1, 3)


def _context(out: _Entities, unit: str) -> str:
    """Write the units and the accuracy, and return the reference to them."""
    length = out.one(f"(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT({_SI_PREFIXES.get(unit, '.MILLI.')},.METRE.))")
    if unit in _CONVERTED:
        size = out.one(f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({factor(unit, 'mm')!r}),{length})")
        powers = out.one("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
        length = out.one(
            f"(CONVERSION_BASED_UNIT('{_CONVERTED[unit]}',{size})LENGTH_UNIT()NAMED_UNIT({powers}))"
        )
    angle = out.one("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
    solid_angle = out.one("(NAMED_UNIT(*)SI_UNIT($,.STERADIAN.)SOLID_ANGLE_UNIT())")
    tolerance = out.one(
        f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE({_TOLERANCE_MM * factor('mm', unit):.6E}),{length},"
        "'distance_accuracy_value','')"
    )
    return out.one(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({tolerance}))"
        f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle},{solid_angle}))REPRESENTATION_CONTEXT('',''))"
    )


def _faces(out: _Entities, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Write (n, 3) points and (m, 3) triangles, and return the (m,) entity number of each face."""

    def directions(vectors: np.ndarray) -> np.ndarray:
        return out.many(f"DIRECTION('',{_XYZ})", vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

    point = out.many(f"CARTESIAN_POINT('',{_XYZ})", points)
    vertex = out.many("VERTEX_POINT('',#%d)", point)
    ends, edge_of, _ = edge_table(faces)
    direction = directions(points[ends[:, 1]] - points[ends[:, 0]])
    line = out.many("LINE('',#%d,#%d)", point[ends[:, 0]], out.many("VECTOR('',#%d,1.)", direction))
    edge = out.many("EDGE_CURVE('',#%d,#%d,#%d,.T.)", vertex[ends], line)

    sense = np.where(faces < faces[:, [1, 2, 0]], ".T.", ".F.")
    side = out.many("ORIENTED_EDGE('',*,*,#%d,%s)", edge[edge_of].ravel(), sense.ravel())
    bound = out.many(
        "FACE_OUTER_BOUND('',#%d,.T.)", out.many("EDGE_LOOP('',(#%d,#%d,#%d))", side.reshape(-1, 3))
    )
    a, b, c = points[faces.T]
    normal = directions(np.cross(b - a, c - a))
    axes = out.many(
        "AXIS2_PLACEMENT_3D('',#%d,#%d,#%d)", point[faces[:, 0]], normal, direction[edge_of[:, 0]]
    )
    return out.many("ADVANCED_FACE('',(#%d),#%d,.T.)", bound, out.many("PLANE('',#%d)", axes))


def _listed(references: list[str]) -> str:
    """A STEP list of references, on lines short enough for any parser."""
    return "(" + ",\n".join(",".join(references[i : i + 8]) for i in range(0, len(references), 8)) + ")"


def _bodies(out: _Entities, shells: list[Shell], face: np.ndarray, name: str) -> tuple[list[str], list[str]]:
    """Write the shells, given the (m,) entity numbers of the faces. Returns the solids and the surfaces."""
    written = []
    voids: dict[int, list[str]] = {}
    for shell in shells:
        members = _listed([f"#{number}" for number in face[shell.rows].tolist()])
        written.append(out.one(f"{'CLOSED' if shell.closed else 'OPEN'}_SHELL('',{members})"))
        if shell.body is not None:
            voids.setdefault(shell.body, []).append(out.one(f"ORIENTED_CLOSED_SHELL('',*,{written[-1]},.F.)"))
    solids, surfaces = [], []
    for index, shell in enumerate(shells):
        if not shell.closed:
            surfaces.append(out.one(f"SHELL_BASED_SURFACE_MODEL({name},({written[index]}))"))
        elif index in voids:
            solids.append(out.one(f"BREP_WITH_VOIDS({name},{written[index]},{_listed(voids[index])})"))
        elif shell.body is None:
            solids.append(out.one(f"MANIFOLD_SOLID_BREP({name},{written[index]})"))
    return solids, surfaces


def _product(out: _Entities, name: str, context: str, solids: list[str], surfaces: list[str]) -> None:
    """Write the part that owns the geometry. Readers ignore geometry that no part refers to."""
    application = out.one("APPLICATION_CONTEXT('core data for automotive mechanical design processes')")
    out.one(
        f"APPLICATION_PROTOCOL_DEFINITION('international standard','automotive_design',2000,{application})"
    )
    discipline = out.one(f"PRODUCT_CONTEXT('',{application},'mechanical')")
    product = out.one(f"PRODUCT({name},{name},'',({discipline}))")
    out.one(f"PRODUCT_RELATED_PRODUCT_CATEGORY('part',$,({product}))")
    version = out.one(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
    stage = out.one(f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')")
    definition = out.one(f"PRODUCT_DEFINITION('design','',{version},{stage})")
    shape = out.one(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")

    origin = out.one("CARTESIAN_POINT('',(0.,0.,0.))")
    up, across = out.one("DIRECTION('',(0.,0.,1.))"), out.one("DIRECTION('',(1.,0.,0.))")
    axes = out.one(f"AXIS2_PLACEMENT_3D('',{origin},{up},{across})")
    representations = [
        out.one(f"{kind}_SHAPE_REPRESENTATION({name},{_listed([axes, *items])},{context})")
        for kind, items in (("ADVANCED_BREP", solids), ("MANIFOLD_SURFACE", surfaces))
        if items
    ]
    root = representations[0]
    if len(representations) > 1:
        root = out.one(f"SHAPE_REPRESENTATION({name},({axes}),{context})")
        for representation in representations:
            out.one(f"SHAPE_REPRESENTATION_RELATIONSHIP('','',{root},{representation})")
    out.one(f"SHAPE_DEFINITION_REPRESENTATION({shape},{root})")
