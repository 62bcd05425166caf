"""The compiled patches and their kernels, beside plain NumPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from surfrec.geometry import blend
from surfrec.interpolate._partition.cells import sorted_samples
from surfrec.interpolate._partition.local_kernel import local_kernel
from surfrec.interpolate._partition.patches import _GAIN, PatchFitter
from surfrec.kernels import get_kernel, kernel_names

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", [*kernel_names(compact=True, dimension=2), "gaussian", "matern"])
@pytest.mark.parametrize(("epsilon", "tail"), [(0.4, True), (1.2, False)])
def test_compiled_layer_agrees_with_plain_numpy(rng, name, epsilon, tail):
    kernel, x = get_kernel(name, 2), 1.4 * rng.random((300, 2)) - 0.2
    samples = sorted_samples(rng.random((150, 2)), rng.random((150, 2)))
    fitter = PatchFitter(kernel, epsilon, 12, 0.01, tail)
    layer = fitter.fit(samples)

    def local(a, b):
        return kernel(epsilon * cdist(a, b)) / kernel(0.0) + tail * (1 + a @ b.T)

    total, weights = np.zeros((300, 2)), np.zeros((300, 1))
    for rows, radius in zip(layer.members, layer.radii, strict=True):
        y, at = ((points - samples.sites[rows[0]]) / radius for points in (samples.sites[rows], x))
        mean = tail * samples.values[rows].mean(axis=0)
        solved = np.linalg.solve(
            local(y, y) + 0.01 * fitter._roughness * np.eye(12), samples.values[rows] - mean
        )
        weight = _GAIN * blend.weight(np.square(at).sum(axis=1, keepdims=True))
        total, weights = total + weight * (local(at, y) @ solved + mean), weights + weight
    found = layer.blended(x, local_kernel(kernel, epsilon), False)[:, :-1, 0]
    assert found == pytest.approx(total / blend.faded(weights), abs=1e-8)


@pytest.mark.parametrize("name", kernel_names(compact=True))
def test_polynomials_stand_for_the_kernel_at_any_epsilon(name):
    kernel, t = get_kernel(name, 1), np.linspace(-1, 0.999, 99)
    for epsilon in np.geomspace(0.003, 3, 10):
        local = local_kernel(kernel, epsilon)
        r = epsilon * local.extent * ((t + 1) / 2) ** (1 + local.rooted)
        value, slope = (kernel(0.0) * np.polyval(terms[::-1], t) for terms in (local.value, local.slope))
        assert value == pytest.approx(kernel(r), abs=1e-12)
        assert slope / epsilon == pytest.approx(kernel.derivative(r), abs=1e-8)
