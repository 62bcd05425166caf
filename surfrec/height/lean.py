"""Merging a height field's triangles where it is flat."""

import numpy as np

from surfrec.field.samples import CLEAN, SPACINGS, deviations_of
from surfrec.geometry.rows import cross
from surfrec.height.plan_mesh import PlanMesh
from surfrec.info import FitInfo
from surfrec.meshing.collapse.coarsen import coarsen
from surfrec.meshing.repair.untangle import untangle

_OF_RELIEF = 1e-4  # the most that clean data's deviation is of its range of heights, however shallow that is
_STEEPEST = 0.1  # slope of the sheet once pressed flat: distances are vertical, and no triangle turns over


def lean_sheet(
    sheet: PlanMesh,
    heights: np.ndarray,
    faces: np.ndarray,
    cell: float,
    deviation: float,
    colors: np.ndarray | None,
) -> PlanMesh:
    """A sheet with the same rim and fewer vertices. All its faces are in `band`. `deviation` is in z."""
    centre, size = sheet.plan.mean(axis=0), float(np.ptp(sheet.plan, axis=0).max())
    vertices, cell = np.c_[(sheet.plan - centre) / size, heights - heights.mean()], cell / size
    normals = cross(vertices, faces)
    steepest = float((np.hypot(*normals.T[:2]) / normals[:, 2]).max())
    pressed = _STEEPEST / max(steepest, deviation / cell)
    vertices, fixed = (vertices * [1, 1, pressed]).astype(np.float32), np.zeros(len(heights), bool)
    fixed[sheet.rim] = True
    deviations, cells = (np.full(len(fixed), length, np.float32) for length in (pressed * deviation, cell))
    history = coarsen(vertices, faces, deviations, cells, fixed, colors)
    tree, kept, _ = untangle(history, vertices, vertices, faces, np.ones_like(fixed))
    plan = np.where(
        (history.latest >= 0)[:, None], centre + size * history.points[:, :2].astype(np.float64), sheet.plan
    )[kept]
    number = np.cumsum(kept, dtype=np.int32) - np.int32(1)
    return PlanMesh(plan, sheet.squares[:0], tree.faces, number[sheet.rim], number[sheet.floor])


def vertical_deviation(info: FitInfo, heights: np.ndarray, cell: float) -> float:
    """As `Samples.deviations`. Heights need not be in the units of x and y."""
    spacing = np.array([min(cell, float(np.ptp(heights)) * _OF_RELIEF / CLEAN) or cell])
    return float(deviations_of(SPACINGS * spacing, info.noise, info.tolerance)[0])
