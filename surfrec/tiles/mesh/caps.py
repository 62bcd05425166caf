"""Smoothing the caps that cross from one part of a mesh to another, which no part can do alone."""

import numpy as np

from surfrec.geometry.halfedges import on_boundary
from surfrec.meshing.finish import Refined
from surfrec.meshing.history import History
from surfrec.meshing.repair.fair import fair_caps, over_seams
from surfrec.meshing.repair.untangle import untangle
from surfrec.model import parts
from surfrec.tiles.mesh.seams import Share

_BYTES = 250  # memory for each triangle being smoothed


def pack_caps(mesh: Refined, points: np.ndarray) -> parts.Arrays:
    """The triangles of a part that may belong to such a cap, as a mesh. `points` are its (n, 3) inputs."""
    crossing = over_seams(mesh.faces, mesh.gaps, mesh.seams >= 0)
    used, faces = np.unique(mesh.faces[crossing], return_inverse=True)
    arrays = {
        "vertices": mesh.vertices[used],
        "gaps": mesh.gaps[used],
        "cells": mesh.cells[used],
        "nearest": points[mesh.near[used]],
        "used": used,
    }
    return parts.under("caps", arrays | {"faces": faces.reshape(-1, 3).astype(np.int32)})


def with_fair_caps(shares: list[Share], memory: int) -> list[Share]:
    """The shares with their caps' vertices moved too. Caps too large for `memory` stay as they are."""
    found, room = [], memory / _BYTES
    for share in shares:
        found.append(
            share.ref.read(
                "caps/used", "caps/vertices", "caps/gaps", "caps/faces", "caps/cells", "caps/nearest"
            )
        )
        if (room := room - len(found[-1][3])) < 0:
            return shares
    used, vertices, gaps, faces, *columns = zip(*found, strict=True)
    starts = np.cumsum([0, *map(len, used)])
    if starts[-1] == 0:
        return shares
    names = np.concatenate([_names(*part) for part in zip(shares, used, starts, strict=False)])
    _, first, joint = np.unique(names, return_index=True, return_inverse=True)
    welded = joint[np.concatenate([part + start for part, start in zip(faces, starts, strict=False)])]
    welded, before = welded.astype(np.int32), np.concatenate(vertices)[first]
    after = before.copy()
    boundary = on_boundary(welded, len(first))
    fair_caps(
        after,
        welded,
        np.where(boundary, 0, np.concatenate(gaps)[first]),
        *(np.concatenate(rows)[first] for rows in columns),
    )
    after = untangle(History(after, []), after, before, welded, boundary).tree.vertices
    moved = (after != before).any(axis=1)
    return [
        share._replace(
            placed=np.append(share.placed, own[moved[joints]]),
            positions=np.concatenate([share.positions, after[joints[moved[joints]]]]),
        )
        for share, own, joints in zip(shares, used, np.split(joint, starts[1:-1]), strict=True)
    ]


def _names(share: Share, used: np.ndarray, start: int) -> np.ndarray:
    """Keys to weld the `used` vertices by: a shared vertex's joint, or else a unique negative number."""
    names = -1 - start - np.arange(len(used))
    _, here, there = np.intersect1d(used, share.placed, assume_unique=True, return_indices=True)
    names[here] = share.joints[there]
    return names
