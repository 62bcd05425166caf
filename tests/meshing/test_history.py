"""Undoing collapses."""

import numpy as np

from surfrec.meshing.history import History


def test_standing_collapses_make_the_same_mesh():
    links, rings = np.int32([[0, 1, 1], [4, 5, 2], [2, 3, 1]]), np.int32([2, 6, 7, 0])
    points = np.random.default_rng(0).random((8, 3), np.float32)
    history = History(points, [(links, np.eye(3), rings)])
    history.undo(np.array([0]))
    assert [array.tolist() for array in history.standing()] == [[[4, 5, 2]], [[0, 1, 0]], [6, 7]]
    again = History(points, [history.standing()])
    assert np.array_equal(again.points, history.points) and np.array_equal(again.roots, history.roots)
