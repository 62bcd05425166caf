"""A tree of bounding boxes over triangles that may move and vanish.

The tree is a heap: node 1 is the root, node i has children 2i and 2i + 1, and the second half of the
rows are leaves of `LEAF` consecutive faces. A face whose first index is negative has been removed.

`boxes.py` is the faster tree, but it cannot serve here. It is float32, is fixed once built, and answers
sixteen queries at a time. Decimation asks one query between two edits, finds a face's leaf from its number
to widen the boxes above it, and certifies deviations that float32 would round away.
"""

from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.single_triangles import Triangle, span, squared_distance, triangle_at
from surfrec.geometry.vectors import Vector, row

LEAF = 4
_MIXED = -1  # the label of a node whose faces do not all have the same label
_ULP, _TINY = 2.0**-23, 2.0**-126  # the relative step of float32, and its least normal value
_AXIS_SAMPLES = 32  # a node's longest axis is judged from about this many of its faces' centres
_SUBTREE = 1 << 15  # faces that one thread takes at a time, and that fit in its cache
Box = tuple[float, float, float, float, float, float]


class Tree(NamedTuple):
    """A mesh and its bounding boxes.

    Attributes:
        points: (n, 3) float64.
        faces: (m, 3) int32, in the order of the leaves.
        boxes: (k, 6) float64, each node's low and high corners. Row 0 is unused.
        order: (m,) int64, the row that each face had before sorting.
    """

    points: np.ndarray
    faces: np.ndarray
    boxes: np.ndarray
    order: np.ndarray


def build(points: np.ndarray, faces: np.ndarray) -> Tree:
    """The tree over (m, 3) int32 `faces`, m > 0, of (n, 3) float64 `points`, which it does not copy."""
    order = split_order(points, faces)
    tree = Tree(points, faces.take(order, axis=0), empty_boxes(len(faces)), order)
    refit(tree.points, tree.faces, tree.boxes)
    return tree


def empty_boxes(face_count: int) -> np.ndarray:
    """Room for a tree's boxes, for `refit` to fill."""
    return np.empty((2 << ((face_count - 1) // LEAF).bit_length(), 6))


def split_order(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The order of the faces in their tree: each node is halved across the longest axis of its centres."""
    # A row is a centre and, in the last four bytes, the face's number.
    keys = np.empty((len(faces), 4), np.float32)
    numbers, words = keys.view(np.int32), keys.view(np.int64)
    in_ranges(_centres, len(faces), points, faces, keys, numbers, step=_SUBTREE)
    size = LEAF << ((len(faces) - 1) // LEAF).bit_length()
    while size > LEAF:
        smallest = size // 2 if size > _SUBTREE else LEAF
        in_ranges(_halve, len(faces), size, smallest, keys, words, step=size)
        size = smallest
    return numbers[:, 3].astype(np.int64)


@native
def _centres(
    start: int, stop: int, points: np.ndarray, faces: np.ndarray, keys: np.ndarray, numbers: np.ndarray
) -> None:
    origin = row(points, faces[0, 0])
    for face in range(start, stop):
        a, b, c = triangle_at(points, row(faces, face))
        for k in range(3):
            keys[face, k] = (a[k] - origin[k]) + (b[k] - origin[k]) + (c[k] - origin[k])
        numbers[face, 3] = face


@inlined
def _longest_axis(keys: np.ndarray, start: int, stop: int) -> int:
    box = (np.inf, np.inf, np.inf, -np.inf, -np.inf, -np.inf)
    for index in range(start, stop, 1 + (stop - start) // _AXIS_SAMPLES):
        x, y, z = row(keys, index)
        box = union(
            box, (np.float64(x), np.float64(y), np.float64(z), np.float64(x), np.float64(y), np.float64(z))
        )
    x, y, z = box[3] - box[0], box[4] - box[1], box[5] - box[2]
    return 2 if z > max(x, y) else 1 if y > x else 0


@inlined
def _partition(keys: np.ndarray, words: np.ndarray, low: int, high: int, axis: int, pivot: float) -> np.int64:
    """Move the rows below `pivot` to the front of a range, without branching. Returns where they end."""
    front = np.uint64(low)
    for index in range(np.uint64(low), np.uint64(high)):
        below, one, two = keys[index, np.uint64(axis)] < pivot, words[index, 0], words[index, 1]
        words[index, 0], words[index, 1] = words[front, 0], words[front, 1]
        words[front, 0], words[front, 1] = one, two
        front += np.uint64(below)
    return np.int64(front)


@native
def _halve(start: int, stop: int, size: int, smallest: int, keys: np.ndarray, words: np.ndarray) -> None:
    """Partition runs of `size` rows about their middle (quickselect), and their halves down to `smallest`."""
    while size > smallest:
        for first in range(start, stop - size // 2, size):
            low, middle, high = first, first + size // 2, min(first + size, stop)
            axis = _longest_axis(keys, low, high)
            while low < middle < high:
                quarter = (high - low) >> 2
                a, b, c = keys[low + quarter, axis], keys[middle, axis], keys[high - 1 - quarter, axis]
                pivot = max(min(a, b), min(max(a, b), c))
                split = _partition(keys, words, low, high, axis, pivot)
                if split == low:  # the pivot is the least key, so split off the rows that equal it
                    split = _partition(
                        keys, words, low, high, axis, np.float32(pivot + abs(pivot) * _ULP + _TINY)
                    )
                    if split == low or split >= middle:
                        break
                low, high = (split, high) if split <= middle else (low, split)
        size //= 2


@inlined
def box_of(triangle: Triangle) -> Box:
    a, b, c = triangle
    (x0, x1), (y0, y1), (z0, z1) = span(a[0], b[0], c[0]), span(a[1], b[1], c[1]), span(a[2], b[2], c[2])
    return x0, y0, z0, x1, y1, z1


@inlined
def box_at(boxes: np.ndarray, index: int) -> Box:
    at = np.uint64(index)
    return boxes[at, 0], boxes[at, 1], boxes[at, 2], boxes[at, 3], boxes[at, 4], boxes[at, 5]


@inlined
def put_box(boxes: np.ndarray, index: int, box: Box) -> None:
    for k in range(6):
        boxes[index, k] = box[k]


@inlined
def union(a: Box, b: Box) -> Box:
    return (
        a[0] if a[0] < b[0] else b[0],
        a[1] if a[1] < b[1] else b[1],
        a[2] if a[2] < b[2] else b[2],
        a[3] if a[3] > b[3] else b[3],
        a[4] if a[4] > b[4] else b[4],
        a[5] if a[5] > b[5] else b[5],
    )


@inlined
def overlap(a: Box, b: Box) -> bool:
    return (a[0] <= b[3]) & (a[1] <= b[4]) & (a[2] <= b[5]) & (b[0] <= a[3]) & (b[1] <= a[4]) & (b[2] <= a[5])


def refit(points: np.ndarray, faces: np.ndarray, boxes: np.ndarray) -> None:
    """Make every box tight."""
    leaves = len(boxes) // 2
    step = min(leaves, _SUBTREE // LEAF)
    in_ranges(_fit_leaves, leaves, points, faces, boxes, step=step)
    _fit_branches(leaves // step, 2 * leaves // step, boxes)


@native
def _fit_leaves(start: int, stop: int, points: np.ndarray, faces: np.ndarray, boxes: np.ndarray) -> None:
    """Fit the leaves of one subtree, and its branches."""
    leaves = len(boxes) // 2
    for leaf in range(start, stop):
        box = (np.inf, np.inf, np.inf, -np.inf, -np.inf, -np.inf)
        for face in range(leaf * LEAF, min((leaf + 1) * LEAF, len(faces))):
            if faces[face, 0] >= 0:
                box = union(box, box_of(triangle_at(points, row(faces, face))))
        put_box(boxes, leaves + leaf, box)
    _fit_branches(leaves + start, leaves + stop, boxes)


@native
def _fit_branches(start: int, stop: int, boxes: np.ndarray) -> None:
    """Fit the nodes above one whole level of a subtree."""
    while stop - start > 1:
        start, stop = start // 2, stop // 2
        for node in range(start, stop):
            put_box(boxes, node, union(box_at(boxes, 2 * node), box_at(boxes, 2 * node + 1)))


@native
def label_nodes(faces: np.ndarray, vertex_labels: np.ndarray, labels: np.ndarray) -> None:
    """Give each node the label that all its faces share, or -1. A face has the label of its first vertex."""
    leaves = len(labels) // 2
    for leaf in range(leaves):
        label = vertex_labels[faces[min(leaf * LEAF, len(faces) - 1), 0]]
        for face in range(leaf * LEAF, min((leaf + 1) * LEAF, len(faces))):
            label = label if vertex_labels[faces[face, 0]] == label else _MIXED
        labels[leaves + leaf] = label
    for node in range(leaves - 1, 0, -1):
        labels[node] = labels[2 * node] if labels[2 * node] == labels[2 * node + 1] else _MIXED


@inlined
def next_unlike_leaf(boxes: np.ndarray, labels: np.ndarray, box: Box, label: int, leaf: int) -> int:
    """The first leaf after `leaf` that overlaps `box` and does not have `label`, or -1. Start with -1."""
    leaves = len(boxes) >> 1
    node, last = (1, 0) if leaf < 0 else (leaves + leaf, leaves + leaf)
    while True:
        if node != last and labels[node] != label and overlap(box, box_at(boxes, node)):
            if node >= leaves:
                return node - leaves
            node *= 2
            continue
        while node & 1:
            node >>= 1
        if node == 0:
            return -1
        node += 1


@inlined
def grow(boxes: np.ndarray, face: int, point: Vector) -> None:
    """Widen the boxes around a face one of whose corners has moved to `point`."""
    node, box = len(boxes) // 2 + face // LEAF, (point[0], point[1], point[2], point[0], point[1], point[2])
    while node and not overlap(box, box_at(boxes, node)):
        put_box(boxes, node, union(box, box_at(boxes, node)))
        node //= 2


@inlined
def next_face(points: np.ndarray, faces: np.ndarray, boxes: np.ndarray, box: Box, face: int) -> int:
    """The first face after `face` whose box overlaps `box`, or -1. Start a search with `face` = -1."""
    leaves = len(boxes) >> 1
    node = 1 if face < 0 else leaves + face // LEAF
    while True:
        if overlap(box, box_at(boxes, node)):
            if node < leaves:
                node *= 2
                continue
            first = (node - leaves) * LEAF
            for found in range(max(first, face + 1), min(first + LEAF, len(faces))):
                if faces[found, 0] >= 0 and overlap(box, box_of(triangle_at(points, row(faces, found)))):
                    return found
        while node & 1:
            node >>= 1
        if node == 0:
            return -1
        node += 1


@inlined
def _gap(point: Vector, box: Box) -> float:
    gap = (
        span(box[0] - point[0], point[0] - box[3], 0.0)[1],
        span(box[1] - point[1], point[1] - box[4], 0.0)[1],
        span(box[2] - point[2], point[2] - box[5], 0.0)[1],
    )
    return gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]


@native
def nearest_face(tree: Tree, point: Vector, face: int, enough: float) -> tuple[float, int]:
    """The squared distance to the nearest face, and that face, searching outward from the guess `face`.

    The search ends early at a squared distance of `enough` or less.
    """
    points, faces, boxes = tree.points, tree.faces, tree.boxes
    leaves = len(boxes) >> 1
    best = squared_distance(point, triangle_at(points, row(faces, face)))
    # Bit i of `pending` is set while the sibling of the ancestor i levels above `node` is still to be seen.
    node, pending = leaves + face // LEAF, leaves - 1
    while best > enough:
        if _gap(point, box_at(boxes, node)) < best:
            if node < leaves:
                node = 2 * node + (
                    _gap(point, box_at(boxes, 2 * node + 1)) < _gap(point, box_at(boxes, 2 * node))
                )
                pending = 2 * pending + 1
                continue
            for found in range((node - leaves) * LEAF, min((node - leaves + 1) * LEAF, len(faces))):
                triangle = triangle_at(points, row(faces, found))
                if _gap(point, box_of(triangle)) < best:
                    distance = squared_distance(point, triangle)
                    if distance < best:
                        best, face = distance, found
        if not pending:
            break
        while not pending & 1:
            node, pending = node >> 1, pending >> 1
        node, pending = node ^ 1, pending ^ 1
    return best, face
