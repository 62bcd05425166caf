"""Reading a solid's round holes off its faces, as a drawing's hole table lists them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from surfrec.cad.brep.model import Brep
from surfrec.cad.constrain.patterns import find_patterns
from surfrec.cad.report.measure import EXTENDED, GUESSED, Face
from surfrec.cad.surfaces.primitives import square_to

_WIDEST_GAP = np.radians(160)  # that a hole's wall may leave open. The end of a slot leaves half a turn
_PARALLEL = float(np.cos(np.radians(2)))
_ROOF = 1.5  # radii from the axis, within which a hole's faces lie. A teardrop's roof reaches 1.41
_BLEND = 0.1  # of a diameter: the widest gap along the axis between two walls of one hole
_MIDDLE = 0.4  # radii from the axis, within which a floor has some surface

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Counterbore:
    """A wider bore at a hole's mouth. Its `depth` is measured from the mouth."""

    diameter: float
    depth: float


@dataclass(frozen=True)
class Countersink:
    """A cone at a hole's mouth: its largest `diameter`, and its full `angle` in degrees."""

    diameter: float
    angle: float


@dataclass(frozen=True)
class HolePattern:
    """Like holes at equal steps.

    Attributes:
        kind: "linear", "grid" or "circular".
        count: how many holes it has.
        pitch: the step between neighbours. A grid has two, and a circle's is in degrees.
        centre: the middle of the row, the grid or the circle.
        diameter: of the circle; None for the other kinds.
    """

    kind: str
    count: int
    pitch: Vector
    centre: Vector
    diameter: float | None


@dataclass(frozen=True)
class Hole:
    """One round hole of a solid.

    Attributes:
        diameter: of its narrowest bore.
        position: the centre of its mouth. A through hole's mouth is the end that is widened most.
        axis: the unit direction from the mouth into the part.
        depth: from the mouth to the end of the wall, without a drill's point.
        through: whether both ends are open. None if the wall runs off the edge of an open scan.
        counterbore, countersink, pattern: None if it has none.
        inferred: the least certain `Face.inferred` among its faces.
    """

    diameter: float
    position: Vector
    axis: Vector
    depth: float
    through: bool | None
    counterbore: Counterbore | None
    countersink: Countersink | None
    pattern: HolePattern | None
    inferred: str | None


class _Wall(NamedTuple):
    """A hollow cylinder or cone: the (2, 3) centres of its ends, its (2,) diameters there, and its axis.

    It is `cut_off` if it has an edge on the open boundary of a shell.
    """

    face: Face
    ends: np.ndarray
    diameters: np.ndarray
    axis: np.ndarray
    cut_off: bool


def holes_of(faces: Sequence[Face], brep: Brep, tolerance: float) -> tuple[Hole, ...]:
    """The holes, the narrowest first. `faces` describe those of `brep`, in the same coordinates."""
    spreads = [face.inside for face in brep.faces]
    edges = [[edge for loop in face.loops for edge, _ in loop] for face in brep.faces]
    uses = Counter(chain.from_iterable(edges))
    cut_off = [any(uses[edge] == 1 for edge in own) for own in edges]
    walls = [wall for row in zip(faces, spreads, cut_off, strict=True) if (wall := _wall(*row))]
    if not walls:
        return ()
    touching = np.zeros((len(walls),) * 2, bool)
    ends, widest = np.vstack([wall.ends for wall in walls]), max(wall.diameters.max() for wall in walls)
    for a, b in KDTree(ends).query_pairs(_BLEND * widest + 4 * tolerance):
        touching[a // 2, b // 2] = _continues(walls[a // 2], walls[b // 2], tolerance)
    count, stack_of = connected_components(touching, directed=False)
    stacks = ([walls[row] for row in np.flatnonzero(stack_of == stack)] for stack in range(count))
    holes = [
        _hole(stack, faces, spreads, tolerance)
        for stack in stacks
        if any(wall.face.kind == "cylinder" for wall in stack)
    ]
    hubs = [face.parameters["centre"] for face in faces if face.kind == "cylinder"]
    return _with_patterns(sorted(holes, key=lambda hole: hole.diameter), np.array(hubs), tolerance)


def _wall(face: Face, spread: np.ndarray, cut_off: bool) -> _Wall | None:
    """The wall that a face is, if it goes most of the way round. `spread` is (k, 3) points on it."""
    if face.kind not in ("cylinder", "cone") or not (sizes := face.parameters)["concave"]:
        return None
    axis = np.array(sizes["axis"])
    if face.kind == "cylinder":
        diameters = np.full(2, sizes["diameter"])
        ends = sizes["centre"] + np.outer([-0.5, 0.5], sizes["length"] * axis)
    else:
        diameters = np.array(sizes["diameters"])
        ends = sizes["apex"] + np.outer(diameters / 2 / np.tan(np.radians(sizes["angle"] / 2)), axis)
    angles = np.sort(np.arctan2(*square_to(axis) @ (spread - ends[0]).T))
    closed = np.diff(angles, append=angles[0] + 2 * np.pi).max() < _WIDEST_GAP
    return _Wall(face, ends, diameters, axis, cut_off) if closed else None


def _continues(first: _Wall, second: _Wall, tolerance: float) -> bool:
    """Whether two walls are coaxial, and meet end to end or across a small blend."""
    if abs(first.axis @ second.axis) < _PARALLEL:
        return False
    steps = (first.ends[:, None] - second.ends).reshape(-1, 3)
    along = abs(steps @ first.axis)
    aside = np.linalg.norm(np.cross(steps[along.argmin()], first.axis))
    blend = min(first.diameters.max(), second.diameters.max()) * _BLEND
    return bool(aside < 2 * tolerance and along.min() < 2 * tolerance + blend)


def _hole(stack: list[_Wall], faces: Sequence[Face], spreads: list[np.ndarray], tolerance: float) -> Hole:
    cylinders = [wall for wall in stack if wall.face.kind == "cylinder"]
    bore = min(cylinders, key=lambda wall: wall.diameters[0])
    centre, radius = bore.ends.mean(axis=0), float(bore.diameters[0] / 2)
    axis = -bore.axis * np.sign(bore.axis[abs(bore.axis).argmax()])

    def span(walls: list[_Wall]) -> tuple[float, float]:
        heights = (np.vstack([wall.ends for wall in walls]) - centre) @ axis
        return float(heights.min()), float(heights.max())

    (low, high), widest = span(stack), max(wall.diameters.max() for wall in stack) / 2
    floors, states = [], {wall.face.inferred for wall in stack}
    aside = np.linalg.norm(np.cross([spread[0] for spread in spreads] - centre, axis), axis=1)
    for face, spread in (
        (faces[row], spreads[row]) for row in np.flatnonzero(aside < _ROOF * widest).tolist()
    ):
        heights, radii = (spread - centre) @ axis, np.linalg.norm(np.cross(spread - centre, axis), axis=1)
        if radii.max() < _ROOF * widest and heights.max() > low - radius and heights.min() < high + radius:
            states.add(face.inferred)
            floors += [heights[radii.argmin()]] * bool(radii.min() < _MIDDLE * radius)
    widened = max(stack, key=lambda wall: wall.diameters.max())
    if floors[0] < 0 if floors else sum(span([widened])) > tolerance:
        axis = -axis
    mouth, (start, _) = span(stack)[0], span([bore])
    outer = [wall for wall in stack if sum(span([wall])) / 2 < start]
    outer = [wall for wall in outer if wall.diameters.max() > 2 * radius + tolerance]
    outer.sort(key=lambda wall: -wall.diameters.max())
    counterbores = (
        Counterbore(float(wall.diameters[0]), span([wall])[1] - mouth)
        for wall in outer
        if wall.face.kind == "cylinder"
    )
    countersinks = (
        Countersink(float(wall.diameters[1]), wall.face.parameters["angle"])
        for wall in outer
        if wall.face.kind == "cone" and span([wall])[0] < mouth + tolerance
    )
    return Hole(
        2 * radius,
        tuple((centre + mouth * axis).tolist()),
        tuple(axis.tolist()),
        span(cylinders if floors else stack)[1] - mouth,
        None if not floors and any(wall.cut_off for wall in stack) else not floors,
        next(counterbores, None),
        next(countersinks, None),
        None,
        next((state for state in (GUESSED, EXTENDED) if state in states), None),
    )


def _with_patterns(holes: list[Hole], hubs: np.ndarray, tolerance: float) -> tuple[Hole, ...]:
    """Patterns are sought among parallel holes of one diameter. `hubs` are (k, 3) points on other axes."""
    left = list(range(len(holes)))
    while left:
        first = holes[left[0]]
        alike = [
            row
            for row in left
            if abs(holes[row].diameter - first.diameter) < tolerance
            and abs(np.dot(holes[row].axis, first.axis)) > _PARALLEL
            and holes[row].through == first.through
        ]
        across, mouths = square_to(np.array(first.axis)), np.array([holes[row].position for row in alike])
        for found in find_patterns(mouths @ across.T, tolerance, hubs @ across.T):
            level = mouths[list(found.members)].mean(axis=0) @ first.axis * np.array(first.axis)
            centre = tuple((found.centre @ across + level).tolist())
            pattern = HolePattern(
                found.kind, len(found.members), found.pitches, centre, found.diameter or None
            )
            for member in found.members:
                holes[alike[member]] = replace(holes[alike[member]], pattern=pattern)
        left = [row for row in left if row not in alike]
    return tuple(holes)
