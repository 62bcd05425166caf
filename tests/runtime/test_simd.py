"""The operations on lanes that are more than one instruction, against NumPy."""

import numpy as np
import pytest

from surfrec._runtime.jit import across, machine, memory, native
from surfrec._runtime.jit.kinds import flatten
from surfrec._runtime.jit.translation import translate
from surfrec._runtime.simd import append, buffer, gather, load, load_some, rough_order, store, totals, where


@pytest.fixture(params=[(), ("avx512f",), ("avx512f", "avx2")], ids=["as it is", "no AVX-512", "no AVX2"])
def run(request, monkeypatch):
    """Compiles and calls a loop, with the code for a processor that lacks some features."""
    real = memory.has_feature
    for module in (memory, across):
        monkeypatch.setattr(
            module, "has_feature", lambda context, name: name not in request.param and real(context, name)
        )

    def run(loop, *arrays):
        kinds, result = flatten(arrays, [], []), machine.Result()
        assert machine.link(translate(loop, kinds, request.node.name), kinds)(result, result, *arrays) == 0

    return run


def test_append_packs_the_chosen_lanes(run):
    def pack(values, masks, out):
        for row in range(len(masks)):
            append(out, 16 * row, load(values, 0), masks[row])

    masks = np.r_[0, 65535, np.random.default_rng(0).integers(65536, size=200)]
    run(pack, np.arange(16, dtype=np.float32), masks, out := np.zeros((len(masks), 16), np.float32))
    for mask, packed in zip(masks, out, strict=True):
        chosen = [lane for lane in range(16) if mask >> lane & 1]
        assert packed[: len(chosen)].tolist() == chosen


def test_lists_are_sorted_unless_they_are_said_to_be_unsure(run):
    def order(lists, counts, out, unsure):
        places = buffer(32, np.int32)
        for batch in range(len(lists)):
            unsure[batch] = rough_order(lists, batch * 16 * 40, 40, load(counts, 16 * batch), places)
            for row in range(32):
                store(out, (32 * batch + row) * 16, load(places, 16 * row))

    rng = np.random.default_rng(0)
    lists, counts = rng.random((40, 16, 40), np.float32), rng.integers(0, 33, (40, 16), np.int32)
    lists[:, 3, 1], lists[:, 12, 0] = lists[:, 3, 0], np.nextafter(lists[:, 12, 1], 2)
    run(order, lists, counts, out := np.zeros((40, 16, 32), np.int32), bits := np.zeros(40, np.int64))
    unsure = (bits[:, None] >> np.arange(16) & 1).astype(bool)
    assert (
        unsure[:, 3].tolist() == (counts[:, 3] > 1).tolist() and np.delete(unsure, [3, 12], 1).mean() < 0.02
    )
    for numbers, count, places in zip(lists[~unsure], counts[~unsure], out[~unsure], strict=True):
        assert places[:count].tolist() == np.argsort(numbers[:count]).tolist()


@native
def _several(table, indices, count, bits, out):
    rows = buffer(16, np.float32)
    for row in range(16):
        store(rows, 16 * row, load(table, 16 * row))
    store(out, 0, totals(rows, 0))
    store(out, 16, where(bits, load(table, 0), -1))
    store(out, 32, gather(table, indices, 2, 1, count))
    store(out, 48, gather(table, indices, 2, 3, count))
    store(out, 64, load_some(indices, 2, count))


@pytest.mark.parametrize("count", [1, 7, 16, 20])
def test_sums_choices_and_short_gathers(count):
    rng, lanes = np.random.default_rng(count), np.arange(16)
    table, indices = rng.random(256, np.float32), rng.integers(0, 256, 64, np.int32)
    _several(table, indices, count, bits := int(rng.integers(1 << 20)), out := np.zeros((5, 16), np.float32))
    used = lanes * (lanes < count)
    np.testing.assert_allclose(out[0], table.reshape(16, 16).sum(axis=1), rtol=1e-6)
    np.testing.assert_array_equal(out[1], np.where(bits >> lanes & 1, table[:16], -1))
    np.testing.assert_array_equal(out[2:4], table[indices[[2 + used, 2 + 3 * used]]])
    np.testing.assert_array_equal(out[4].view(np.int32), indices[2 + used])
