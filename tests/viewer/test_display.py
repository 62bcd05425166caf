"""Finding out whether the machine can draw."""

import sys

import pytest
from viewer.desktop import xvfb

from surfrec import SurfrecError
from surfrec.viewer import display as _display
from surfrec.viewer import require_display


@pytest.mark.skipif(sys.platform != "linux", reason="needs an X display")
def test_a_dead_display_is_found_out(display, monkeypatch):
    with xvfb() as name:
        monkeypatch.setenv("DISPLAY", name)
    with pytest.raises(SurfrecError, match=f"display {name} does not answer.*--screenshot"):
        require_display()


def test_a_crash_in_opengl_becomes_advice(monkeypatch):
    monkeypatch.setattr(_display, "_TRIAL", "import os; os._exit(139)")
    with pytest.raises(SurfrecError, match=r"needs OpenGL.*apt install"):
        _display._try_drawing.__wrapped__(None)
