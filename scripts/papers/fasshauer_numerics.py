"""Tables 6 to 9 of Fasshauer, "Meshfree Methods", and the convergence of chapter 9's methods."""

from fractions import Fraction

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from papers.problems import grid, rms
from papers.report import rates, table
from surfrec.interpolate import ApproximateMovingLeastSquares, Collocation, Galerkin
from surfrec.interpolate._fast.cardinal import cardinal_factor
from surfrec.kernels import get_kernel

PRECONDITIONED = {
    ("thin_plate_spline", 289): (4.005e6, 1.464e3, 5.721e0),
    ("thin_plate_spline", 1089): (2.753e8, 6.359e5, 1.818e2),
    ("thin_plate_spline", 4225): (2.605e9, 2.381e6, 1.040e6),
    ("multiquadric", 289): (1.506e8, 3.185e3, 2.639e2),
    ("multiquadric", 1089): (2.154e9, 8.125e5, 5.234e4),
    ("multiquadric", 4225): (3.734e10, 1.390e7, 4.071e4),
}
BY_SPACING = {
    8: (3.5158e3, 1.8930e4, 7.5838e3),
    16: (3.8938e4, 2.6514e5, 1.1086e5),
    32: (5.1363e5, 4.0007e6, 1.6864e6),
    64: (7.6183e6, 6.2029e7, 2.6264e7),
}
BY_SCALE = {
    0.001: (2.4349e8, 8.4635e8, 5.4938e2),
    0.01: (2.4364e6, 8.4640e6, 5.4938e2),
    0.1: (2.5179e4, 8.5134e4, 5.4938e2),
    1: (3.6458e2, 1.3660e3, 5.4938e2),
    10: (1.8742e6, 1.2609e3, 5.4938e2),
    100: (1.1520e11, 1.1396e5, 5.4938e2),
    1000: (3.4590e15, 1.1386e7, 5.4938e2),
}
GENERATING = {
    1: ("1", "3/2, -1", "15/8, -5/2, 1/2"),
    2: ("1", "2, -1", "3, -3, 1/2"),
    3: ("1", "5/2, -1", "35/8, -7/2, 1/2"),
}


def _condition(symmetric: np.ndarray) -> float:
    sizes = abs(np.linalg.eigvalsh(symmetric))
    return float(sizes.max() / sizes.min())


def _bordered(matrix: np.ndarray, linear: np.ndarray) -> np.ndarray:
    return np.block([[matrix, linear], [linear.T, np.zeros((3, 3))]])


def preconditioned(name: str, count: int) -> list[float]:
    """Plain; with local cardinal functions; with special points too; and with surfrec's preconditioner."""
    sites, kernel = np.random.default_rng(0).random((count, 2)), get_kernel(name)
    epsilon = 1 if kernel.scale_free else count**0.5
    matrix, linear, tree = kernel(epsilon * cdist(sites, sites)), np.c_[np.ones(count), sites], cKDTree(sites)
    found = [_condition(_bordered(matrix, linear))]
    for special in ([], tree.query(grid(3))[1]):
        cardinals = np.empty((count, count))
        for row, near in enumerate(tree.query(sites, 50 - len(special))[1]):
            own = np.r_[near, np.setdiff1d(special, near)].astype(int)
            weights = np.linalg.solve(
                _bordered(matrix[np.ix_(own, own)], linear[own]), np.eye(len(own) + 3)[0]
            )
            cardinals[row] = weights[:-3] @ matrix[own] + linear @ weights[-3:]
        found.append(float(np.linalg.cond(cardinals)))
    factor = cardinal_factor(sites, lambda r: kernel(epsilon * r), 1, np.zeros(count), 30)
    factor = factor[np.flatnonzero(abs(factor).sum(axis=1))]
    return [*found, _condition(factor @ (factor @ matrix).T)]


def bases(sites: np.ndarray) -> list[float]:
    """The condition of a thin-plate spline's standard, reproducing and homogeneous matrices on a grid."""
    matrix, linear = get_kernel("thin_plate_spline")(cdist(sites, sites)), np.c_[np.ones(len(sites)), sites]
    side = round(len(sites) ** 0.5)
    corners = [0, side - 1, len(sites) - side]
    cardinal = linear @ np.linalg.inv(linear[corners])
    projector = np.eye(len(sites))
    projector[:, corners] -= cardinal
    homogeneous, others = projector @ matrix @ projector.T, np.delete(np.arange(len(sites)), corners)
    matrices = (
        _bordered(matrix, linear),
        homogeneous + cardinal @ cardinal.T,
        homogeneous[np.ix_(others, others)],
    )
    return [_condition(one) for one in matrices]


def generating(dimension: int, order: int) -> str:
    """The polynomial's coefficients, read off the response to one site."""
    sites, r = grid(2, dimension), np.linspace(0, 1, order // 2)
    response = ApproximateMovingLeastSquares(sites, ~sites.any(axis=1), order=order, saturation=1)
    values = response(r[:, None] * np.eye(dimension)[0]) * np.pi ** (dimension / 2) * np.exp(r**2)
    terms = np.linalg.solve(np.vander(r**2, increasing=True), values)
    return ", ".join(str(Fraction(term).limit_denominator(1000)) for term in terms)


def _beside(ours: list[float], printed: tuple[float, ...], digits: int = 4) -> list[str]:
    return [f"{a:.{digits}e} ({b:.{digits}e})" for a, b in zip(ours, printed, strict=False)]


def _with_rates(title: str, first: str, steps: list, columns: dict[str, list[float]]) -> str:
    cells = [
        [
            f"{error:.1e}" + f" ({rate})" * bool(rate)
            for error, rate in zip(errors, rates(errors, 1), strict=True)
        ]
        for errors in columns.values()
    ]
    return table(title, [first, *columns], zip(steps, *cells, strict=True))


def tables() -> str:
    """Tables 6 to 9, with the printed values in brackets."""
    found = {key: preconditioned(*key) for key in PRECONDITIONED}
    first = [
        [f"`{name}`", count, *_beside(own := found[name, count], printed, 1), f"{own[3]:.2f}"]
        for (name, count), printed in PRECONDITIONED.items()
    ]
    header, sides = ["Standard", "Reproducing kernel", "Homogeneous"], [17, 33, 65, 129, 257]

    def bump(points: np.ndarray) -> np.ndarray:
        return np.exp(-100 * ((points - 0.5) ** 2).sum(axis=1))

    points = np.random.default_rng(0).random((2000, 2))
    errors = {
        f"Order {order}": [
            abs(
                ApproximateMovingLeastSquares(grid(side), bump(grid(side)), order=order)(points)
                - bump(points)
            ).max()
            for side in sides
        ]
        for order in (2, 4, 6)
    }
    functions = [
        [
            dimension,
            *(
                f"{generating(dimension, order)} ({text})"
                for order, text in zip((2, 4, 6), printed, strict=True)
            ),
        ]
        for dimension, printed in GENERATING.items()
    ]
    return "\n".join(
        [
            table(
                "Table 6: preconditioning",
                ["Kernel", "Sites", "Plain", "Local", "Local and special", "surfrec's"],
                first,
            ),
            table(
                "Table 7: change of basis, by spacing",
                ["Spacing", *header],
                ([f"1/{n}", *_beside(bases(grid(n + 1)), row)] for n, row in BY_SPACING.items()),
            ),
            table(
                "Table 8: change of basis, by scale",
                ["Scale", *header],
                ([a, *_beside(bases(a * grid(5)), row)] for a, row in BY_SCALE.items()),
            ),
            table("Table 9: generating functions", ["Dimension", "Order 2", "Order 4", "Order 6"], functions),
            _with_rates("Approximate moving least squares: largest error (rate)", "Side", sides, errors),
        ]
    )


def _exact(points: np.ndarray) -> np.ndarray:
    return np.sin(3 * points[:, 0]) * np.exp(points[:, 1])


def poisson_error(side: int, *, neumann: bool = False, **options: object) -> tuple[float, float]:
    """On the unit square, and the matrix's fill. With `neumann`, the slope is given on the side x = 1."""
    nodes, points = grid(side), qmc.Halton(2, scramble=False).random(2000)
    edge = (nodes % 1 == 0).any(axis=1)
    free = neumann & (nodes[:, 0] == 1) & (nodes[:, 1] % 1 > 0)
    if neumann:
        options["neumann"] = (
            nodes[free],
            np.tile([1, 0], (free.sum(), 1)),
            3 * np.cos(3) * np.exp(nodes[free, 1]),
        )
    inside, fixed = nodes[~edge], nodes[edge & ~free]
    solution = Collocation(inside, -8 * _exact(inside), fixed, _exact(fixed), **options)
    return rms(solution(points) - _exact(points)), solution.fill


def helmholtz_error(sides: list[int], epsilons: list[float], sweeps: int = 1) -> float:
    """For u = cos(pi x) cos(pi y) on the unit square, by Gauss's rule in each cell of the finest grid."""
    places, shares = np.polynomial.legendre.leggauss(4)
    places, shares = (np.arange(32)[:, None] + (places + 1) / 2).ravel() / 32, np.tile(shares, 32) / 64
    nodes = np.stack(np.meshgrid(places, places), axis=-1).reshape(-1, 2)
    exact, weights = np.cos(np.pi * nodes).prod(axis=1), np.outer(shares, shares).ravel()
    centers = [grid(side) for side in sides]
    solution = Galerkin(
        nodes, weights, (1 + 2 * np.pi**2) * exact, centers=centers, epsilon=epsilons, sweeps=sweeps
    )
    return float(np.sqrt(weights @ (solution(nodes) - exact) ** 2))


def equations() -> str:
    """Root mean square errors, with the rates in brackets."""
    sides, variants = [9, 17, 33, 65], {"Kansa": {"method": "kansa"}, "Hermite": {"method": "hermite"}}
    variants |= {f"{name}, Neumann": options | {"neumann": True} for name, options in variants.items()}
    poisson = {
        name: [poisson_error(side, **options)[0] for side in sides] for name, options in variants.items()
    }
    sparse = {"method": "hermite", "kernel": "wendland_c6"}
    layered = [poisson_error(side, levels=level + 2, **sparse) for level, side in enumerate(sides)]
    grids, shapes = [5, 9, 17, 33], [1.2 * 2**level for level in range(4)]
    helmholtz = {"One level, fixed support": [helmholtz_error([side], [1.2]) for side in grids]}
    for sweeps in (1, 20):
        helmholtz[f"Multilevel, {sweeps} sweep{'s' * (sweeps > 1)}"] = [
            helmholtz_error(grids[:n], shapes[:n], sweeps) for n in range(1, 5)
        ]
    errors = [error for error, _ in layered]
    rows = zip(
        sides,
        range(2, 6),
        (f"{e:.1e}" for e in errors),
        rates(errors, 1),
        (f"{fill:.0%}" for _, fill in layered),
        strict=True,
    )
    return "\n".join(
        [
            _with_rates("Collocation", "Side", sides, poisson),
            table("Multilevel collocation", ["Side", "Levels", "Error", "Rate", "Non-zero"], rows),
            _with_rates("Galerkin's method", "Side", grids, helmholtz),
        ]
    )
