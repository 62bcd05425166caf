"""Generated terrain with a known answer."""

import numpy as np

import surfrec


def hills(plan):
    return 0.1 * np.sin(6 * plan[:, 0]) * np.cos(5 * plan[:, 1])


def lifted(plan):
    return np.c_[plan, hills(plan)]


def scattered(count, seed=0, noise=0.0):
    """Random points over the unit square."""
    rng = np.random.default_rng(seed)
    points = lifted(rng.random((count, 2)))
    points[:, 2] += rng.normal(0, noise, count)
    return points


def fit(points, **options):
    return surfrec.fit(points, surface="height", **options)


def true_error(surface, stretch=1):
    """The sheet's RMS height above the hills, away from the edge. Heights were multiplied by `stretch`."""
    points = lifted(np.mgrid[0.1:0.9:25j, 0.1:0.9:25j].reshape(2, -1).T)
    below, above = (surface((points + np.array([0, 0, z])) * [1, 1, stretch]) for z in (0, 1))
    return float(np.sqrt(np.mean((below / (above - below)) ** 2)))
