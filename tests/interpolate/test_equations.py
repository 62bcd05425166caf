"""Collocation, Galerkin's method and approximate moving least squares, against exact solutions."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from synthetic import sphere

import surfrec
from surfrec import SurfrecError
from surfrec.interpolate import ApproximateMovingLeastSquares, Collocation, Galerkin

POINTS = np.random.default_rng(0).random((300, 2))


def grid(side):
    return np.indices((side, side)).reshape(2, -1).T / (side - 1)


def exact(points):
    return np.sin(3 * points[:, 0]) * np.exp(points[:, 1])


def solved(side, neumann=False, scale=1.0, **options):
    nodes = grid(side)
    edge = (nodes % 1 == 0).any(axis=1)
    free = neumann & (nodes[:, 0] == 1) & (nodes[:, 1] % 1 > 0)
    if neumann:
        slopes = 3 * np.cos(3) * np.exp(nodes[free, 1]) / scale
        options["neumann"] = scale * nodes[free], np.tile([2, 0], (free.sum(), 1)), slopes
    inside, fixed = nodes[~edge], nodes[edge & ~free]
    return Collocation(scale * inside, -8 * exact(inside) / scale**2, scale * fixed, exact(fixed), **options)


@pytest.mark.parametrize("method", ["kansa", "hermite"])
@pytest.mark.parametrize("neumann", [False, True])
def test_collocation_converges(method, neumann):
    coarse, fine = (
        abs(solved(side, neumann, method=method)(POINTS) - exact(POINTS)).max() for side in (11, 21)
    )
    # A slope at the boundary costs one order.
    assert np.log2(coarse / fine) > (2.7 if neumann else 3.5) and fine < (2e-3 if neumann else 1e-4)


def test_it_does_not_depend_on_the_unit_and_has_derivatives(differences):
    unit, small = solved(15, True), solved(15, True, 1e-3)
    assert small(POINTS / 1000) == pytest.approx(unit(POINTS), abs=1e-7)
    assert small.gradient(POINTS / 1000)[:, 1] / 1000 == pytest.approx(
        differences(unit, POINTS, 1e-4)[:, 1], abs=1e-4
    )
    assert small.laplacian(grid(15)[[20, 100]] / 1000) == pytest.approx(-8e6 * exact(grid(15)[[20, 100]]))


@pytest.mark.parametrize("method", ["kansa", "hermite"])
def test_a_sparse_solve_is_the_dense_one(method, monkeypatch):
    thin = solved(21, kernel="wendland_c4", epsilon=5, method=method)
    monkeypatch.setattr("surfrec.interpolate._collocation._DENSE_FILL", 0)
    assert thin.fill < 0.2 and thin(POINTS) == pytest.approx(
        solved(21, kernel="wendland_c4", epsilon=5, method=method)(POINTS)
    )


def test_levels_converge_as_their_matrices_thin_out():
    options = {"method": "hermite", "kernel": "wendland_c6"}
    coarse, fine = (solved(2**levels * 2 + 1, levels=levels, **options) for levels in (3, 4))
    errors = [abs(one(POINTS) - exact(POINTS)).max() for one in (coarse, fine)]
    assert errors[1] < errors[0] / 3 and errors[1] < 1e-3 and fine.fill < coarse.fill


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"method": "best"}, "method"), ({"kernel": "terbf"}, "C2"), ({"levels": 2}, "compact"),
        ({"kernel": "gaussian"}, "epsilon"), ({"neumann": (POINTS, POINTS[:2], 0)}, "normal"),
        ({"neumann": (POINTS[:9], POINTS[:9], 0)}, "distinct"), ({"degree": 30}, "too few"),
    ],
)  # fmt: skip
def test_collocation_names_what_is_wrong(options, cause):
    with pytest.raises(SurfrecError, match=cause):
        Collocation(POINTS[:50], 1, POINTS[50:80], 0, **options)


def test_by_default_an_inward_corner_does_not_spoil_the_solution():
    nodes = grid(33) * 2 - 1
    nodes = nodes[(nodes <= 0).any(axis=1)]
    edge = (abs(nodes) == 1).any(axis=1) | (nodes >= 0).all(axis=1)

    def singular(points):
        turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(0.75j * np.pi)
        return (turned ** (2 / 3)).real

    x = 2 * POINTS - 1
    x = x[(x < -0.1).any(axis=1)]
    assert Collocation(nodes[~edge], 0, nodes[edge], singular(nodes[edge]))(x) == pytest.approx(
        singular(x), abs=0.02
    )


def test_the_example_on_a_scanned_ball():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "bunny_heat.py"))
    heat, inside = (
        example["solve"](surfrec.fit(sphere(3000)), 0.2),
        sphere(50) * np.linspace(0, 1, 50)[:, None],
    )
    assert heat(inside) == pytest.approx((1 - (inside**2).sum(axis=1)) / 6, abs=2e-3)


@pytest.fixture(scope="module")
def helmholtz():
    places, shares = np.polynomial.legendre.leggauss(70)
    nodes = (np.stack(np.meshgrid(places, places), axis=-1).reshape(-1, 2) + 1) / 2
    problem = (
        nodes,
        np.outer(shares, shares).ravel() / 4,
        (1 + 2 * np.pi**2) * np.cos(np.pi * nodes).prod(axis=1),
    )
    return lambda **options: Galerkin(*problem, **options)


def galerkin_error(solution):
    return abs(solution(POINTS) - np.cos(np.pi * POINTS).prod(axis=1)).max()


def test_galerkin_s_method_converges_and_so_do_its_sweeps(helmholtz):
    coarse, fine = (helmholtz(centers=grid(side), epsilon=0.7) for side in (5, 9))
    assert galerkin_error(fine) < galerkin_error(coarse) / 8
    assert abs(fine.gradient([[0.25, 0.25]]) + np.pi / 2).max() < 0.02
    levels = {"centers": [grid(5), grid(9), grid(17)], "epsilon": [1.2, 2.4, 4.8]}
    assert galerkin_error(helmholtz(sweeps=20, **levels)) < galerkin_error(helmholtz(sweeps=1, **levels)) / 2


def test_its_sparse_matrix_gives_the_dense_result(helmholtz, monkeypatch):
    thin = helmholtz(centers=grid(24), epsilon=6)
    monkeypatch.setattr("surfrec.interpolate._linear.basis.SPARSE_FILL", 0)
    assert thin._bases[0].sparse and thin(POINTS) == pytest.approx(
        helmholtz(centers=grid(24), epsilon=6)(POINTS)
    )


@pytest.mark.parametrize("order", [2, 4, 6])
def test_approximate_moving_least_squares_has_its_order(order, differences):
    x = 0.4 + POINTS / 5
    options = {"order": order, "saturation": 4}  # which puts the floor under the errors
    fits = [ApproximateMovingLeastSquares(grid(side), exact(grid(side)), **options) for side in (33, 65)]
    coarse, fine = (abs(fitted(x) - exact(x)).max() for fitted in fits)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)
    assert fits[0].gradient(x)[:, 1] == pytest.approx(differences(fits[0], x, 1e-5)[:, 1], abs=1e-7)
    with pytest.raises(SurfrecError, match="square grid"):
        ApproximateMovingLeastSquares(POINTS, POINTS[:, 0])
