"""Files that must not pass for tables of points."""

import numpy as np
import pytest
import trimesh
from synthetic import sphere

from surfrec import SurfrecError, read_cloud

POINTS = sphere(100).round(5)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("lead", [[], [3], [3, 1]])
def test_a_mesh_in_an_unknown_text_format_is_no_table(numbered, lead, make, write):
    mesh = trimesh.creation.icosphere(2)
    tables = mesh.vertices, np.c_[np.tile(lead, (320, 1)), mesh.faces + 1]
    nodes, cells = (make.text(np.c_[1 : len(rows) + 1, rows] if numbered else rows) for rows in tables)
    with pytest.raises(SurfrecError, match="nodes and then the elements"):
        read_cloud(write("a.dat", f"NODES\n{nodes}CELLS\n{cells}"))


@pytest.mark.parametrize(
    "opening, name",
    [
        ("** made by hand\n*NODE\n", "Abaqus"),
        ("MeshVersionFormatted 1\n", "Medit"),
        ("DSAA\n3 100\n", "Surfer"),
        ("north: 9\nsouth: 0\n", "GRASS"),
        ('VARIABLES = "X" "Y" "Z"\nZONE I=100, DATAPACKING=BLOCK\n', "Tecplot"),
        ('{"type": "FeatureCollection",\n', "GeoJSON"),
        ("# Image list with two lines of data per image:\n", "points3D"),
    ],
)
def test_other_formats_are_refused_by_name(opening, name, make, write):
    with pytest.raises(SurfrecError, match=name):
        read_cloud(write("a.txt", opening + make.text(POINTS)))
