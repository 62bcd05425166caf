"""Row-wise operations, against NumPy."""

import numpy as np
import pytest

from surfrec.geometry.rows import positions_in, taken


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("columns, dtype", [((), np.float32), ((3,), np.float32), ((3,), np.uint8)])
@pytest.mark.parametrize("shape", [(0,), (150_000,), (70_000, 3)])
def test_rows_are_taken_as_numpy_takes_them(index_type, columns, dtype, shape):
    rng = np.random.default_rng(0)
    table, index = (
        rng.uniform(0, 255, (5000, *columns)).astype(dtype),
        rng.integers(0, 5000, shape, index_type),
    )
    np.testing.assert_array_equal(taken(table, index[::-1]), table[index[::-1]], strict=True)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_negative_indices_count_from_the_end(index_type):
    assert taken(np.float32([1, 2, 3]), index_type([-1, 0])).tolist() == [3, 1]


def test_each_number_gets_its_last_position():
    assert positions_in(np.array([3, -1, 0, 3]), 5).tolist() == [2, -1, -1, 3, -1]
