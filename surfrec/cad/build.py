"""The steps from a scene to a checked solid."""

from collections import deque
from typing import NamedTuple

import numpy as np

from surfrec._runtime.progress import progress
from surfrec.cad.brep.assemble import Assembler, Fault
from surfrec.cad.brep.borders import (
    bridge_strips,
    clear_crumbs,
    fit_borders,
    follow_contacts,
    trim_slivers,
    trim_tails,
)
from surfrec.cad.brep.model import Brep
from surfrec.cad.brep.network import network_of, unpinch
from surfrec.cad.brep.repair import Repairer
from surfrec.cad.constrain.rounding import Ruler, Size
from surfrec.cad.constrain.snap import snap
from surfrec.cad.freeform.charts import Charts
from surfrec.cad.occt.client import KernelProcess
from surfrec.cad.occt.messages import Order, ReadBack, Refusal
from surfrec.cad.regions import Regions
from surfrec.cad.report.verify import DEFLECTION, Measured, verify
from surfrec.cad.scene import Scene, grouped
from surfrec.cad.segment.form import measured_form
from surfrec.cad.segment.steps import find_faces
from surfrec.cad.shadows.unseen import draw_unseen_onto_faces
from surfrec.errors import SurfrecError

_ROUNDS, _KERNEL_ROUNDS, _STRICT_ROUNDS, _CRASHES = 80, 16, 1, 4
_STALLED = 6  # repairs that change nothing; by then each has reached as far as it can


class KernelError(SurfrecError):
    """Open CASCADE crashed, hung or would not load."""


class NoSolidError(SurfrecError):
    """No repair gave a valid solid."""


class Built(NamedTuple):
    brep: Brep
    back: ReadBack
    measured: Measured


def segment(scene: Scene, tolerance: float | None, ruler: Ruler | None) -> tuple[Regions, tuple[Size, ...]]:
    """The designed faces, with the rest left free; and their sizes, if a `ruler` rounds them."""
    progress("finding faces")
    regions = find_faces(scene.within(tolerance) if tolerance else scene.allowing(measured_form(scene)))
    sizes = snap(regions, ruler)
    regions.settle()
    draw_unseen_onto_faces(regions)
    follow_contacts(regions)
    trim_slivers(regions)
    bridge_strips(regions)
    return regions, sizes


def build(regions: Regions, kernel: KernelProcess, matrix: np.ndarray, unit: str) -> Built:
    """Repair the regions until they make a valid solid. `matrix` takes the scene to millimetres."""
    scene, charts = regions.scene, Charts(regions)
    assembler, repairer = Assembler(charts), Repairer(charts)
    orders = crashes = 0
    recent: deque[np.ndarray] = deque(maxlen=_STALLED)
    for _ in range(_ROUNDS):
        progress("joining faces")
        if len(recent) == _STALLED and np.array_equal(recent[0], regions.labels):
            break
        recent.append(regions.labels.copy())
        _settle_charts(assembler, repairer.tries > 0)
        brep = assembler.assemble(network := network_of(regions), repairer.tries > 1)
        if not isinstance(brep, Brep):
            repairer.repair(network, brep)
            continue
        progress("checking the solid")
        back = kernel.carry_out(order_for(brep, matrix, unit, scene.gap, scene.tolerance))
        if isinstance(back, Refusal):
            if back.face is None or (crashes := crashes + 1) == _CRASHES:
                raise KernelError(f"Open CASCADE failed: {back.cause}")
            repairer.repair(network, [Fault("crash", (back.face,))])
            continue
        found = verify(brep, back, matrix, scene, repairer.tries > 0, orders < _STRICT_ROUNDS)
        if isinstance(found, Measured):
            return Built(brep, back, found)
        if not found or (orders := orders + 1) == _KERNEL_ROUNDS:
            break
        repairer.repair(network, found)
    raise NoSolidError("its faces could not be joined into a valid solid")


def _settle_charts(assembler: Assembler, repaired: np.ndarray) -> None:
    regions = assembler.regions
    if new := assembler.charts.cover():
        triangles, members = (
            grouped(labels, new.stop) for labels in (regions.labels, regions.labels[regions.scene.under])
        )
        used = [label for label in new if len(triangles[label])]
        drafts = assembler.drafts([(triangles[label], members[label]) for label in used])
        patches = {label: one.patch for label, one in zip(used, drafts, strict=True)}
        fit_borders(regions, patches, repaired)
    trim_tails(regions)
    for _ in range(2):
        before = regions.labels.copy()
        clear_crumbs(regions)
        unpinch(regions)
        if np.array_equal(before, regions.labels):
            break


def order_for(brep: Brep, matrix: np.ndarray, unit: str, gap: float, tolerance: float) -> Order:
    scale = float(np.linalg.norm(matrix[:, 0]))
    return Order(brep.placed(matrix), unit, scale * gap, scale * DEFLECTION * tolerance)
