"""Arithmetic on (n, 3) arrays of vectors, and on other tables, a row at a time."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.single_triangles import normal_of, triangle_at
from surfrec.geometry.vectors import row

_STEP = 1 << 16
_WORDS = (np.float32, np.int32)


def _plain(*tables: np.ndarray) -> bool:
    """Whether tables are long, alike and float32, so that a compiled loop repays its call."""
    shape = (len(tables[0]), 3)
    return shape[0] > 1000 and all(table.shape == shape and table.dtype == np.float32 for table in tables)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Row by row."""
    if not _plain(a, b):
        return np.einsum("...i,...i->...", a, b)
    result = np.empty(len(a), np.float32)
    in_ranges(_dot, len(a), np.ascontiguousarray(a), np.ascontiguousarray(b), result, step=_STEP)
    return result


def unit(vectors: np.ndarray) -> np.ndarray:
    """Rows scaled to length 1; zero rows stay zero."""
    if not _plain(vectors):
        lengths = np.sqrt(dot(vectors, vectors))
        return vectors / np.where(lengths > 0, lengths, 1)[..., None]
    result = np.empty(vectors.shape, np.float32)
    in_ranges(_unit, len(vectors), np.ascontiguousarray(vectors), result, step=_STEP)
    return result


def cross(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Twice each triangle's area, along its normal."""
    result = np.empty((len(faces), 3), vertices.dtype)
    in_ranges(_cross, len(faces), vertices, faces.astype(np.int32, copy=False), result, step=_STEP)
    return result


def corner_angles(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(m, 3): each triangle's angle at each of its corners, in radians."""
    edges = [unit(vertices[faces[:, (k + 1) % 3]] - vertices[faces[:, k]]) for k in range(3)]
    return np.arccos(np.column_stack([-dot(edges[k], edges[k - 1]) for k in range(3)]).clip(-1, 1))


def taken(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """`table[index]` on all threads, for indices from 0 that are known to be in range.

    An index into an (n,) table may be negative too.
    """
    result = np.empty((*index.shape, *table.shape[1:]), table.dtype)
    if _plain(table) and index.ndim == 1:  # NumPy calls memmove for each row
        rows = np.ascontiguousarray(index, np.int32)
        in_ranges(_take, len(index), np.ascontiguousarray(table), rows, result, step=_STEP)
        return result
    if table.ndim == 1 and table.dtype in _WORDS and index.dtype == np.int32:  # NumPy would widen the indices
        words, flat = table.view(np.int32), result.view(np.int32).ravel()
        in_ranges(_take_words, len(flat), words, index.ravel(), flat, step=_STEP)
        return result

    def take(start: int, stop: int) -> None:
        table.take(index[start:stop], axis=0, out=result[start:stop], mode="wrap")  # "raise" would copy

    in_ranges(take, len(index), step=_STEP)
    return result


def positions_in(items: np.ndarray, count: int) -> np.ndarray:
    """(count,) int32: the last position of each number among the (k,) `items`, or -1. Those may be -1 too."""
    positions = np.full(count, -1, np.int32)
    _place(items.astype(np.int32, copy=False), positions)
    return positions


def sum_by(group: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """(count, 3) float32 sums of (n, 3) rows. Every `group` must be below `count`."""
    sums = np.zeros((count, 3))
    _sum_by(group.astype(np.int32, copy=False), rows.astype(np.float32, copy=False), sums)
    return sums.astype(np.float32)


@native
def _dot(start: int, stop: int, a: np.ndarray, b: np.ndarray, result: np.ndarray) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        result[i] = a[i, 0] * b[i, 0] + a[i, 1] * b[i, 1] + a[i, 2] * b[i, 2]


@native
def _unit(start: int, stop: int, vectors: np.ndarray, result: np.ndarray) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        x, y, z = vectors[i, 0], vectors[i, 1], vectors[i, 2]
        length = np.sqrt(x * x + y * y + z * z)
        length = length if length > 0 else np.float32(1)
        result[i, 0], result[i, 1], result[i, 2] = x / length, y / length, z / length


@native
def _take(start: int, stop: int, table: np.ndarray, index: np.ndarray, result: np.ndarray) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        at = np.uint32(index[i])
        result[i, 0], result[i, 1], result[i, 2] = table[at, 0], table[at, 1], table[at, 2]


@native
def _take_words(start: int, stop: int, table: np.ndarray, index: np.ndarray, result: np.ndarray) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        result[i] = table[index[i]]


@native
def _place(items: np.ndarray, positions: np.ndarray) -> None:
    for i in range(len(items)):
        if items[i] >= 0:
            positions[np.uint32(items[i])] = i


@native
def _sum_by(group: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(group)):
        for axis in range(3):
            sums[np.uint32(group[i]), axis] += rows[i, axis]


@native
def _cross(start: int, stop: int, vertices: np.ndarray, faces: np.ndarray, result: np.ndarray) -> None:
    for face in range(start, stop):
        result[face, 0], result[face, 1], result[face, 2] = normal_of(triangle_at(vertices, row(faces, face)))
