"""Derivatives of kernels, beside finite differences."""

import numpy as np
import pytest

from surfrec.interpolate._linear.functionals import LAPLACIAN, SLOPE, VALUE, Functionals, applied
from surfrec.kernels import get_kernel


def differenced(function, kind, points, directions, step=2e-3):
    if kind == VALUE:
        return function(points)
    if kind == SLOPE:
        return (function(points + step * directions) - function(points - step * directions)) / (2 * step)
    ways = step * np.eye(points.shape[1])
    return (
        sum(function(points + way) - 2 * function(points) + function(points - way) for way in ways) / step**2
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    "name",
    [
        "polyharmonic:7",
        "polyharmonic:8",
        "gaussian",
        "multiquadric",
        "wendland_c6",
        "terbf_c6",
        "matern_c6",
        "cosine_transform",
    ],
)
def test_the_functionals_are_the_kernel_s_differences(name, dimension):
    kernel, (x, y, a, b) = get_kernel(name), np.random.default_rng(1).uniform(0, 0.6, (4, 5, dimension))
    y[0] = x[0]
    for left, right in np.ndindex(3, 3):
        found = applied(Functionals(left, x, a), Functionals(right, y, b), kernel, 0.7)

        def inner(points, right=right):
            return differenced(
                lambda own: kernel(0.7 * np.linalg.norm(points[:, None] - own, axis=2)), right, y, b
            )

        found = found.toarray() if kernel.compact else found
        assert found == pytest.approx(
            differenced(inner, left, x, a), abs=3e-3 * abs(found).max() + 1e-3 * (left == right == LAPLACIAN)
        )
