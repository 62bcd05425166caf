"""Showing a session in a notebook's cell: interactively if trame is installed, and otherwise as a picture."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import import_module
from importlib.util import find_spec
from io import BytesIO
from typing import TYPE_CHECKING, Any

from surfrec.viewer.display import using_window_class

if TYPE_CHECKING:
    from surfrec.viewer.state.session import Session

_SIZE = (960, 600)
_NEEDED = ("trame", "trame_vtk", "trame_vuetify", "ipywidgets")


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and getattr(ipython.get_ipython(), "kernel", None) is not None


def show_in_cell(session: "Session") -> None:
    display = import_module("IPython.display")
    with closing(session.worker):
        if all(map(find_spec, _NEEDED)):
            display.display(_widget(session))
            return
        from surfrec.viewer.window.window import Window

        session.size = _SIZE
        with closing(Window(session, off_screen=True)) as window:
            window.picture().save(picture := BytesIO(), "PNG")
    display.display(display.Image(picture.getvalue()))
    display.display(display.Markdown("To turn and zoom it here, install surfrec's `notebook` extra."))


def _widget(session: "Session") -> Any:
    """An interactive view. The browser draws it, so the kernel needs no display or forwarded port."""
    import numpy as np
    import pyvista as pv
    from matplotlib.colors import ListedColormap

    from surfrec.viewer.palette import INK, NO_DATA, PANEL
    from surfrec.viewer.scene.camera import Camera, viewpoint

    shape, coloring, faces = session.shape, session.coloring, session.faces
    assert shape
    with using_window_class():
        plotter: Any = pv.Plotter(notebook=True, window_size=list(_SIZE))
    plotter.set_background(PANEL)
    if faces:
        plotter.add_mesh(faces.drawn, scalars="colors", rgb=True, smooth_shading=True)
        if faces.edges.shown:
            plotter.add_mesh(faces.edges.drawn, color=PANEL)
    elif scale := shape.scales.get(coloring):
        ramp = ListedColormap(scale.paint(np.linspace(scale.low, scale.high, 255)) / 255)
        bar = {"title": f"{coloring} ({session.surface.info.units or 'input units'})", "color": INK}
        look = {"cmap": ramp, "clim": (scale.low, scale.high), "nan_color": NO_DATA, "scalar_bar_args": bar}
        plotter.add_mesh(shape.drawn, scalars=shape.values[coloring], smooth_shading=True, **look)
    else:
        plotter.add_mesh(shape.drawn, scalars=shape.colors("scan"), rgb=True, smooth_shading=True)
    Camera(plotter.renderer).look(
        viewpoint(session.up, shape.facing()), session.up, np.asarray(shape.drawn.points)
    )
    plotter.camera_set = True
    # The browser's view is always in perspective, so move the camera until the model fills it as before.
    camera = plotter.camera
    camera.Dolly(camera.distance * np.tan(np.radians(camera.view_angle / 2)) / camera.parallel_scale)
    plotter.reset_camera_clipping_range()
    with _offline(pv.global_theme.trame):
        return plotter.show(jupyter_backend="html", return_viewer=True)


@contextmanager
def _offline(settings: Any) -> Iterator[None]:
    """A block in which PyVista's trame server downloads nothing.

    The server fetches VTK.wasm if it can import vtklocal, which this view does not use. So that module is
    hidden, and a server of another name is started.
    """
    name, module = settings.jupyter_server_name, "trame.widgets.vtklocal"
    modules: dict[str, Any] = sys.modules
    settings.jupyter_server_name, hidden = "surfrec", modules.setdefault(module, None) is None
    try:
        yield
    finally:
        settings.jupyter_server_name = name
        if hidden:
            del modules[module]
