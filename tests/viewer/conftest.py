import os
import shutil

import numpy as np
import pytest
from viewer.desktop import xvfb
from viewer.pictures import STRAYS, sphere

import surfrec
from surfrec.viewer.display import window_class


def lacking(reason):
    if os.environ.get("SURFREC_REQUIRE_RENDERING") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def opengl():
    try:
        window_class()
    except surfrec.SurfrecError as error:
        lacking(str(error))


@pytest.fixture(scope="session")
def display(opengl):
    for program in ("Xvfb", "xdotool"):
        if shutil.which(program) is None:
            lacking(f"{program} is not installed")
    with xvfb() as name:
        yield name


@pytest.fixture(scope="session")
def ball():
    """A unit sphere in millimetres: green above and red below, with a hole facing +z and a few strays."""
    points = sphere(6000)
    points = np.vstack([points[points[:, 2] < 0.93], STRAYS])
    colors = np.where(points[:, 1:2] > 0, [30, 200, 30], [200, 30, 30]).astype(np.uint8)
    normals = points / np.linalg.norm(points, axis=1, keepdims=True)
    return surfrec.fit(
        surfrec.Cloud(points, normals, colors, units="mm", source="ball.ply"), surface="closed"
    )


@pytest.fixture(scope="session")
def model(ball, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "ball.npz"
    ball.save(path)
    return path
