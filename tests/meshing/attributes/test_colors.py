"""Colours on the mesh."""

import numpy as np
from synthetic import sphere, unit

import surfrec


def test_colours_reach_the_mesh():
    points = sphere(6000)
    mesh = surfrec.fit(surfrec.Cloud(points, colors=np.uint8(127.5 * (points + 1)))).mesh()
    assert abs(mesh.colors - 127.5 * (unit(mesh.vertices) + 1)).mean() < 2
