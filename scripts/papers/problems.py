"""The test functions and point sets that the papers share."""

import numpy as np
from scipy.stats import qmc


def franke(points: np.ndarray, third_width: float = 4) -> np.ndarray:
    """Franke's function with a squared y in its second term. Fasshauer prints a `third_width` of 1."""
    x, y = 9 * points.T
    return (
        3 / 4 * np.exp(-((x - 2) ** 2) / 4 - (y - 2) ** 2 / 4)
        + 3 / 4 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) ** 2 / 10)
        + 1 / 2 * np.exp(-((x - 7) ** 2) / 4 - (y - 3) ** 2 / third_width)
        - 1 / 5 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def halton(count: int) -> np.ndarray:
    """The first 2D Halton points after the origin."""
    return qmc.Halton(2, scramble=False).random(count + 1)[1:]


def grid(side: int, dimension: int = 2) -> np.ndarray:
    """side^dimension evenly spaced points of the unit cube, x varying fastest as in VTK."""
    return np.indices([side] * dimension).reshape(dimension, -1)[::-1].T / (side - 1)


def nested_grids(levels: int, dimension: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The grid of side 2^levels + 1, and the masks of its subgrids of side 3, 5, 9 and so on."""
    points = grid(2**levels + 1, dimension)
    return points, [(points * 2**level % 1 == 0).all(axis=1) for level in range(1, levels + 1)]


def rms(errors: np.ndarray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(errors))))
