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
)
from surfrec.cad.brep.fairing import fair_borders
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
from surfrec.cad.segment.steps import find_faces
from surfrec.cad.segment.sweeps import find_sweeps, free_swept_primitives
from surfrec.cad.shadows.fill import Remesh, with_shadows_filled
from surfrec.errors import SurfrecError

# The repairs are bounded by counting, since a clock would make the result depend on the machine.
_ROUNDS, _ORDERS, _CRASHES = 80, 12, 4  # of joining the faces; of those, that go to the kernel; that crash it
_POLISHING = 2  # orders that may follow a valid solid, to bring it nearer to the points
_STALLED = 6  # repairs that change nothing; by then each has reached as far as it can


class KernelError(SurfrecError):
    """Open CASCADE crashed, hung or would not load."""


class NoSolidError(SurfrecError):
    """No repair gave a valid solid."""


class Built(NamedTuple):
    brep: Brep
    back: ReadBack
    measured: Measured


def segment(scene: Scene, ruler: Ruler | None, remesh: Remesh | None) -> tuple[Regions, tuple[Size, ...]]:
    """The designed faces, with the rest left free; and their sizes, if a `ruler` rounds them."""
    regions = find_faces(scene)
    if remesh and (filled := with_shadows_filled(regions, remesh)):
        regions = find_faces(filled)
    if ruler:
        free_swept_primitives(regions)
    sizes = snap(regions, ruler)
    regions.settle()
    find_sweeps(regions)
    follow_contacts(regions)
    bridge_strips(regions)
    return regions, sizes


def build(regions: Regions, kernel: KernelProcess, matrix: np.ndarray, unit: str) -> Built:
    """Repair the regions until they make a valid solid that misses no points, or the work allowed is done.

    Returns the best valid solid on the way. The (3, 4) `matrix` takes the scene to millimetres.
    """
    scene, charts = regions.scene, Charts(regions)
    assembler, repairer = Assembler(charts), Repairer(charts)
    valid: list[tuple[int, Built]] = []  # each with how many points it misses
    orders, crashes = _ORDERS, _CRASHES
    recent: deque[np.ndarray] = deque(maxlen=_STALLED)
    for turn in range(_ROUNDS):
        progress("joining faces", 1 - (1 - turn / _ROUNDS) ** 3)  # most solids need few rounds
        if not orders or (len(recent) == _STALLED and np.array_equal(recent[0], regions.labels)):
            break
        recent.append(regions.labels.copy())
        _settle_charts(assembler, repairer.tries > 0)
        brep = assembler.assemble(network := network_of(regions), repairer.tries > 1, repairer.pinned)
        if not isinstance(brep, Brep):
            repairer.repair(network, brep)
            continue
        back = kernel.carry_out(order_for(brep, matrix, unit, scene.gap, scene.tolerance))
        if isinstance(back, Refusal):
            if back.face is None or not (crashes := crashes - 1):
                raise KernelError(f"Open CASCADE failed: {back.cause}")
            repairer.repair(network, [Fault("crash", (back.face,))])
            continue
        (measured, faults), orders = verify(brep, back, matrix, scene, repairer.tries > 0), orders - 1
        if measured:
            valid.append((len(faults), Built(brep, back, measured)))
            orders = min(orders, _POLISHING)
        if not (faults := faults if measured else faults or repairer.last_suspects(network)):
            break
        repairer.repair(network, faults)
    if not valid:
        raise NoSolidError("its faces could not be joined into a valid solid")
    return min(valid, key=lambda pair: pair[0])[1]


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
        fair_borders(regions, patches, repaired)
    for _ in range(2):
        before = regions.labels.copy()
        clear_crumbs(regions)
        unpinch(regions)
        if np.array_equal(before, regions.labels):
            break


def order_for(brep: Brep, matrix: np.ndarray, unit: str, gap: float, tolerance: float) -> Order:
    scale = float(np.linalg.norm(matrix[:, 0]))
    return Order(brep.placed(matrix), unit, scale * gap, scale * DEFLECTION * tolerance)
