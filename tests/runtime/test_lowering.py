"""Native loops by surfrec's short pipeline, against the same loops by numba's own."""

import numpy as np
import pytest
from numba import types

from surfrec._runtime.jit import inlined, lowering, native
from surfrec._runtime.jit.loops import NativeLoop
from surfrec._runtime.simd import buffer, lanes, load, store, total


@inlined
def _scaled(value, factor=2.0, shift=0):
    return value * factor + shift


@inlined
def _member(record, index):
    return record[index]  # the members differ in type, so `index` must stay a constant


@inlined
def _rows_of_ones(rows):
    memory, ones = buffer(rows, np.float32), lanes(1)
    for row in range(rows):
        store(memory, 16 * row, ones)
    return total(load(memory, 16 * (rows - 1))) * rows


@inlined
def _either(value, other):
    if other is None:
        return value
    return value + other


def _mixture(values, out, negate):
    for i in range(len(values)):
        pair = values[i], i
        out[i] = _scaled(pair[0]) + _scaled(*pair) + _scaled(pair[0], shift=3) + _member(pair, 1)
        out[i] = _either(out[i], None) + _either(np.exp(values[i]), _rows_of_ones(3))
    return -out[0] if negate else out[0], len(values) > 2


@pytest.mark.parametrize(("plain", "negate"), [(False, False), (False, True), (True, True)])
def test_helpers_take_defaults_keywords_constants_and_none(plain, negate, monkeypatch):
    if plain:
        monkeypatch.setattr(NativeLoop, "_load", lambda loop, kinds: None)
    values, out = np.random.default_rng(0).random(9), np.zeros(9)
    expected = values * (4 + np.arange(9)) + 3 + np.arange(9) + np.exp(values) + 48
    assert native(_mixture)(values, out, negate) == (pytest.approx(expected[0] * (1 - 2 * negate)), True)
    assert out == pytest.approx(expected)


def test_a_helper_has_one_version_for_all_constants():
    def loop(value):
        return _scaled(value, 1, 2) + _scaled(value, 3, 4) + _scaled(value, 5, 6)

    before = lowering._lowered.cache_info().currsize
    lowering.lower(loop, (types.float32,))
    assert lowering._lowered.cache_info().currsize == before + 2
