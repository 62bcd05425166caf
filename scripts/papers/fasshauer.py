"""Tables 1 to 5 of Fasshauer, "Meshfree Methods": Wendland's C2 function on grids of side 3 to 129."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import cKDTree

from papers.problems import franke, grid, nested_grids, rms
from papers.report import rates, table
from surfrec.interpolate import RBF, MovingLeastSquares, Multistep

SIDES = (3, 5, 9, 17, 33, 65, 129)
EPSILONS = 0.7 * 2.0 ** np.arange(7)
# The text gives Tables 4 and 5 the supports above, but their printed errors fit these.
MOVING_EPSILONS = 2.0 ** np.arange(7)
POINTS = grid(200)

# As printed, misprints included.
NONZERO = (100, 57.8, 23.2, 7.47, 2.13, 0.06, 0.01)
STATIONARY = (2.367490e-1, 6.572754e-2, 1.740723e-2, 2.362950e-3, 2.060493e-3, 2.012010e-3, 2.007631e-3)
UNIT_SUPPORT = (2.407250e-1, 7.101748e-2, 1.833534e-2, 1.392914e-3, 3.050789e-4, 9.314516e-6)
MULTILEVEL = (2.367490e-1, 6.665899e-2, 2.087575e-2, 1.090837e-4, 1.497227e-4, 5.313053e-5, 1.112638e-5)
MOVING = (
    (2.737339e-1, 1.100713e-1, 5.393041e-2, 1.507797e-2, 4.124059e-3, 1.061904e-3, 2.628645e-4),
    (2.749670e-1, 1.033060e-1, 5.242492e-2, 1.502361e-2, 4.111092e-3, 1.047348e-3, 2.628645e-4),
)
MULTILEVEL_MOVING = (
    (2.737339e-1, 1.076424e-1, 3.909725e-2, 7.327282e-3, 9.545860e-4, 1.424136e-4, 3.946680e-5),
    (2.749670e-1, 1.013114e-1, 4.308322e-2, 8.549613e-3, 8.937409e-4, 9.896052e-5, 1.361339e-5),
)
RATES = {
    STATIONARY: (1.849, 1.917, 2.881, 0.198, 0.034, 0.003),
    UNIT_SUPPORT: (1.761, 1.954, 3.718, 2.191, 5.034),
    MULTILEVEL: (1.828, 1.675, 4.258, 2.865, 1.495, 2.256),
    MOVING[0]: (1.314, 1.029, 1.839, 1.870, 1.957, 2.014),
    MOVING[1]: (1.412, 0.979, 1.803, 1.870, 1.973, 1.994),
    MULTILEVEL_MOVING[0]: (1.347, 1.461, 2.416, 2.940, 2.745, 1.851),
    MULTILEVEL_MOVING[1]: (1.440, 1.234, 2.333, 3.258, 3.175, 2.872),
}

Function = Callable[[np.ndarray], np.ndarray]


def _plain(points: np.ndarray) -> np.ndarray:
    return franke(points, third_width=1)


def _mollified(points: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 15 * np.exp(-1 / (1 - 4 * (points - 0.5) ** 2)).prod(axis=1) * _plain(points)


def _single(function: Function, method: type, epsilons: np.ndarray, degree: int) -> list[float]:
    fits = (
        method(grid(side), function(grid(side)), kernel="wendland", epsilon=epsilon, degree=degree)
        for side, epsilon in zip(SIDES, epsilons, strict=False)
    )
    return [rms(fitted(POINTS) - function(POINTS)) for fitted in fits]


def _multilevel(function: Function, method: type, epsilons: np.ndarray, degree: int) -> list[float]:
    sites, subsets = nested_grids(len(SIDES), 2)
    fitted = Multistep(
        sites,
        function(sites),
        subsets=subsets,
        epsilon=epsilons,
        method=method,
        kernel="wendland",
        degree=degree,
    )
    return [rms(fitted(POINTS, level=level + 1) - function(POINTS)) for level in range(fitted.levels)]


def _columns(errors: list[float], printed: tuple[float, ...]) -> list[Sequence[object]]:
    printed_rates = ["", *(f"{rate:.3f}" for rate in RATES[printed])]
    return [[f"{e:.2e}" for e in errors], [f"{e:.2e}" for e in printed], rates(errors), printed_rates]


def _table(title: str, header: list[str], columns: list[Sequence[object]]) -> str:
    return table(f"Fasshauer, Table {title}", ["Side", *header], zip(SIDES, *columns, strict=False))


def tables() -> str:
    """Error, rate and sparsity of the five experiments."""
    trees = [cKDTree(grid(side)) for side in SIDES]
    shares = [tree.count_neighbors(tree, 1 / e) / tree.n**2 for tree, e in zip(trees, EPSILONS, strict=True)]
    sparsity: list[Sequence[object]] = [[f"{100 * share:.3g}" for share in shares], NONZERO]
    header, fill = ["RMS error", "printed", "Rate", "printed"], ["Non-zero (%)", "printed"]
    pair = ["Shepard", *header[1:], "Linear", *header[1:]]
    stationary = _columns(_single(_plain, RBF, EPSILONS, -1), STATIONARY)
    multilevel = _columns(_multilevel(_plain, RBF, EPSILONS, -1), MULTILEVEL)
    moving, layered = [], []
    for degree in (0, 1):
        moving += _columns(_single(_mollified, MovingLeastSquares, MOVING_EPSILONS, degree), MOVING[degree])
        layered += _columns(
            _multilevel(_mollified, MovingLeastSquares, MOVING_EPSILONS, degree), MULTILEVEL_MOVING[degree]
        )
    parts = [
        _table("1: support in step with the grid", header + fill, stationary + sparsity),
        _table("2: unit support", header, _columns(_single(_plain, RBF, np.ones(6), -1), UNIT_SUPPORT)),
        _table("3: multilevel interpolation", header + fill, multilevel + sparsity),
        _table("4: moving least squares", pair, moving),
        _table("5: multilevel moving least squares", pair, layered),
    ]
    return "\n".join(parts)
