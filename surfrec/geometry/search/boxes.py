"""A tree of bounding boxes over points, balls or triangles, split along their Morton keys.

Queries walk it in packets of sixteen, one to a lane, so they are fastest in a coherent order.
"""

from typing import Any, NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.simd import WIDTH, buffer, if_less, least, less, load, most, total
from surfrec._runtime.threads import in_ranges, parallel_map
from surfrec.geometry.order import sorted_keys

NO_RADII = np.empty(0, np.float32)
NO_FACES = np.empty((0, 3), np.int32)
# Rows of a buffer for a walk's stack: two numbers for each of up to 63 splits by key and 31 among equal keys.
STACK_ROWS = 16
_BRANCH = 1 << 17  # the most items that one thread splits


class BoxTree(NamedTuple):
    """Nodes in depth-first order: the root is 0, and a node's first child follows it.

    Attributes:
        boxes: (m, 6) float32 low and high corners.
        links: (m + 1, 2) int32. A node's first slot in `order`, and the node that follows its whole
            subtree. That is the next node for a leaf, whose slots end where that node's begin.
        order: (n,) int32 item in each slot.
    """

    boxes: np.ndarray
    links: np.ndarray
    order: np.ndarray


def box_tree(
    points: np.ndarray, *, radii: np.ndarray = NO_RADII, faces: np.ndarray = NO_FACES, leaf: int = WIDTH
) -> BoxTree:
    """The tree over (n, 3) float32 points, n > 0, with up to `leaf` items in each leaf.

    With (n,) `radii` its items are balls round the points, and with (m, 3) `faces` they are triangles.
    """
    order, keys = sorted_keys(points, np.ascontiguousarray(faces[:, 0]))
    return refitted(points, _links(keys, leaf), order, radii, faces)


def _links(keys: np.ndarray, leaf: int) -> np.ndarray:
    """`BoxTree.links` for sorted keys. The top of a large tree is split first, and then each branch apart."""

    def split(start: int, stop: int, most: int = leaf) -> np.ndarray:
        links = np.empty((2 * (stop - start), 2), np.int32)
        return links[: _split(keys[start:stop], most, links) + 1].copy()

    if len(keys) <= _BRANCH:
        return split(0, len(keys))
    firsts, following = split(0, len(keys), _BRANCH).T
    ends = np.flatnonzero(following[:-1] == np.arange(1, len(following)))
    branches, sizes = parallel_map(lambda node: split(*firsts[node : node + 2]), ends), np.ones_like(firsts)
    sizes[ends] = [len(branch) - 1 for branch in branches]
    numbers = np.append(0, np.cumsum(sizes))  # of the top's nodes in the whole tree
    links = np.empty((numbers[-1], 2), np.int32)
    links[numbers[:-1]] = np.column_stack([firsts, numbers[following]])
    for node, branch in zip(ends, branches, strict=True):
        for column, shift in enumerate((firsts[node], numbers[node])):
            links[numbers[node] : numbers[node + 1], column] = branch[:-1, column] + shift
    return links


def refitted(
    points: np.ndarray,
    links: np.ndarray,
    order: np.ndarray,
    radii: np.ndarray = NO_RADII,
    faces: np.ndarray = NO_FACES,
) -> BoxTree:
    """The tree with another tree's `links` and `order`, and boxes that fit these items tightly."""
    tree = BoxTree(np.empty((len(links) - 1, 6), np.float32), links, order)
    in_ranges(_bound_leaves, len(tree.boxes), points, radii, faces, tree, step=4096)
    _bound_branches(tree.boxes, links)
    return tree


def pruned(tree: BoxTree, numbers: np.ndarray) -> BoxTree:
    """The tree with its items' new (n,) int32 `numbers`, and without those whose number is -1."""
    links, order = tree.links.copy(), np.empty_like(tree.order)
    return BoxTree(tree.boxes, links, order[: _prune(tree.order, numbers, links, order)])


@native
def _prune(old: np.ndarray, numbers: np.ndarray, links: np.ndarray, order: np.ndarray) -> int:
    slot = count = 0
    for node in range(len(links)):
        while slot < links[node, 0]:
            order[np.uint64(count)] = number = numbers[np.uint32(old[np.uint64(slot)])]
            slot, count = slot + 1, count + (number >= 0)
        links[node, 0] = count
    return count


@native
def _split(keys: np.ndarray, leaf: int, links: np.ndarray) -> int:
    """Fill in `links`, splitting the sorted keys at their highest differing bit. Returns the node count."""
    stack = buffer(STACK_ROWS, np.int32)  # the node and the last slot of each unfinished branch
    depth, count, start, stop = 0, 0, 0, len(keys)
    while True:
        links[count, 0], links[count, 1] = start, count + 1
        count += 1
        if stop - start > leaf:
            stack[depth], stack[depth + 1] = count - 1, stop
            depth += 2
            first, last, low, high = keys[start], keys[stop - 1], start, stop - 1
            while high - low > 1:
                middle = (low + high) >> 1
                if keys[middle] ^ first < keys[middle] ^ last:
                    low = middle
                else:
                    high = middle
            stop = high if first != last else (start + stop) >> 1
            continue
        while depth and stack[depth - 1] == stop:
            depth -= 2
            links[stack[depth], 1] = count
        if depth == 0:
            links[count, 0], links[count, 1] = stop, count + 1
            return count
        start, stop = stop, stack[depth - 1]


@native
def _bound_leaves(
    start: int, stop: int, points: np.ndarray, radii: np.ndarray, faces: np.ndarray, tree: BoxTree
) -> None:
    boxes, links, order = tree
    for node in range(start, stop):
        if links[node, 1] != node + 1:
            continue
        x0 = y0 = z0 = np.float32(np.inf)
        x1 = y1 = z1 = np.float32(-np.inf)
        for slot in range(links[node, 0], links[node + 1, 0]):
            item = np.uint32(order[slot])
            r = radii[item] if len(radii) else np.float32(0)
            for corner in range(3 if len(faces) else 1):
                at = np.uint32(faces[item, corner]) if len(faces) else item
                x, y, z = points[at, 0], points[at, 1], points[at, 2]
                x0, y0, z0 = min(x0, x - r), min(y0, y - r), min(z0, z - r)
                x1, y1, z1 = max(x1, x + r), max(y1, y + r), max(z1, z + r)
        boxes[node, 0], boxes[node, 1], boxes[node, 2] = x0, y0, z0
        boxes[node, 3], boxes[node, 4], boxes[node, 5] = x1, y1, z1


@native
def _bound_branches(boxes: np.ndarray, links: np.ndarray) -> None:
    for node in range(len(boxes) - 1, -1, -1):
        if links[node, 1] != node + 1:
            right = links[node + 1, 1]
            for axis in range(3):
                boxes[node, axis] = min(boxes[node + 1, axis], boxes[right, axis])
                boxes[node, axis + 3] = max(boxes[node + 1, axis + 3], boxes[right, axis + 3])


@inlined
def packet(points: np.ndarray, start: int, stop: int, scratch: Any) -> tuple[Any, Any, Any]:
    """The x, y and z lanes of sixteen of the (n, 3) points, from `start`.

    Lanes from `stop` on repeat the last point. `scratch` is a buffer of three rows.
    """
    for lane in range(WIDTH):
        i = np.uint64(min(start + lane, stop - 1))
        for axis in range(3):
            scratch[axis * WIDTH + lane] = points[i, axis]
    return load(scratch, 0), load(scratch, WIDTH), load(scratch, 2 * WIDTH)


@inlined
def box_gap(boxes: np.ndarray, index: int, x: Any, y: Any, z: Any) -> Any:
    """The squared distance from each lane's point to a node's box."""
    node = np.uint32(index)
    dx = x - least(most(x, boxes[node, 0]), boxes[node, 3])
    dy = y - least(most(y, boxes[node, 1]), boxes[node, 4])
    dz = z - least(most(z, boxes[node, 2]), boxes[node, 5])
    return dx * dx + dy * dy + dz * dz


@inlined
def next_near_leaf(
    boxes: np.ndarray, links: np.ndarray, stack: Any, x: Any, y: Any, z: Any, bound: Any
) -> int:
    """The next leaf nearer than `bound` (squared) to some lane, nearest first; -1 at the end.

    Start a walk with `stack[0], stack[1] = 1, 0`: the depth, then the root.
    """
    while stack[0] > 0:
        node: Any = np.int64(stack[stack[0]])
        stack[0] -= 1
        if not less(box_gap(boxes, node, x, y, z), bound):
            continue
        while node >= 0 and links[node, 1] != node + 1:
            near, far = node + 1, np.int64(links[node + 1, 1])
            first, second = box_gap(boxes, near, x, y, z), box_gap(boxes, far, x, y, z)
            go_first, go_second = less(first, bound), less(second, bound)
            if go_first and go_second:
                if total(if_less(first, second, -1, if_less(second, first, 1, 0))) > 0:
                    near, far = far, near
                stack[0] += 1
                stack[stack[0]] = far
            node = near if go_first else far if go_second else -1
        if node >= 0:
            return node
    return -1


@inlined
def next_holding_leaf(boxes: np.ndarray, links: np.ndarray, node: int, x: Any, y: Any, z: Any) -> int:
    """The first leaf from `node` on that holds some lane's point; -1 at the end.

    Leaves come in their stored order whatever the packet, so a sum over them always rounds alike.
    """
    while node < len(boxes):
        if not less(box_gap(boxes, node, x, y, z), 1e-30):
            node = links[node, 1]
        elif links[node, 1] == node + 1:
            return node
        else:
            node += 1
    return -1
