"""A tree of bounding boxes over items that are already in a coherent order.

A leaf is sixteen consecutive items. The tree is a (2 * first_leaf, 6) array of low and high corners in
heap order: the root is row 1, and row i has children 2i and 2i + 1. Queries walk it in packets of
sixteen, one to a lane, so they too are fastest in a coherent order.
"""

from typing import Any

import numpy as np

from surfrec._jit import inlined, lean
from surfrec._simd import WIDTH, if_less, less, load, most, total

NO_RADII = np.empty(0, np.float32)
NO_FACES = np.empty((0, 3), np.int32)


def box_tree(points: np.ndarray, *, radii: np.ndarray = NO_RADII, faces: np.ndarray = NO_FACES) -> np.ndarray:
    """The tree over float32 points, over balls round them, or over triangles between them."""
    leaves = -(-(len(faces) or len(points)) // WIDTH)
    boxes = np.empty((2 << max(leaves - 1, 0).bit_length(), 6), np.float32)
    boxes[:] = (np.inf,) * 3 + (-np.inf,) * 3
    _fill(points, radii, faces.reshape(-1), boxes)
    return boxes


@lean
def _fill(points: np.ndarray, radii: np.ndarray, corners: np.ndarray, boxes: np.ndarray) -> None:
    first_leaf = len(boxes) // 2
    count, step = (len(corners), 3 * WIDTH) if len(corners) else (len(points), WIDTH)
    for start in range(0, count, step):
        x0 = y0 = z0 = np.float32(np.inf)
        x1 = y1 = z1 = np.float32(-np.inf)
        for i in range(start, min(start + step, count)):
            at = corners[i] if len(corners) else i
            x, y, z = points[at, 0], points[at, 1], points[at, 2]
            r = radii[i] if len(radii) else np.float32(0)
            x0, y0, z0 = min(x0, x - r), min(y0, y - r), min(z0, z - r)
            x1, y1, z1 = max(x1, x + r), max(y1, y + r), max(z1, z + r)
        box = boxes[first_leaf + start // step]
        box[0], box[1], box[2], box[3], box[4], box[5] = x0, y0, z0, x1, y1, z1
    for node in range(first_leaf - 1, 0, -1):
        for axis in range(3):
            boxes[node, axis] = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
            boxes[node, axis + 3] = max(boxes[2 * node, axis + 3], boxes[2 * node + 1, axis + 3])


@inlined
def packet(points: np.ndarray, start: int, stop: int, scratch: Any) -> tuple[Any, Any, Any]:
    """x, y and z of sixteen points from `start`, repeating the last one before `stop`. Needs 3 rows."""
    for lane in range(WIDTH):
        i = min(start + lane, stop - 1)
        scratch[lane], scratch[WIDTH + lane], scratch[2 * WIDTH + lane] = points[i, 0], points[i, 1], points[i, 2]
    return load(scratch, 0), load(scratch, WIDTH), load(scratch, 2 * WIDTH)


@inlined
def box_gap(boxes: np.ndarray, node: int, x: Any, y: Any, z: Any) -> Any:
    """The squared distance from each lane's point to a box."""
    dx = most(most(boxes[node, 0] - x, x - boxes[node, 3]), 0)
    dy = most(most(boxes[node, 1] - y, y - boxes[node, 4]), 0)
    dz = most(most(boxes[node, 2] - z, z - boxes[node, 5]), 0)
    return dx * dx + dy * dy + dz * dz


@inlined
def next_near_leaf(boxes: np.ndarray, stack: Any, x: Any, y: Any, z: Any, bound: Any) -> int:
    """The first item of the next leaf nearer than `bound` (squared) to some lane, nearest first; or -1.

    Start a walk with `stack[0] = stack[1] = 1`: the depth, then the root.
    """
    first_leaf = len(boxes) // 2
    while stack[0] > 0:
        node = np.int64(stack[stack[0]])
        stack[0] -= 1
        if not less(box_gap(boxes, node, x, y, z), bound):
            continue
        while 0 < node < first_leaf:
            left, right = box_gap(boxes, 2 * node, x, y, z), box_gap(boxes, 2 * node + 1, x, y, z)
            go_left, go_right = less(left, bound), less(right, bound)
            if go_left and go_right:
                node = 2 * node + (total(if_less(left, right, -1, if_less(right, left, 1, 0))) > 0)
                stack[0] += 1
                stack[stack[0]] = node ^ 1
            else:
                node = 2 * node + (go_left == 0) if go_left or go_right else 0
        if node:
            return (node - first_leaf) * WIDTH
    return -1


@inlined
def next_holding_leaf(boxes: np.ndarray, node: int, x: Any, y: Any, z: Any) -> int:
    """The node of the first leaf after leaf `node` that holds some lane's point; 0 at the end.

    Start with node 0. Leaves come in their stored order whatever the packet, so sums do too.
    """
    first_leaf = len(boxes) // 2
    descend = node == 0
    node = max(node, 1)
    while True:
        if not descend:
            while node & 1:
                node >>= 1
            if node == 0:
                return 0
            node += 1
        descend = less(box_gap(boxes, node, x, y, z), 1e-30) != 0
        if descend:
            if node >= first_leaf:
                return node
            node *= 2
