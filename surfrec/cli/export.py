"""The flags that choose the outputs, and what is printed about those. Importing this stays cheap."""

import argparse
import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from surfrec._runtime.files import PathLike, identity, require_writable
from surfrec.cli import solid
from surfrec.errors import LocatedError, SurfrecError
from surfrec.io.write.formats import MESH_FORMATS, SECTION_FORMATS, STEP_FACES, format_of, is_drawing, is_step
from surfrec.units import UNITS, require_unit

if TYPE_CHECKING:
    from surfrec.model.export import Exported, ExportOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        dest="outputs",
        action="append",
        default=[],
        metavar="FILE",
        help=f"a mesh ({' '.join(MESH_FORMATS)}) or a drawing of sections ({' '.join(SECTION_FORMATS)}); "
        "repeat for several",
    )
    group.add_argument(
        "--input-units",
        metavar="UNIT",
        help=f"the input's length unit: {', '.join(UNITS)} (default: what the file states)",
    )
    group.add_argument("--units", metavar="UNIT", help="convert the outputs to this unit")
    group.add_argument(
        "--max-faces",
        type=int,
        metavar="N",
        help=f"decimate to at most N triangles (default: {STEP_FACES:,} with --faceted, otherwise no limit)",
    )
    group.add_argument(
        "--max-deviation",
        type=float,
        metavar="LENGTH",
        help="decimate, moving the surface by no more than this, in the input's units",
    )
    group.add_argument(
        "--section",
        dest="sections",
        action="append",
        default=[],
        metavar="AXIS[=AT]",
        help="a plane to draw in .dxf and .svg outputs, such as z=0.1; repeat for several "
        "(default: z, through the middle)",
    )
    group.add_argument(
        "--faceted",
        action="store_true",
        help="write STEP as triangles, not as planes and cylinders; --max-faces and --max-deviation do too",
    )
    group.add_argument(
        "--align",
        action="store_true",
        help="put the outputs square to the axes: a block's corner at the origin, a turned part's axis on z",
    )
    group.add_argument(
        "--round",
        action="store_true",
        help="move each size of a STEP solid to the roundest value within its uncertainty",
    )
    group.add_argument("--name", metavar="TEXT", help="the object's name, stored in the outputs")


def validate(arguments: argparse.Namespace, inputs: Iterable[PathLike]) -> None:
    """Refuse whatever can be known to fail before the work starts."""
    require_unit(arguments.input_units, "--input-units")
    require_unit(arguments.units, "--units")
    if arguments.max_faces is not None and arguments.max_faces < 1:
        raise SurfrecError(f"--max-faces must be at least 1, not {arguments.max_faces}")
    if arguments.max_deviation is not None and not 0 < arguments.max_deviation < math.inf:
        raise SurfrecError(f"--max-deviation must be a positive length, not {arguments.max_deviation:g}")
    _planes(arguments.sections)
    sources, seen = list(inputs), set()
    for path in arguments.outputs:
        format_of(path, MESH_FORMATS | SECTION_FORMATS)
        require_writable(path, sources)
        if (target := identity(path)) in seen:
            raise LocatedError(f"{path}: is named as an output twice")
        seen.add(target)
    if arguments.sections and not any(map(is_drawing, arguments.outputs)):
        raise SurfrecError("--section needs a drawing to go in: add -o FILE.dxf or -o FILE.svg")
    if arguments.round and not any(map(options_of(arguments).asks_for_solid, arguments.outputs)):
        raise SurfrecError("--round needs a solid: add -o FILE.step, and do not facet or decimate it")


def options_of(arguments: argparse.Namespace) -> "ExportOptions":
    from surfrec.model.export import ExportOptions

    names = ("units", "input_units", "name", "max_faces", "max_deviation", "faceted", "align", "tolerance")
    axis, at = _planes(arguments.sections)
    flags = {name: getattr(arguments, name) for name in names}
    return ExportOptions(**flags, round=arguments.round, section_axis=axis, section_at=at)


def summary(exported: "Exported") -> list[str]:
    """The summary's lines on aligning, decimating, the solid and each file."""
    lines = []
    if exported.transform is not None:
        rows = ("  ".join(f"{value:z15.12g}" for value in row) for row in exported.transform[:3])
        lines += [f"{'' if index else 'aligned':<10}{row}" for index, row in enumerate(rows)]
    if exported.decimation and exported.mesh:
        before, after, deviation = exported.decimation
        length = f"{deviation:.3g} {exported.mesh.units or ''}".strip()
        if after < before:
            lines.append(f"decimated from {before:,} to {after:,} triangles, deviation {length}")
        else:
            lines.append(f"not decimated: all {before:,} triangles are kept")
    if exported.solid:
        lines += solid.summary(exported.solid)
    for saved in exported.files:
        if exported.section and is_drawing(saved.path):
            planes = ", ".join(f"{at:.12g}" for at in exported.section.planes)
            content = f"section at {exported.section.axis}={planes}"
        else:
            content = f"{saved.faces:,} {'faces' if exported.solid and is_step(saved.path) else 'triangles'}"
        lines.append(f"wrote {saved.path} ({content}{f', in {saved.units}' if saved.units else ''})")
        lines += [f"  {note}" for note in saved.notes]
    return lines


def report(exported: "Exported") -> dict[str, Any]:
    """The same as `summary`, ready for JSON."""
    return {
        "solid": exported.solid and solid.report(exported.solid),
        "transform": None if exported.transform is None else exported.transform.tolist(),
        "decimation": exported.decimation and exported.decimation._asdict(),
        "files": [asdict(saved) for saved in exported.files],
    }


def _planes(sections: list[str]) -> tuple[str, list[float] | None]:
    """The axis and positions that `--section` options name; None stands for the middle."""
    axes, levels = set(), []
    for text in sections:
        axis, equals, at = text.lower().replace(" ", "").partition("=")
        try:
            level = float(at) if equals else 0.0
        except ValueError:
            level = math.nan
        if axis not in ("x", "y", "z") or not math.isfinite(level):
            raise SurfrecError(f"--section {text}: expected x, y or z and a position, such as z=0.1")
        if not equals and len(sections) > 1:
            raise SurfrecError(
                f"--section {text}: give each of several planes a position, such as {axis}=0.1"
            )
        axes.add(axis)
        levels += [level] if equals else []
    if len(axes) > 1:
        raise SurfrecError("--section: the planes of one drawing must share an axis")
    return (axes.pop() if axes else "z"), levels or None
