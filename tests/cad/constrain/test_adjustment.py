import numpy as np
import pytest

from surfrec.cad.constrain.adjustment import Adjustment, Estimate


def numbers(values, errors, allowance=9.0):
    """An adjustment of single numbers."""
    pairs = zip(values, errors, strict=True)
    return Adjustment([Estimate.of(np.array([a]), np.array([[b]]), allowance) for a, b in pairs], 1e-6)


def test_equal_items_take_their_weighted_mean():
    values, errors = np.array([1.0, 1.1, 0.8]), np.array([0.1, 0.05, 0.2])
    adjustment = numbers(values, errors)
    assert all(adjustment.offer(pair, np.subtract) for pair in [(0, 1), (1, 2), (2, 0)])
    assert adjustment.exact() == pytest.approx(np.average(values, weights=errors**-2), abs=1e-9)
    assert adjustment.variances([2], np.positive).sum() == pytest.approx(1 / np.sum(errors**-2))


def test_what_the_data_denies_is_refused():
    assert not numbers([1.0, 1.5], [0.01, 0.01]).offer((0, 1), np.subtract)


def test_equalities_that_nearly_repeat_each_other_move_nothing_far():
    adjustment = Adjustment([Estimate.of(np.zeros(2), 1e-4 * np.eye(2), 9.0)] * 2, 1e-6)
    assert adjustment.offer((0, 1), lambda p, q: np.array([p[0] - q[0] - 1e-4]))
    adjustment.offer((0, 1), lambda p, q: np.array([p[0] - q[0] - 1.01e-4 + 1e-4 * p[1]]))
    values = adjustment.exact()
    assert values[0, 0] - values[1, 0] == pytest.approx(1e-4, abs=1e-6) and abs(values).max() < 3e-4


def test_small_steps_cannot_add_up_beyond_an_allowance():
    adjustment = numbers([0.0, 2.5, 5.0], [1.0, 1.0, 1e-3])
    assert adjustment.offer((0, 1), np.subtract) and not adjustment.offer((1, 2), np.subtract)
    assert adjustment.exact().ravel() == pytest.approx([1.25, 1.25, 5])
    assert adjustment.offer((1, 2), np.subtract, leniency=4)


def test_a_contradiction_is_refused_however_lenient():
    adjustment = numbers([1.0, 1.1], [1.0, 1.0])
    assert adjustment.offer((0, 1), np.subtract)
    assert not adjustment.offer((0, 1), lambda p, q: p - q - 0.01, np.inf)


def test_a_curved_equality_holds_to_rounding():
    adjustment = numbers([0.62, 0.83], [0.1, 0.1])
    assert adjustment.offer((0, 1), lambda p, q: p * p + q * q - 1)
    assert np.linalg.norm(adjustment.exact()) == pytest.approx(1, abs=1e-14)
