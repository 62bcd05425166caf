"""Finding x, y and z by the names of the columns."""

import numpy as np
import pytest
from synthetic import sphere

from surfrec import SurfrecError, read_cloud

POINTS = sphere(100).round(5)


@pytest.mark.parametrize(
    "header",
    [
        "intensity,Points_m_XYZ:0,Points_m_XYZ:1,Points_m_XYZ:2",
        "time,X1,Y1,Z1",
        "%time,field.x,field.y,field.z",
        "n,Actual X [mm],Actual Y [mm],Actual Z [mm]",
        "t,position[0],position[1],position[2]",
    ],
)
def test_exporters_headers(header, make, write):
    text = header + "\n" + make.text(np.c_[np.arange(100) % 7 / 8, POINTS]).replace(" ", ",")
    assert (read_cloud(write("a.csv", text)).points == POINTS).all()


@pytest.mark.parametrize("header", ["gain,a,b,c", "time u v w", "t;vx;vy;vz", "X1,Y1,Z1,X2,Y2,Z2"])
def test_a_header_that_is_not_understood_asks_for_columns(header, make, write):
    separator = next(letter for letter in ",; " if letter in header)
    rows = np.c_[POINTS, POINTS][:, 5 - header.count(separator) :]
    path = write("a.txt", header + "\n" + make.text(rows).replace(" ", separator))
    with pytest.raises(SurfrecError, match="--columns"):
        read_cloud(path)
    assert (read_cloud(path, columns="_" * (rows.shape[1] - 3) + "xyz").points == POINTS).all()
