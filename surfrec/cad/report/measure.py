"""What a solid's faces are, in the terms of a drawing, and how far the points are from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surfrec.cad.brep.model import Brep, BrepFace
from surfrec.cad.scene import Scene, grouped
from surfrec.cad.surfaces.kinds import CONE, CYLINDER, EXTRUSION, NAMES, PLANE, SPHERE
from surfrec.cad.surfaces.patch import Patch
from surfrec.cad.surfaces.primitives import Primitive, square_to
from surfrec.cad.surfaces.profile import Profile

KINDS = ("plane", "cylinder", "cone", "sphere", "torus", "extrusion", "revolution", "spline", "facet")
EXTENDED, GUESSED = "extended", "guessed"

_NOTABLE = 0.02  # the unseen share of a face, from which it counts as extended
_INVENTED = {True: 0.9, False: 0.1}  # the same, from which it is a guess: for a primitive, and for the rest
_SPARSE = 2.0  # times `Scene.coverage`: a scan's density varies, and a nearer point still shows the surface


@dataclass(frozen=True)
class Face:
    """One face of a solid.

    Attributes:
        kind: "plane", "cylinder", "cone", "sphere", "torus", "extrusion", "revolution", "spline" or "facet".
        parameters: its surface's position and sizes, by name. Angles are in degrees.
        area: its area, to about a per cent.
        points: how many of the input points are nearest to it.
        residual: their root mean square distance from it; None if there are none.
        inferred: None if it was seen; "extended" if it was carried on through a shadow; "guessed" if the
            points do not show where it is.
    """

    kind: str
    parameters: dict[str, Any]
    area: float
    points: int
    residual: float | None
    inferred: str | None = None


def shadows_on(brep: Brep, scene: Scene) -> np.ndarray:
    """(faces, 2): the share of each face that was not seen, and the share that lies on a guessed plane."""
    if not scene.measured.any():
        return np.zeros((len(brep.faces), 2))
    places = np.vstack([face.inside for face in brep.faces]).astype(np.float32)
    nearest, distances = scene.tree.nearest(places, 1)
    unseen = ~scene.measured[nearest[:, 0]] | (distances > _SPARSE * scene.coverage)
    counts = np.array([len(face.inside) for face in brep.faces])
    flags = np.column_stack([unseen, scene.guessed[nearest[:, 0]]]).astype(float)
    return np.add.reduceat(flags, np.cumsum(counts) - counts) / counts[:, None]


def faces_of(
    brep: Brep, areas: np.ndarray, shadows: np.ndarray, distances: np.ndarray, owners: np.ndarray
) -> tuple[Face, ...]:
    """`shadows` are from `shadows_on`. `distances` are the points', from the faces that `owners` name."""
    faces, members = [], grouped(owners, len(brep.faces))
    for face, area, (unseen, guessed), own in zip(brep.faces, areas.tolist(), shadows, members, strict=True):
        residual = float(np.sqrt(np.mean(distances[own] ** 2))) if len(own) else None
        designed = not (face.facet or isinstance(face.surface, Patch))
        guess = guessed > unseen / 2 > _NOTABLE or unseen > _INVENTED[designed]
        inferred = GUESSED if guess else EXTENDED if unseen > _NOTABLE else None
        faces.append(Face(*_described(face, brep), area, len(own), residual, inferred))
    return tuple(faces)


def _described(face: BrepFace, brep: Brep) -> tuple[str, dict[str, Any]]:
    if isinstance(surface := face.surface, Patch):
        return "spline", {"control_points": list(surface.heights.shape)}
    paths = [brep.edges[edge].curve.samples(33) for loop in face.loops for edge, _ in loop]
    rim, surface = np.vstack(paths or [face.inside]), surface.centred(face.inside.mean(axis=0))
    if surface.kind == PLANE:
        return "facet" if face.facet else "plane", {
            "point": surface.origin.tolist(),
            "normal": surface.axis.tolist(),
        }
    heights = (rim - surface.origin) @ surface.axis
    sizes: dict[str, Any] = {"centre": surface.origin.tolist(), "axis": surface.axis.tolist()}
    if surface.profile:
        sizes = _sweep_sizes(surface, surface.profile, np.vstack([rim, face.inside]))
    elif surface.kind == SPHERE:
        sizes = {"centre": sizes["centre"], "diameter": 2 * surface.radius}
    elif surface.kind == CYLINDER:
        sizes["centre"] = (surface.origin + (heights.min() + heights.max()) / 2 * surface.axis).tolist()
        sizes |= {"diameter": 2 * surface.radius, "length": float(np.ptp(heights))}
    elif surface.kind == CONE:
        slope = np.tan(surface.second)
        if (
            np.ptp(heights) < np.ptp(face.inside @ surface.axis) / 2
        ):  # it runs to its apex, where there is no edge
            heights = np.append(heights, -surface.radius / slope)
        sizes = {
            "apex": (surface.origin - surface.radius / slope * surface.axis).tolist(),
            "axis": (surface.axis * np.sign(slope)).tolist(),
            "angle": 2 * abs(float(np.degrees(surface.second))),
            "diameters": sorted(
                2 * max(float(surface.radius + slope * at), 0.0) for at in (heights.min(), heights.max())
            ),
        }
    else:
        sizes |= {"major_radius": surface.radius, "minor_radius": surface.second}
    return NAMES[surface.kind], sizes | {"concave": surface.sense < 0}


def _sweep_sizes(sweep: Primitive, profile: Profile, points: np.ndarray) -> dict[str, Any]:
    """Of an extrusion or a revolution, whose face has the (n, 3) points on it and round it."""
    heights, (knots, controls) = (points - sweep.origin) @ sweep.axis, profile.clamped()
    if sweep.kind == EXTRUSION:
        sizes: dict[str, Any] = {"length": float(np.ptp(heights))}
        beside = sweep.origin + heights.min() * sweep.axis
    else:
        sizes, beside = {"point": sweep.origin.tolist()}, sweep.origin + square_to(sweep.axis)[0]
    return {
        "axis": sweep.axis.tolist(),
        **sizes,
        "profile": sweep.lifted(controls, beside).tolist(),
        "knots": knots.tolist(),
        "closed": profile.closed,
    }
