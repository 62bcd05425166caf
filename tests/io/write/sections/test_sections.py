"""Planar sections, and their drawings read back by ezdxf and lxml."""

import ezdxf
import numpy as np
import pytest
from lxml import etree
from shapes import SURVEY, area, cube, length, moved, ring, sheet

from surfrec import SurfrecError

AWKWARD = "</title><script>&\n  0\nEOF\n"


def test_an_open_mesh_gives_one_open_line(tmp_path):
    section = sheet().section("x", 0.33)
    (line,) = section.planes[0.33]
    assert sorted(line[[0, -1], 1]) == [0, 1] and length([line]) == pytest.approx(1)
    section.save(tmp_path / "a.dxf")
    section.save(tmp_path / "a.svg")
    assert not ezdxf.readfile(tmp_path / "a.dxf").modelspace()[0].is_closed
    assert len(etree.parse(tmp_path / "a.svg").findall(".//{*}polyline")) == 1


@pytest.mark.parametrize("axis", "xyz")
def test_outlines_run_counter_clockwise_in_every_view(tmp_path, axis):
    cube().section(axis).save(tmp_path / "a.dxf")
    (polyline,) = ezdxf.readfile(tmp_path / "a.dxf").modelspace()
    assert area([point.xyz for point in polyline.points()]) == 1


def test_dxf(tmp_path):
    section = moved(ring(120), SURVEY).section("z", [348, 348.1, 400])
    saved = section.save(tmp_path / "a.dxf", input_units="m", units="mm", name=AWKWARD)
    drawing = ezdxf.readfile(tmp_path / "a.dxf")
    assert not drawing.audit().has_errors and drawing.header["$INSUNITS"] == ezdxf.units.MM
    middle = drawing.modelspace().query("POLYLINE[layer=='Z_348000']")
    areas = sorted(area([point.xyz for point in line.points()]) for line in middle)
    assert areas == pytest.approx([-np.pi * 700**2, np.pi * 1300**2], rel=1e-3)
    assert all(line.is_closed and line.dxf.elevation.z == 348_000 for line in middle)
    assert len(drawing.modelspace()) == 4 and saved.notes == ("the plane z=400 misses the mesh",)


def test_svg_is_true_to_size_and_upright(tmp_path):
    moved(cube(), [0, 2, 0]).section().save(tmp_path / "a.svg", input_units="in", name=AWKWARD)
    root = etree.parse(tmp_path / "a.svg").getroot()
    left, top, width, height = map(float, root.get("viewBox").split())
    (polygon,) = root.findall(".//{*}polygon")
    points = np.array([pair.split(",") for pair in polygon.get("points").split()], float)
    assert float(root.get("width").removesuffix("mm")) / width == pytest.approx(25.4)
    assert points.min(0).tolist() == [-0.5, -2.5] and abs(area(points)) == 1
    assert (points > [left, top]).all() and (points < [left + width, top + height]).all()
    assert root.findtext("{*}title") == AWKWARD.replace("\n", " ")


def test_refusals(tmp_path):
    with pytest.raises(SurfrecError, match=r"no section at z=3: the mesh spans z from -0\.5 to 0\.5"):
        cube().section("z", 3)
    with pytest.raises(SurfrecError, match="axis must be"):
        cube().section("w")
    with pytest.raises(SurfrecError, match=r"use one of \.dxf \.svg"):
        cube().section().save(tmp_path / "a.ply")
