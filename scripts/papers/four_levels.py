"""Figures 4 to 7 of Xu and Liu: four levels of TERBF fitted to a function on the unit cube."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from papers.problems import grid, nested_grids, rms
from papers.report import save_picture, table
from surfrec.interpolate import Multistep

LEVELS, SIDE = 4, 25
EPSILONS = 0.07 * 2.0 ** np.arange(LEVELS)
SITES, SUBSETS = nested_grids(LEVELS, 3)


def _target(points: np.ndarray) -> np.ndarray:
    return 64 * (points * (1 - points)).prod(axis=1)


def _volumes() -> list[pv.ImageData]:
    """Each level's fit and absolute error on a grid."""
    fitted = Multistep(SITES, _target(SITES), subsets=SUBSETS, epsilon=EPSILONS, kernel="terbf:3", degree=-1)
    points, volumes = grid(SIDE, 3), []
    for level in range(1, LEVELS + 1):
        volume = pv.ImageData(dimensions=[SIDE] * 3, spacing=[1 / (SIDE - 1)] * 3)
        volume["fit"] = fitted(points, level=level)
        volume["error"] = abs(volume["fit"] - _target(points))
        volumes.append(volume)
    return volumes


def _scene(volumes: list[pv.ImageData], off_screen: bool) -> pv.Plotter:
    """A row for each level: its sites, iso-surfaces coloured by error, and slices of fit and error."""
    plotter = pv.Plotter(shape=(LEVELS, 4), off_screen=off_screen, window_size=[1100, 1000], border=False)
    for row, volume in enumerate(volumes):
        slices = volume.slice_orthogonal().combine()
        shells = volume.contour([0.1, 0.4, 0.8], "fit").clip("y", origin=(0, 0.5, 0))
        panels = [
            ("Error on iso-surfaces", shells, "error"),
            ("Fit", slices, "fit"),
            ("Error", slices, "error"),
        ]
        plotter.subplot(row, 0)
        plotter.add_text(f"Level {row + 1}: {SUBSETS[row].sum():,} sites", position=(6, 230), font_size=6)
        plotter.add_points(SITES[SUBSETS[row]], color="steelblue", point_size=8 - 2 * row)
        plotter.add_mesh(volume.outline(), color="grey")
        for column, (title, mesh, scalars) in enumerate(panels, 1):
            plotter.subplot(row, column)
            plotter.add_text(title, position=(6, 230), font_size=6)
            # Scalar bars with one title would share one range.
            bar = {"title": " " * (4 * row + column), "n_labels": 3, "fmt": "%.2g", "label_font_size": 12}
            style: dict[str, Any] = {
                "cmap": "viridis" if scalars == "fit" else "plasma",
                "scalar_bar_args": bar,
            }
            plotter.add_mesh(
                mesh.copy(), scalars=scalars, clim=(0, mesh[scalars].max()), ambient=0.3, **style
            )
            plotter.add_mesh(volume.outline(), color="grey")
    plotter.link_views()
    plotter.camera_position = [(2.3, 3.6, 2.0), (0.5, 0.5, 0.4), (0, 0, 1)]
    return plotter


def draw(path: Path) -> str:
    """Save the figure, and tabulate each level's error."""
    volumes = _volumes()
    save_picture(_scene(volumes, True).show(screenshot=True, return_img=True), path)
    rows = [
        [row + 1, SUBSETS[row].sum(), f"{EPSILONS[row]:g}", f"{rms(volume['error']):.6e}"]
        for row, volume in enumerate(volumes)
    ]
    return table("Xu and Liu, Figures 4 to 7", ["Level", "Sites", "epsilon", "RMS error"], rows)


def view() -> None:
    """Open the figure in a window, where all the panels turn together."""
    _scene(_volumes(), pv.OFF_SCREEN).show(title="Four levels of TERBF")
