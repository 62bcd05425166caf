"""The tree over moving triangles, against plain NumPy."""

import numpy as np
import pytest

from surfrec.geometry.search.moving_boxes import LEAF, build, label_nodes


def scattered(count, values):
    rng = np.random.default_rng(0)
    points = rng.integers(-values, values + 1, (count, 3)).astype(float)
    return points, np.arange(count, dtype=np.int32).repeat(3).reshape(-1, 3)


@pytest.mark.parametrize(("count", "values"), [(1, 9), (5, 9), (999, 0), (999, 2), (70_001, 10_000)])
def test_nodes_are_tight_and_their_halves_apart(count, values):
    points, faces = scattered(count, values)
    tree = build(points, faces)
    assert np.array_equal(np.sort(tree.order), np.arange(count))
    assert np.array_equal(tree.faces, faces[tree.order])
    leaves = len(tree.boxes) // 2
    for level in range(leaves.bit_length()):
        starts = np.arange(0, count, leaves * LEAF >> level)
        plain = [extreme.reduceat(points[tree.order], starts) for extreme in (np.minimum, np.maximum)]
        assert np.array_equal(tree.boxes[1 << level :][: len(starts)], np.hstack(plain))
    assert (tree.boxes[2::2, 3:] <= tree.boxes[3::2, :3]).any(1).all()


def test_a_node_has_the_label_that_all_its_faces_share():
    points, faces = scattered(256, 100)
    tree, sides = build(points, faces), np.int32(points[:, 0] > 30)
    labels = np.empty(len(tree.boxes), np.int32)
    label_nodes(tree.faces, sides, labels)
    for level in range(7):
        groups = sides[tree.order].reshape(1 << level, -1)
        assert np.array_equal(
            labels[1 << level : 2 << level], np.where(np.ptp(groups, axis=1), -1, groups[:, 0])
        )
