"""Collapsing edges, cheapest first, in rounds.

A round takes every edge below one cost and moves no vertex twice, which comes close to a priority queue's
order. Threads sweep small chunks of the mesh first. The edges on their seams go to ever larger chunks, and
the last few to the whole mesh.
"""

import numpy as np

from surfrec._runtime.threads import in_ranges, parallel_map
from surfrec.meshing.collapse.decimate.quadrics import MOVED, NO_BAND, cost_edges
from surfrec.meshing.collapse.decimate.sweep import Rules, sweep
from surfrec.meshing.collapse.decimate.working import WorkingMesh
from surfrec.meshing.history import Record

_ROUND_SHARE = 0.3  # edges considered in a round, per face
_LAST_SHARE = 1.5  # or per face still to be removed: about a third of them collapse, and each removes two
_FEWEST_EDGES = 256  # but not so few that the last faces take many rounds
_CHUNKS = 16  # the fewest chunks to cut a mesh into, within the sizes below
_SMALLEST_CHUNK = 4096  # faces; a smaller chunk is mostly seam
_LARGEST_CHUNK = 32_768  # faces; a larger chunk falls out of the processor's cache
_MERGED = 8  # chunks that make one of the next size
_DETOUR = 4.0  # an edge's ends may stand in for its best place at this ratio of costs
_STALLED = 0.99  # the share of faces left by a fresh try of every edge, above which it is the last
_FEW_SAFE = 0.05  # edges per face that need no forecast, below which they are not worth a round


def collapse_edges(mesh: WorkingMesh, target: int, tolerance: float) -> list[Record]:
    """Collapse until at most `target` faces remain or no collapse passes the guards.

    `tolerance` is the deviation to aim for, or infinity. The edges that are far within it go first, and
    need no forecast. Unless `mesh.guarded`, a part may come to cross itself.
    """
    records: list[Record] = []
    detour, last_stall, forecast = _DETOUR, np.inf, np.inf
    while mesh.live > target:
        if 2 * mesh.live < len(mesh.faces):
            mesh.compact()
        ceiling = tolerance if forecast == np.inf else np.inf
        counts = _count_bands(mesh, ceiling)
        if ceiling < np.inf and counts[-1] < _FEW_SAFE * mesh.live:
            mesh.file_samples(records, tolerance)
            mesh.touched[:], forecast = MOVED, tolerance
        elif counts[-1]:
            quota = min(_ROUND_SHARE * mesh.live, max(_LAST_SHARE * (mesh.live - target), _FEWEST_EDGES))
            band = int(np.searchsorted(counts, min(quota, counts[-1])))
            records += _round(mesh, band, target, forecast, detour)
        elif mesh.live > _STALLED * last_stall:
            break
        else:
            # Refused edges wait for a change next to them, but what blocked them may have been far away.
            mesh.touched[:], detour, last_stall = MOVED, np.inf, mesh.live
    return records


def _count_bands(mesh: WorkingMesh, ceiling: float) -> np.ndarray:
    """Bring the costs up to date, and count the edges in or below each band."""

    def count(start: int, stop: int) -> np.ndarray:
        counts = np.zeros(NO_BAND + 1, np.int32)
        arrays = mesh.points, mesh.faces, mesh.quadrics, mesh.border, mesh.touched, mesh.names
        cost_edges(start, stop, *arrays, ceiling, mesh.bands, counts)
        return counts[:NO_BAND]

    counts = in_ranges(count, len(mesh.faces), step=_chunk_size(mesh))
    mesh.touched[:] = 0
    return np.cumsum(sum(counts))


def _chunk_size(mesh: WorkingMesh) -> int:
    return min(max(1 << (len(mesh.faces) // _CHUNKS).bit_length() >> 1, _SMALLEST_CHUNK), _LARGEST_CHUNK)


def _round(mesh: WorkingMesh, band: int, target: int, tolerance: float, detour: float) -> list[Record]:
    """Try the edges in or below a band of cost."""
    records: list[Record] = []
    size, bands = _chunk_size(mesh), mesh.bands.ravel()
    queues = in_ranges(
        lambda start, stop: start + np.flatnonzero(bands[start:stop] <= band), len(bands), step=3 * size
    )
    if not mesh.guarded:
        mesh.refit()
        fitted = (mesh.points.copy(), mesh.faces.copy()) if len(mesh.boxes) else (mesh.points, mesh.faces)
        rules = Rules(tolerance, detour, False, *fitted)
        while True:
            queues = _sweep_chunks(mesh, rules, size, queues, target, records)
            if len(queues) == 1:
                break
            queues = [np.concatenate(queues[at : at + _MERGED]) for at in range(0, len(queues), _MERGED)]
            size *= _MERGED
    if mesh.live > target and len(edges := np.concatenate(queues)):
        mesh.refit()
        rules = Rules(tolerance, detour, True, mesh.points, mesh.faces)
        _sweep_chunks(mesh, rules, len(mesh.faces), [edges], target, records)
    return records


def _sweep_chunks(
    mesh: WorkingMesh, rules: Rules, size: int, queues: list[np.ndarray], target: int, records: list[Record]
) -> list[np.ndarray]:
    """Sweep each chunk of `size` faces with its queue of edges, add to `records`, and return what is left."""
    excess, edges = mesh.live - target, max(1, sum(map(len, queues)))

    def sweep_chunk(index: int) -> tuple[list[Record], np.ndarray, int]:
        # A sweep may remove one face more than it is allowed, and only the whole mesh may pass the target.
        allowance = excess * len(queues[index]) // edges - (len(queues) > 1)
        return sweep(mesh, rules, range(index * size, (index + 1) * size), queues[index], allowance)

    results = parallel_map(sweep_chunk, range(len(queues)))
    for collapses, _, removed in results:
        records += collapses
        mesh.live -= removed
    return [left_over for _, left_over, _ in results]
