"""The STEP outputs that hold a solid of designed faces, and `--align`."""

import argparse
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from surfrec.cad.availability import INSTALL, has_kernel
from surfrec.cli import export
from surfrec.errors import LocatedError, SurfrecError
from surfrec.io.write.formats import is_step
from surfrec.meshing.options import MeshOptions

if TYPE_CHECKING:
    from surfrec.api.mesh import Mesh
    from surfrec.model.base import Model
    from surfrec.model.solid import SolidModel

_PLURALS = {"torus": "tori"}
_NOTABLE = 0.001  # of the area


@dataclass
class Written:
    """Every output of a run. A `failure` is to be raised once the rest has been told."""

    lines: list[str] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=lambda: {"solid": None, "transform": None})
    warnings: list[str] = field(default_factory=list)
    solid: "SolidModel | None" = None
    failure: SurfrecError | None = None


def solid_outputs(arguments: argparse.Namespace) -> list[str]:
    """The outputs that get designed faces."""
    paths = _wanted(arguments)
    return paths if paths and has_kernel() else []


def _wanted(arguments: argparse.Namespace) -> list[str]:
    faceted = arguments.faceted or arguments.max_faces is not None or arguments.max_deviation is not None
    return [path for path in arguments.outputs if is_step(path) and not faceted]


def write_all(model: "Model", mesh: "Mesh", options: MeshOptions, arguments: argparse.Namespace) -> Written:
    """Write the meshes and drawings, and then the solids."""
    paths, written = solid_outputs(arguments), Written()
    with ExitStack() as cleanup:
        if paths or arguments.align:
            from surfrec.cad.occt.client import Kernel
            from surfrec.model.solid import make_solid, plan_solid

            kernel = cleanup.enter_context(Kernel()) if paths else None
        if arguments.align:
            plan = plan_solid(model, options, arguments.tolerance, True)
            mesh = replace(
                mesh, crs=None, vertices=mesh.vertices @ plan.transform[:3, :3].T + plan.transform[:3, 3]
            )
            written.report["transform"] = plan.transform.tolist()
            rows = ("  ".join(f"{value:z15.12g}" for value in row) for row in plan.transform[:3])
            written.lines += [f"{'' if index else 'aligned':<10}{row}" for index, row in enumerate(rows)]
        outputs = export.write_outputs(
            mesh, arguments, [path for path in arguments.outputs if path not in paths]
        )
        written.lines += outputs.lines
        written.report |= outputs.report
        if not paths:
            written.lines += [f"  STEP is faceted; for planes and cylinders, {INSTALL}"] * bool(
                _wanted(arguments)
            )
            return written
        from surfrec.cad.build import NoSolidError

        assert kernel
        try:
            plan = plan if arguments.align else plan_solid(model, options, arguments.tolerance, False)
            written.solid = make_solid(plan, kernel, arguments.units)
            _save(written.solid, paths, arguments, written)
        except NoSolidError as error:
            written.warnings.append(f"{paths[0]}: {error}, so 100% of its area is facets")
            outputs = export.write_outputs(mesh, arguments, paths)
            written.lines += outputs.lines
            written.report["files"] += outputs.report["files"]
        except SurfrecError as error:
            located = isinstance(error, LocatedError)
            written.failure = (
                error if located else LocatedError(f"{paths[0]}: {error}; --faceted needs no kernel")
            )
    return written


def _save(solid: "SolidModel", paths: list[str], arguments: argparse.Namespace, written: Written) -> None:
    unit, (rms, p99, worst) = f" {solid.units}" if solid.units else "", solid.deviation
    kinds = (
        f"{count:,} {kind if count == 1 else _PLURALS.get(kind, kind + 's')}"
        for kind, count in solid.kinds.items()
    )
    spline, facet = (solid.shares.get(kind, 0.0) for kind in ("spline", "facet"))
    met = p99 <= solid.tolerance
    rows = {
        "shell" if solid.volume is None else "solid": f"valid when read back; {', '.join(kinds)}",
        "fallback": f"{spline:.2%} of the area is splines, {facet:.2%} facets",
        "deviation": f"RMS {rms:.3g}, 99% {p99:.3g}, max {worst:.3g}{unit} from the points to the faces; "
        f"tolerance {solid.tolerance:.3g}{unit} {'met' if met else 'not met'}",
    }
    if solid.unseen_share >= _NOTABLE:
        rows["unseen"] = f"about {solid.unseen_share:.1%} of the area is far from every point, and is a guess"
    written.lines += [f"{name:<10}{text}" for name, text in rows.items()]
    if not met:
        written.warnings.append(
            f"{paths[0]}: 99% of the points are within {p99:.3g}{unit}, "
            f"not the tolerance of {solid.tolerance:.3g}"
        )
    written.report["solid"] = {
        "valid": True,
        "volume": solid.volume,
        "tolerance": solid.tolerance,
        "tolerance_met": met,
        "deviation": solid.deviation._asdict(),
        "unseen_share": solid.unseen_share,
        "edge_tolerance": solid.gap,
        "kinds": solid.kinds,
        "area_shares": solid.shares,
        "faces": [asdict(face) for face in solid.faces],
    }
    for path in paths:
        saved = solid.save(path, arguments.units, arguments.input_units, arguments.name)
        written.lines += [
            f"wrote {path} ({saved.faces:,} faces, in {saved.units})",
            *(f"  {note}" for note in saved.notes),
        ]
        written.report["files"].append(asdict(saved))
