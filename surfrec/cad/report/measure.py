"""What a solid's faces are, in the terms of a drawing, and how far the points are from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surfrec.cad.brep.model import Brep, BrepFace
from surfrec.cad.scene import grouped
from surfrec.cad.surfaces.kinds import CONE, CYLINDER, NAMES, PLANE, SPHERE
from surfrec.cad.surfaces.patch import Patch

KINDS = ("plane", "cylinder", "cone", "sphere", "torus", "spline", "facet")


@dataclass(frozen=True)
class Face:
    """One face of a solid.

    Attributes:
        kind: "plane", "cylinder", "cone", "sphere", "torus", "spline" or "facet".
        parameters: its surface's position and sizes, by name. Angles are in degrees.
        area: its area, to about a per cent.
        points: how many of the input points are nearest to it.
        residual: their root mean square distance from it; None if there are none.
    """

    kind: str
    parameters: dict[str, Any]
    area: float
    points: int
    residual: float | None


def faces_of(brep: Brep, areas: np.ndarray, distances: np.ndarray, owners: np.ndarray) -> tuple[Face, ...]:
    """`distances` are those of the points, each from the face that `owners` names."""
    faces = []
    for face, area, own in zip(brep.faces, areas.tolist(), grouped(owners, len(brep.faces)), strict=True):
        residual = float(np.sqrt(np.mean(distances[own] ** 2))) if len(own) else None
        faces.append(Face(*_described(face, brep), area, len(own), residual))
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
    if surface.kind == SPHERE:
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
