"""Collapsing edges, cheapest first, in rounds.

A round takes every edge below one cost and moves no vertex twice, which comes close to a priority queue's
order. Threads sweep small chunks of the mesh first. The edges between chunks go to ever larger chunks, and
the last few to the whole mesh.
"""

import numpy as np

from surfrec._runtime.threads import in_ranges, parallel_map
from surfrec.meshing.collapse.decimate.quadrics import NO_BAND, cost_edges
from surfrec.meshing.collapse.decimate.sweep import Rules, sweep
from surfrec.meshing.collapse.decimate.vertices import MOVED
from surfrec.meshing.collapse.decimate.working import WorkingMesh
from surfrec.meshing.history import Collapses

_ROUND_SHARE = 0.3  # the most edges to try in a round, for each face
# Near the target, a round tries this many edges for each face still to be removed. About a third of them
# collapse, and each removes two faces.
_LAST_SHARE = 1.5
_FEWEST_EDGES = 256  # to try in a round near the target, so that the last faces do not take many rounds
_CHUNKS = 16  # the fewest chunks to cut a mesh into, within the sizes below
_SMALLEST_CHUNK = 4096  # faces; in a smaller chunk, most edges touch another chunk
_LARGEST_CHUNK = 32_768  # faces; a larger chunk falls out of the processor's cache
_MERGED = 8  # chunks that make one of the next size
_DETOUR = 4.0  # see `Rules.detour`
_STALLED = 0.99  # give up when trying every edge afresh leaves more than this share of the faces
_FEW_SAFE = 0.05  # start forecasting when fewer edges than this, for each face, are safe without it


def collapse_edges(mesh: WorkingMesh, target: int, tolerance: float) -> list[Collapses]:
    """Collapse until at most `target` faces remain or no collapse passes the guards.

    `tolerance` is the deviation to aim for, or infinity. The edges that are far within it go first, and
    need no forecast. Unless `mesh.guarded`, a part may come to cross itself.
    """
    records: list[Collapses] = []
    detour, last_stall, forecast = _DETOUR, np.inf, np.inf
    while mesh.live > target:
        if 2 * mesh.live < len(mesh.faces):
            mesh.compact()
        ceiling = tolerance if forecast == np.inf else np.inf
        counts = _count_bands(mesh, ceiling)
        if ceiling < np.inf and counts[-1] < _FEW_SAFE * mesh.live:
            mesh.file_samples(records, tolerance)
            mesh.vertices.touched[:], forecast = MOVED, tolerance
        elif counts[-1]:
            quota = min(_ROUND_SHARE * mesh.live, max(_LAST_SHARE * (mesh.live - target), _FEWEST_EDGES))
            band = int(np.searchsorted(counts, min(quota, counts[-1])))
            records += _round(mesh, band, target, forecast, detour)
        elif mesh.live > _STALLED * last_stall:
            break
        else:
            # Refused edges wait for a change next to them, but what blocked them may have been far away.
            mesh.vertices.touched[:], detour, last_stall = MOVED, np.inf, mesh.live
    return records


def _count_bands(mesh: WorkingMesh, ceiling: float) -> np.ndarray:
    """Bring the costs up to date, and count the edges in or below each band."""

    def count(start: int, stop: int) -> np.ndarray:
        counts = np.zeros(NO_BAND + 1, np.int32)
        cost_edges(start, stop, mesh.vertices, mesh.faces, ceiling, mesh.bands, counts)
        return counts[:NO_BAND]

    counts = in_ranges(count, len(mesh.faces), step=_chunk_size(mesh))
    mesh.vertices.touched[:] = 0
    return np.cumsum(sum(counts))


def _chunk_size(mesh: WorkingMesh) -> int:
    return min(max(1 << (len(mesh.faces) // _CHUNKS).bit_length() >> 1, _SMALLEST_CHUNK), _LARGEST_CHUNK)


def _round(mesh: WorkingMesh, band: int, target: int, tolerance: float, detour: float) -> list[Collapses]:
    """Try the edges in or below a band of cost."""
    records: list[Collapses] = []
    size, bands = _chunk_size(mesh), mesh.bands.ravel()
    queues = in_ranges(
        lambda start, stop: start + np.flatnonzero(bands[start:stop] <= band), len(bands), step=3 * size
    )
    if not mesh.guarded:
        rules = Rules(tolerance, detour, False, mesh.obstacles(frozen=True))
        while True:
            queues = _sweep_chunks(mesh, rules, size, queues, target, records)
            if len(queues) == 1:
                break
            queues = [np.concatenate(queues[at : at + _MERGED]) for at in range(0, len(queues), _MERGED)]
            size *= _MERGED
    if mesh.live > target and len(edges := np.concatenate(queues)):
        rules = Rules(tolerance, detour, True, mesh.obstacles(frozen=False))
        _sweep_chunks(mesh, rules, len(mesh.faces), [edges], target, records)
    return records


def _sweep_chunks(
    mesh: WorkingMesh,
    rules: Rules,
    size: int,
    queues: list[np.ndarray],
    target: int,
    records: list[Collapses],
) -> list[np.ndarray]:
    """Sweep each chunk of `size` faces with its queue of edges, add to `records`, and return what is left."""
    arrays, excess, edges = mesh.arrays(), mesh.live - target, max(1, sum(map(len, queues)))

    def sweep_chunk(index: int) -> tuple[list[Collapses], np.ndarray, int]:
        # A sweep may remove one face more than it is allowed, and only the whole mesh may pass the target.
        allowance = excess * len(queues[index]) // edges - (len(queues) > 1)
        return sweep(arrays, rules, range(index * size, (index + 1) * size), queues[index], allowance)

    results = parallel_map(sweep_chunk, range(len(queues)))
    for collapses, _, removed in results:
        records += collapses
        mesh.live -= removed
    return [left_over for _, left_over, _ in results]
