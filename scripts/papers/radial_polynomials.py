"""Table 2 of the paper on H_n: the L2 distance from a flat kernel to three polynomial spaces."""

import numpy as np
from numpy.polynomial import legendre

from papers.report import table
from surfrec.interpolate import RadialPolynomial
from surfrec.kernels import get_kernel

ORDERS = range(2, 8)
PRINTED = {
    ("gaussian", "H_n"): (4.28e-4, 1.32e-5, 3.26e-7, 6.71e-9, 1.19e-10, 2.01e-12),
    ("gaussian", "P_2n-1"): (1.06e-2, 4.20e-4, 1.25e-5, 3.00e-7, 6.02e-9, 1.04e-10),
    ("gaussian", "P_2n"): (4.20e-4, 1.25e-5, 3.00e-7, 6.01e-9, 1.04e-10, 2.00e-12),
    ("inverse_multiquadric", "H_n"): (5.18e-4, 4.57e-5, 4.12e-6, 3.79e-7, 3.54e-8, 3.33e-9),
    ("inverse_multiquadric", "P_2n-1"): (6.21e-3, 5.06e-4, 4.31e-5, 3.78e-6, 3.38e-7, 3.08e-8),
    ("inverse_multiquadric", "P_2n"): (5.06e-4, 4.31e-5, 3.78e-6, 3.38e-7, 3.08e-8, 2.84e-9),
    ("multiquadric", "H_n"): (1.24e-4, 7.86e-6, 5.53e-7, 4.16e-8, 3.30e-9, 2.70e-10),
    ("multiquadric", "P_2n-1"): (2.46e-3, 1.21e-4, 7.41e-6, 5.07e-7, 3.72e-8, 2.87e-9),
    ("multiquadric", "P_2n"): (1.21e-4, 7.42e-6, 5.07e-7, 3.72e-8, 2.87e-9, 2.30e-10),
    ("inverse_quadratic", "H_n"): (1.52e-3, 1.53e-4, 1.53e-5, 1.53e-6, 1.54e-7, 1.55e-8),
    ("inverse_quadratic", "P_2n-1"): (1.52e-2, 1.48e-3, 1.43e-4, 1.40e-5, 1.37e-6, 1.34e-7),
    ("inverse_quadratic", "P_2n"): (1.48e-3, 1.43e-4, 1.40e-5, 1.37e-6, 1.34e-7, 1.31e-8),
}


def _distance(kernel: str, space: str, order: int) -> float:
    """Over [-1, 1]^2 with epsilon 1/2, by 40 x 40 Gauss-Legendre quadrature."""
    nodes, shares = legendre.leggauss(40)
    points, weights = np.dstack(np.meshgrid(nodes, nodes)).reshape(-1, 2), np.outer(shares, shares).ravel()
    values = get_kernel(kernel, 2)(np.linalg.norm(points, axis=1) / 2)
    if space == "H_n":
        nearest = RadialPolynomial(points, values, order=order, weights=weights)(points)
    else:
        degree = 2 * order - (space == "P_2n-1")
        within = np.indices((degree + 1, degree + 1)).sum(axis=0).ravel() <= degree
        basis = legendre.legvander2d(points[:, 0], points[:, 1], [degree, degree])[:, within]
        nearest = basis @ ((weights * values) @ basis / (weights @ basis**2))  # the basis is orthogonal
    return float(np.sqrt(weights @ (values - nearest) ** 2))


def tables() -> str:
    """Each distance, with the printed one in brackets."""
    rows = [
        [f"`{kernel}`", space]
        + [
            f"{_distance(kernel, space, n):.2e} ({value:.2e})"
            for n, value in zip(ORDERS, printed, strict=True)
        ]
        for (kernel, space), printed in PRINTED.items()
    ]
    header = ["Kernel", "Space", *(f"n = {n}" for n in ORDERS)]
    return table("Radial polynomials, Table 2: distance (printed)", header, rows)
