"""Finding out whether this machine can draw. VTK crashes if it is asked to draw without OpenGL."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from surfrec.errors import SurfrecError

_WINDOWLESS = ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow")
_PATIENCE = 60  # seconds to wait for the trial
_NO_VTK, _NO_LIBRARY = 71, 72  # exit statuses of _TRIAL, which draws one frame in a child process
_TRIAL = f"""
import sys
try:
    import vtkmodules.vtkRenderingOpenGL2
    from vtkmodules.vtkRenderingCore import vtkRenderWindow
except ImportError as error:
    print(error, file=sys.stderr)
    sys.exit({_NO_VTK} if isinstance(error, ModuleNotFoundError) else {_NO_LIBRARY})
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.SetSize(8, 8)
window.Render()
print(window.GetClassName(), flush=True)
"""
_INSTALL = "install a graphics driver or Mesa (Debian and Ubuntu: apt install libgl1 libegl1 libgl1-mesa-dri)"
_INSTEAD = "run it on a desktop or through ssh -X, or write a picture with surfrec view --screenshot FILE.png"


def require_display() -> None:
    """Raise `SurfrecError`, saying what to do, unless a window can be opened."""
    name = os.environ.get("DISPLAY")
    if not name and sys.platform not in ("win32", "darwin"):
        raise SurfrecError(f"there is no display to open the viewer on; {_INSTEAD}")
    if window_class() in _WINDOWLESS:
        raise SurfrecError(f"the display {name} does not answer, or has no OpenGL; {_INSTEAD}")


def window_class() -> str:
    """The name of the kind of VTK window that works here."""
    return _try_drawing(os.environ.get("DISPLAY"))


@contextmanager
def using_window_class() -> Iterator[None]:
    """Make VTK use the window class that works here, so that it prints no errors from trying others."""
    variable = "VTK_DEFAULT_OPENGL_WINDOW"
    chosen = variable in os.environ
    os.environ.setdefault(variable, window_class())
    try:
        yield
    finally:
        if not chosen:
            del os.environ[variable]


@cache
def _try_drawing(display: str | None) -> str:
    """The class of the window that VTK opens on `display`. Raises `SurfrecError` if it opens none."""
    import subprocess  # imported late, because every command imports this module

    # Without OpenGL, VTK dies of a segmentation fault, so the first attempt is left to another process.
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise SurfrecError(
            f"OpenGL did not answer in {_PATIENCE} s; check the display ({display}), or unset DISPLAY"
        ) from None
    if trial.returncode == 0:
        return trial.stdout.split()[-1]
    cause = trial.stderr.strip().rpartition("\n")[2]
    if trial.returncode == _NO_VTK:
        raise SurfrecError(f"the viewer needs PyVista: pip install pyvista ({cause})")
    detail = f" ({cause})" if trial.returncode == _NO_LIBRARY else ""
    raise SurfrecError(f"the viewer needs OpenGL, and none was found{detail}; {_INSTALL}")
