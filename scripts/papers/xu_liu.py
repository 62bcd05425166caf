"""Tables 1 to 8 and Figure 1 of Xu and Liu, Mathematics 2019, 7, 1101."""

import csv
from itertools import groupby
from pathlib import Path

import numpy as np

from papers.problems import franke, grid, halton, rms
from papers.report import rates, save_picture, table
from surfrec import SurfrecError
from surfrec.interpolate import RBF

COUNTS = (9, 25, 81, 289, 1089, 4225)
EPSILONS = {"gaussian": (1, 30), "multiquadric": (1, 30), "inverse_multiquadric": (1, 30), "terbf": (0.05, 5)}


def _fit(kernel: str, epsilon: float, count: int) -> tuple[RBF, float]:
    sites, points = halton(count), grid(40)
    fitted = RBF(sites, franke(sites), kernel=kernel, epsilon=epsilon, degree=-1)
    return fitted, rms(fitted(points) - franke(points))


def tables() -> str:
    """Error, rate and condition number for each kernel and epsilon."""
    printed = csv.DictReader(Path(__file__).with_name("xu_liu_tables.csv").read_text().splitlines())
    header, parts = ["N", "RMS error", "printed", "Rate", "printed", "Condition", "printed"], []
    for (number, kernel, epsilon), group in groupby(printed, lambda row: tuple(row.values())[:3]):
        rows, errors, conditions = list(group), [], []
        for row in rows:
            fitted, error = _fit(kernel, float(epsilon), int(row["n"]))
            errors.append(error)
            conditions.append(fitted.condition_number())
        cells = [
            [
                *(row["n"], f"{error:.6e}", f"{float(row['rms_error']):.6e}", rate, row["rate"]),
                *(f"{condition:.6e}", f"{float(row['condition']):.6e}"),
            ]
            for row, error, rate, condition in zip(rows, errors, rates(errors, 6), conditions, strict=True)
        ]
        parts.append(table(f"Xu and Liu, Table {number}: `{kernel}`, epsilon {epsilon}", header, cells))
    return "\n".join(parts)


def _error_or_gap(kernel: str, epsilon: float, count: int) -> float:
    try:
        return _fit(kernel, epsilon, count)[1]
    except SurfrecError:  # singular in floating point
        return np.nan


def draw_error_curves(path: Path) -> str:
    """Figure 1: error against epsilon."""
    try:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure
    except ImportError as error:
        raise SurfrecError("this figure needs matplotlib: pip install matplotlib") from error

    figure = Figure((9, 6.4), layout="constrained")
    for axes, (kernel, (low, high)) in zip(figure.subplots(2, 2).flat, EPSILONS.items(), strict=True):
        for count in COUNTS:
            epsilons = np.geomspace(low, high, 40 if count < 1000 else 20 if count < 4000 else 10)
            errors = [_error_or_gap(kernel, epsilon, count) for epsilon in epsilons]
            axes.loglog(epsilons, errors, label=f"N = {count}")
        axes.set(title=kernel, xlabel="epsilon", ylabel="RMS error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(COUNTS))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    save_picture(np.asarray(canvas.buffer_rgba()), path)
    return f"Xu and Liu, Figure 1: {path.name}\n"
