"""Test shapes, and ways to tell what a picture shows."""

from contextlib import closing, contextmanager

import numpy as np
from matplotlib.colors import rgb_to_hsv

from surfrec.viewer.start import Start
from surfrec.viewer.state.deviation import as_reference
from surfrec.viewer.state.session import Session
from surfrec.viewer.window.window import Window

CELL = 0.07
STRAYS = np.array([[0.75, 0.75, 0.9], [-0.8, 0.7, 0.9], [0.7, -0.75, 0.95]])
HUES = {"red": 0, "orange": 25, "green": 115, "blue": 210, "purple": 300}


def sphere(count):
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]


@contextmanager
def opened(surface, reference=None, **start):
    start = Start(**{"size": (640, 480), "cell_size": CELL} | start)
    session = Session(surface._model, start, as_reference(reference))
    with closing(session.worker), closing(Window(session, off_screen=True)) as window:
        yield window


def view_of(window):
    """The pixels of the 3D view, without the panel."""
    return np.asarray(window.picture())[:, : window.view_width]


def at(window, pixels, point):
    """The pixel that shows a point in the input's coordinates."""
    x, y = window.scene.camera.to_pixels(window.session.space.to_scene(np.array(point, float)))
    return pixels[int(len(pixels) - y), int(x)]


def coloured(pixels, name):
    """Which pixels are clearly of a hue, whatever their shading."""
    hue, saturation, value = np.moveaxis(rgb_to_hsv(np.asarray(pixels) / 255), -1, 0)
    return (np.abs((hue * 360 - HUES[name] + 180) % 360 - 180) < 20) & (saturation > 0.4) & (value > 0.3)


def grey(pixels):
    pixels = np.asarray(pixels, int)
    return (np.ptp(pixels, axis=-1) < 4) & (pixels.min(axis=-1) > 60)


def white(pixels):
    return np.asarray(pixels).min(axis=-1) > 235


def changed(before, after):
    """The share of the pixels that differ visibly."""
    return (np.abs(np.asarray(before, int) - np.asarray(after, int)).max(axis=-1) > 20).mean()
