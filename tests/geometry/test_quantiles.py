"""The quick quantiles and distinct values, against NumPy's."""

import subprocess
import sys

import numpy as np
import pytest
from synthetic import sphere

from surfrec.geometry.quantiles import medians, quantile
from surfrec.geometry.sort import distinct


@pytest.mark.parametrize("count", [1, 2, 20, 101])
def test_they_are_numpy_s(count):
    rows = np.random.default_rng(count).random((5, count), np.float32)
    for share in (0, 0.05, 0.5, 0.9, 0.995):
        assert quantile(rows[0], share) == np.quantile(rows[0], share + 1e-9, method="inverted_cdf")
    np.testing.assert_array_equal(medians(rows), np.median(rows, axis=1))
    np.testing.assert_array_equal(distinct(np.int32(9 * rows)), np.unique(np.int32(9 * rows)), strict=True)


def test_a_plain_fit_does_without_numpy_s_masked_arrays(tmp_path):
    np.save(tmp_path / "ball.npy", sphere(4000) * np.random.default_rng(0).normal(1, 0.005, (4000, 1)))
    code = "import sys, surfrec; surfrec.fit('ball.npy').mesh(); sys.exit('numpy.ma' in sys.modules)"
    codes = [
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode for _ in range(2)
    ]
    assert codes[-1] == 0  # the first run may have had to import numba
