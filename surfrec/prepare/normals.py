"""Normals to fit with: the input's where they are sound, and estimated or mended where they are not."""

from typing import NamedTuple

import numpy as np

from surfrec._quantiles import median
from surfrec._tune import T
from surfrec.prepare.estimate import estimate_normals, reconcile, rough_normals
from surfrec.prepare.graph import Graph, dot
from surfrec.prepare.orient import Guide, disagreement, mend_signs, orient
from surfrec.prepare.planes import Planes


class Normals(NamedTuple):
    """(n, 3) unit vectors; whether they are the input's; and a phrase that says what was done."""

    vectors: np.ndarray
    supplied: bool
    story: str


def settle_normals(graph: Graph, planes: Planes, noise: float, mode: str, guide: Guide | None) -> Normals:
    """`mode` is "auto", "keep" (trust every normal that is not zero) or "estimate" (trust none)."""
    given, story = None if mode == "estimate" else graph.normals, "estimated"
    if given is not None:
        match = abs(dot(given, planes.normals))
        known = dot(given, given) > 0
        if not known.any():
            given, story = None, "estimated, as the input's are all zero"
        elif mode == "auto" and _unrelated(match[known], planes.thickness[known]):
            given, story = None, "estimated, as the input's do not fit the points"
    hints = guide(graph.points) if guide else graph.sights
    if given is None:
        normals, doubt = estimate_normals(graph, noise)
        normals = reconcile(graph, normals * orient(graph, normals, hints)[:, None], doubt)
        return Normals(normals, False, story + ("" if graph.sights is None else ", facing the scanner"))

    normals, changes = given, []
    if mode == "auto":
        suspects = np.flatnonzero(known & (match < 0.7) & (planes.thickness < 0.1))
        kin = abs(dot(given[suspects, None], given[graph.neighbours[suspects, 1:]])) > 0.9
        lone = suspects[~kin.any(axis=1) & (planes.thickness[suspects] < 0.04)]
        known[lone] = False
    if not known.all():
        normals, doubt = rough_normals(planes) if known.mean() > 0.999 else estimate_normals(graph, noise)
        normals = np.where(known[:, None], given, normals)
        changes.append(f"{np.count_nonzero(~known):,} zero or stray ones estimated")
    opposed = disagreement(graph, given) if mode == "auto" else 0.0
    if T("v", 0):
        print("opposed", opposed)
    signs = None
    if opposed > 0.002:
        signs = orient(graph, normals, hints)
    elif not known.all():
        signs = np.where(known, np.float32(1), _signs_of_missing(graph, normals, given, known))
    elif opposed > 0:
        signs = mend_signs(graph, normals)
    if signs is not None:
        normals = normals * signs[:, None]
        if turned := np.count_nonzero((signs < 0) & known):
            changes.append(f"{turned:,} turned over")
    if not known.all():
        normals = reconcile(graph, normals, np.where(known, np.float32(0), doubt))
    return Normals(normals, True, "; ".join(["from the input", *changes]))


def _unrelated(match: np.ndarray, thickness: np.ndarray) -> bool:
    """Whether normals miss the planes of the flatter neighbourhoods, as colours or a constant would."""
    flat = thickness <= min(median(thickness), 0.1)
    return np.count_nonzero(flat) > 20 and median(match[flat]) < 0.8


def _signs_of_missing(graph: Graph, normals: np.ndarray, given: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Signs for the estimated normals, so that they agree with the known ones."""
    missing = np.flatnonzero(~known)
    around = graph.neighbours[missing]
    if (known[around].sum(axis=1) < 3).any():
        return orient(graph, normals, given * known[:, None])
    signs = np.ones(len(normals), np.float32)
    weights = known[around] / np.arange(1, around.shape[1] + 1)
    signs[missing] = np.where((dot(normals[missing, None], given[around]) * weights).sum(axis=1) < 0, -1, 1)
    return signs
