"""Tables 1 and 2 of Mohammadi, Heidari and De Marchi: the largest error in sinh x / (1 + cosh x)."""

import numpy as np

from papers.report import table
from surfrec.interpolate import RBF

COUNTS = (80, 100, 200, 300)
# Each kernel's c, and the printed errors.
UNIFORM = {
    "cosine_transform": (4.5, (6.6e-9, 2.3e-8, 1.8e-9, 1.7e-9)),
    "gaussian": (1, (1.4e-6, 5.2e-7, 6.6e-6, 2.3e-5)),
    "inverse_multiquadric": (0.8, (8.8e-7, 1.5e-7, 2.7e-8, 8.6e-8)),
}
CHEBYSHEV = {
    "cosine_transform": (4.5, (2.6e-9, 8.1e-10, 2.7e-9, 1.9e-10)),
    "gaussian": (0.5, (5.9e-7, 5.1e-6, 2.1e-6, 1.3e-6)),
    "inverse_multiquadric": (0.6, (5.8e-8, 4.7e-8, 1.4e-7, 4.5e-8)),
}


def _target(x: np.ndarray) -> np.ndarray:
    return np.sinh(x) / (1 + np.cosh(x))


def _error(sites: np.ndarray, kernel: str, c: float) -> float:
    epsilon = 1 / (c * np.sqrt(2)) if kernel == "gaussian" else 1 / c  # their Gaussian is exp(-r^2 / 2c^2)
    x = np.linspace(-3, 3, 350)
    return float(
        abs(RBF(sites, _target(sites), kernel=kernel, epsilon=epsilon, degree=-1)(x) - _target(x)).max()
    )


def tables() -> str:
    """The errors on uniform and on Chebyshev-Gauss-Lobatto points of [-3, 3]."""
    parts = []
    for title, printed in (("1: uniform points", UNIFORM), ("2: Chebyshev points", CHEBYSHEV)):
        header, rows = ["n"], [[str(count)] for count in COUNTS]
        for kernel, (c, errors) in printed.items():
            header += [f"`{kernel}`, c = {c}", "printed"]
            for row, count, error in zip(rows, COUNTS, errors, strict=True):
                even = np.linspace(-1, 1, count)
                sites = 3 * (even if printed is UNIFORM else np.sin(np.pi / 2 * even))
                row += [f"{_error(sites, kernel, c):.1e}", f"{error:.1e}"]
        parts.append(table(f"Mohammadi et al., Table {title}", header, rows))
    return "\n".join(parts)
