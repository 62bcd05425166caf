"""STEP files, read back by Open CASCADE."""

import numpy as np
import pytest
from cad import parts
from cad.parts import members
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SHELL, TopAbs_SOLID
from shapes import SURVEY, ball, cube, inverted, joined, moved, ring, sheet

from surfrec import Mesh, SurfrecError


def read(path):
    shape = parts.read(path)
    assert parts.is_valid(shape)
    return shape


def volumes(shape):
    """Of each solid, in cubic millimetres."""
    return sorted(map(parts.volume, members(shape, TopAbs_SOLID)))


def test_a_solid_with_shared_edges(tmp_path):
    mesh = ring(12)
    saved = mesh.save(tmp_path / "a.step")
    shape = read(tmp_path / "a.step")
    assert volumes(shape) == pytest.approx([mesh.volume]) and "assumed mm" in saved.notes[0]
    edges = members(shape, TopAbs_EDGE)
    assert all(sum(edge.IsSame(other) for other in edges) == 2 for edge in edges)
    assert (tmp_path / "a.step").read_text().count("EDGE_CURVE") == 3 * len(mesh.faces) // 2


@pytest.mark.parametrize(("unit", "millimetres"), [("m", 1000), ("um", 1e-3), ("in", 25.4), ("ft", 304.8)])
def test_the_unit_is_stated(tmp_path, unit, millimetres):
    assert cube().save(tmp_path / "a.stp", input_units=unit).units == unit
    assert volumes(read(tmp_path / "a.stp")) == pytest.approx([millimetres**3], rel=1e-9, abs=0)


def test_bodies_cavities_and_sheets(tmp_path):
    unit = ball(level=0).volume
    nested = [ball(8, level=0), inverted(ball(4, level=0)), ball(2, level=0), inverted(ball(1, level=0))]
    mesh = joined(*nested, inverted(ball(3, (20, 0, 0), level=0)), moved(sheet(2), 30))
    saved = mesh.save(tmp_path / "a.step", input_units="mm")
    shape = read(tmp_path / "a.step")
    assert volumes(shape) == pytest.approx([7 * unit, 27 * unit, 448 * unit])
    assert len(members(shape, TopAbs_SHELL)) == 6 and len(members(shape, TopAbs_FACE)) == len(mesh.faces)
    assert "inside out" in saved.notes[0] and "open parts" in saved.notes[1]


def test_an_open_mesh_is_a_surface(tmp_path):
    sheet(3).save(tmp_path / "a.step")
    shape = read(tmp_path / "a.step")
    assert not volumes(shape) and len(members(shape, TopAbs_FACE)) == 18


def test_survey_coordinates(tmp_path):
    saved = moved(ball(level=1), SURVEY).save(tmp_path / "a.step", input_units="m", units="mm")
    assert saved.offset == tuple(SURVEY * 1000) and "offset 512434000" in (tmp_path / "a.step").read_text()
    assert volumes(read(tmp_path / "a.step")) == pytest.approx([ball(level=1).volume * 1e9])


def test_decimated_unless_the_user_chose_a_size(tmp_path, monkeypatch):
    monkeypatch.setattr("surfrec.io.write.step.facets.STEP_FACES", 200)
    mesh = ball(level=3)
    saved = mesh.save(tmp_path / "a.step", input_units="mm")
    assert saved.faces == 200 and "decimated from 1,280 to 200" in saved.notes[0]
    assert volumes(read(tmp_path / "a.step")) == pytest.approx([mesh.volume], rel=0.03)
    assert mesh.simplify(max_faces=400).save(tmp_path / "a.step").faces == 400


def test_a_name_stays_text(tmp_path):
    name = "it's é \\X2\\ '); #1=PLANE('/*"
    cube().save(tmp_path / "a.step", name=name)
    reader = STEPControl_Reader()
    reader.ReadFile(str(tmp_path / "a.step"))
    model = reader.StepModel()
    entities = (model.Value(index + 1) for index in range(model.NbEntities()))
    (product,) = (entity for entity in entities if type(entity).__name__ == "StepBasic_Product")
    assert product.Name().ToCString() == name
    assert volumes(read(tmp_path / "a.step")) == pytest.approx([1])


def test_what_cad_cannot_hold_is_refused(tmp_path):
    box = cube()
    meshes = {
        "not manifold": Mesh(box.vertices, np.vstack([box.faces, box.faces[:1]])),
        "not consistently wound": Mesh(box.vertices, np.vstack([box.faces[1:], box.faces[:1, ::-1]])),
        "no area": Mesh(box.vertices * [1, 1, 0], box.faces),
    }
    for cause, mesh in meshes.items():
        with pytest.raises(SurfrecError, match=f"a.step: .*{cause}"):
            mesh.save(tmp_path / "a.step")
    assert not list(tmp_path.iterdir())
