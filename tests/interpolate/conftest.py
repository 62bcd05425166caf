import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def wave():
    """A smooth function in any dimension."""
    return lambda x: np.sin(3 * x[:, 0]) * np.cos(2 * x.sum(axis=1))


@pytest.fixture
def differences():
    """The gradient of a function by central differences."""

    def gradient(function, x, step=1e-6):
        shifts = step * np.eye(x.shape[1])
        return np.stack([(function(x + shift) - function(x - shift)) / (2 * step) for shift in shifts], -1)

    return gradient
