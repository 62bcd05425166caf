"""Which primitive some oriented points lie on, if any."""

from collections.abc import Iterable, Iterator

import numpy as np

from surfrec.cad.surfaces.guesses import about, guesses
from surfrec.cad.surfaces.kinds import CONE, CYLINDER, FREEDOMS, PLANE, SPHERE, TORUS
from surfrec.cad.surfaces.primitives import Primitive

_WIDEST = 30.0  # diagonals: a larger radius cannot be told from a straight line
_FLATTEST = np.radians(89.5)  # half a cone's apex angle
_PER_FREEDOM = 7.0  # of misfit, that one more parameter must gain; chance gives that once in 120 times
_PER_POINT = 0.04  # of misfit: a systematic error of a fifth of the noise is no reason for another kind


def slack(count: int, freedoms: int = 1, warp: float = 0.0) -> float:
    """How much worse a model with so many fewer parameters may fit so many points, and still be preferred.

    `warp` is what the errors of the part and the scanner may add to each point's misfit.
    """
    return _PER_FREEDOM * freedoms + (_PER_POINT + warp) * count


def recognise(
    points: np.ndarray,
    normals: np.ndarray,
    noise: np.ndarray,
    known: tuple[Primitive, ...] = (),
    *,
    thorough: bool = True,
    warp: float = 0.0,
) -> Primitive:
    """The simplest primitive that fits about as well as any. The `known` ones are tried as starts too."""
    best: dict[int, tuple[Primitive, float]] = {}

    def attempt(starts: Iterable[Primitive]) -> None:
        for guess in starts:
            if 2 * FREEDOMS[guess.kind] <= len(points) + 6 * (guess.kind == PLANE) and is_sound(guess):
                found, cost = guess.fitted(points, noise)
                if is_sound(found) and cost < best.get(guess.kind, (found, np.inf))[1]:
                    best[guess.kind] = found, cost

    with np.errstate(all="ignore"):
        attempt((*known, *guesses(points, normals)))
        # A short arc of a cone hardly shows its axis, and a torus or a sphere may fit in its stead.
        if thorough and _simplest(best, len(points), warp) in (SPHERE, TORUS):
            attempt(about(best[TORUS][0].origin, best[TORUS][0].axis, points)[1:2] if TORUS in best else ())
            attempt(_cones_like(best[CYLINDER][0], points.mean(axis=0)) if CYLINDER in best else ())
    # Designers draw far more chamfers than spheres, and a narrow ring could be either.
    if SPHERE in best and CONE in best and best[CONE][1] < best[SPHERE][1]:
        del best[SPHERE]
    return best[_simplest(best, len(points), warp)][0].facing(points, normals)


def _simplest(best: dict[int, tuple[Primitive, float]], count: int, warp: float) -> int:
    def bar(kind: int) -> float:
        return min(
            (cost + slack(count, other - kind, warp) for other, (_, cost) in best.items() if other > kind),
            default=np.inf,
        )

    return next(kind for kind in sorted(best) if best[kind][1] <= bar(kind))


def is_sound(found: Primitive) -> bool:
    """Whether a CAD kernel can hold it."""
    if not abs(found.numbers).max() < _WIDEST:
        return False
    if found.kind == PLANE:
        return True
    second = {CONE: abs(found.second) < _FLATTEST, TORUS: found.second > 0}.get(found.kind, True)
    return found.radius > 0 and second


def _cones_like(cylinder: Primitive, place: np.ndarray) -> Iterator[Primitive]:
    """Cones that have a cylinder's straight line and curvature beside a place."""
    foot = cylinder.centred(place).origin
    out = (place - foot) / np.linalg.norm(place - foot)
    for angle in (-0.8, 0.8):
        cos, sin = np.cos(angle), np.sin(angle)
        axis = cos * cylinder.axis - sin * out
        yield Primitive.of(CONE, foot - cylinder.radius * sin * axis, axis, cylinder.radius * cos, angle)
