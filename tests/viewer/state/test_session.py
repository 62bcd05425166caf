"""What the viewer computes, without drawing it."""

from contextlib import closing
from threading import Event

import numpy as np
import pytest
import shapes
import trimesh
from viewer.pictures import CELL

from surfrec import Mesh, SurfrecError
from surfrec._runtime.progress import progress
from surfrec.viewer.palette import NO_DATA, Scale
from surfrec.viewer.scene.sampling import sample
from surfrec.viewer.start import Start
from surfrec.viewer.state import session as _session
from surfrec.viewer.state.deviation import as_reference
from surfrec.viewer.state.keep import reserved, title_of
from surfrec.viewer.state.session import Session
from surfrec.viewer.state.space import sensible_z_scale
from surfrec.viewer.state.worker import Worker
from surfrec.viewer.words import coordinate, number


def test_scales_are_robust_round_and_keep_no_data_apart():
    values = np.r_[np.linspace(0, 0.0037, 1000), 50, np.nan]
    scale = Scale.over("error", values, 1e-9)
    assert (scale.low, scale.high) == (0, 0.004)
    assert Scale.over("deviation", -values, 1e-9) == Scale("deviation", -0.004, 0.004)
    assert Scale.over("error", np.array([0, np.nan]), 1e-9).high == 1e-9
    colors = scale.paint(values).astype(int)
    assert tuple(colors[-1]) == NO_DATA and np.abs(colors[:-1] - NO_DATA).max(axis=1).min() > 50


@pytest.mark.parametrize("iso", [0, 0.1])
def test_sampling_matches_evaluating_every_point(ball, iso):
    corners = np.array([[-1.2, -1.2, 0.1], [1.2, -1.2, 0.5], [1.2, 1.2, 0.5], [-1.2, 1.2, 0.1]])
    steps, asked = np.linspace(0, 1, 512)[:, None], []
    exact = ball(
        (corners[0] + steps * (corners[3] - corners[0]))[:, None] + steps * (corners[1] - corners[0])
    )
    values = sample(lambda points: asked.append(points.size // 3) or ball(points), corners, iso)
    near = np.minimum(np.abs(exact), np.abs(exact - iso)) < 2.4 / 511
    assert np.abs(values - exact)[near].max() < 1e-5
    assert np.abs(values - exact).max() < np.abs(exact).max() / 127  # one step of colour
    assert sum(asked) < exact.size / 3


def test_sampling_finds_a_wall_thinner_than_its_first_grid():
    corners = np.array([[0, 0, 0], [511, 0, 0], [511, 511, 0], [0, 511, 0]], float)
    values = sample(lambda points: np.abs(points[..., 0] - 102) - 0.5, corners, 0)
    assert np.array_equal(np.nonzero(values < 0)[1], np.full(512, 102))


@pytest.mark.parametrize("winding", [1, -1])
def test_deviation_has_the_right_sign_round_sharp_corners(winding):
    wedge = trimesh.convex.convex_hull([[0, 0, 0], [3, 0.2, 0], [3, -0.2, 0], [3, 0, 1]])
    points = np.random.default_rng(0).uniform([-1, -0.5, -0.5], [4, 0.5, 1.5], (3000, 3))
    heights = np.einsum("nfi,fi->nf", points[:, None] - wedge.triangles[:, 0], wedge.face_normals).max(axis=1)
    reference = as_reference(Mesh(wedge.vertices + shapes.SURVEY, wedge.faces[:, ::winding].astype(np.int32)))
    found = reference.deviation(Mesh(points + shapes.SURVEY, wedge.faces))
    assert np.array_equal(found < 0, heights < 0) and (heights < 0).sum() > 20
    assert found[heights < 0] == pytest.approx(heights[heights < 0], abs=1e-5)


def test_a_reference_is_converted_to_the_model_s_units():
    known = shapes.ball(0.001, level=4)
    reference = as_reference(Mesh(known.vertices, known.faces, units="m"))
    assert reference.deviation(Mesh(np.array([[1.5, 0, 0]]), known.faces, units="mm")) == pytest.approx(
        0.5, abs=0.01
    )


def test_useless_references_are_refused():
    with pytest.raises(SurfrecError, match="no triangle with an area"):
        as_reference(Mesh(np.zeros((3, 3)), np.array([[0, 1, 2]], np.int32)))
    with pytest.raises(SurfrecError, match="not int"):
        as_reference(3)


def test_an_empty_level_set_is_reported_and_survived(ball):
    session = Session(ball._model, Start(cell_size=CELL))
    with closing(session.worker):
        session.iso_limit = 5
        session.set_iso(-5)
        session.worker.finish()
        assert session.shape is None and session.alarmed and session.message
        session.export()
        assert session.message == "There is no mesh to export"
        session.set_iso(0)
        session.worker.finish()
        assert session.shape.triangles > 1000 and not session.alarmed


def test_a_large_model_shows_a_draft_and_exports_the_full_mesh(ball, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_session, "DRAFT_TRIANGLES", 1000)
    session = Session(ball._model, Start(cell_size=CELL))
    with closing(session.worker):
        session.set_level(0)
        session.export()
        session.worker.finish()
    assert session.draft.triangles == pytest.approx(1000, rel=0.3)
    coarse, fine = session.draft.values["error"], session.shape.values["error"]
    assert np.isin(coarse[np.isfinite(coarse)], fine).all() and session.draft.scales == session.shape.scales
    assert len(trimesh.load("ball_view.ply", process=False).faces) == session.shape.triangles > 4000


def test_a_replaced_job_stops_and_is_not_delivered():
    started, go, log = Event(), Event(), []

    def first():
        started.set()
        go.wait()
        progress("next stage")
        log.append("went on")

    with closing(Worker()) as worker:
        worker.submit("job", first, log.append, log.append)
        started.wait()
        worker.submit("job", lambda: "second", log.append, log.append)
        go.set()
        worker.finish()
    assert log == ["second"]


def test_exports_stay_in_the_current_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for source in ("../../a b.ply", "C:\\scans\\a b.ply", "", ".."):
        with reserved(title_of(source), "view", "ply") as path:
            shapes.ball().save(path)
    names = ["a_b_view.ply", "a_b_view_2.ply", "surface_view.ply", "surface_view_2.ply"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names


@pytest.mark.parametrize(
    ("sides", "scale"), [((1, 1, 1244), 0.0003), ((300, 200, 40), 1), ((1000, 1000, 1), 100), ((1, 1, 0), 1)]
)
def test_vertical_scale(sides, scale):
    assert sensible_z_scale(np.array(sides, float)) == scale


def test_numbers_are_short_and_coordinates_keep_their_digits():
    assert [number(value) for value in (0, -0.0, 0.01234, 4e-5, 12345.6)] == [
        "0",
        "0",
        "0.0123",
        "4e-5",
        "12300",
    ]
    assert coordinate(5405590.12345, 20) == "5405590.123"


def test_a_huge_model_is_drawn_coarser_unless_a_cell_size_is_given(ball, monkeypatch):
    monkeypatch.setattr(_session, "MOST_TRIANGLES", ball.info.samples // 2)
    coarse, asked = Session(ball._model, Start()), Session(ball._model, Start(cell_size=CELL))
    assert coarse.shape.triangles == pytest.approx(ball.info.samples // 2, rel=0.15)
    assert "coarser" in coarse.message and not asked.message and asked.shape.extraction.cell_size == CELL


def test_a_reference_somewhere_else_is_refused(ball):
    mesh = ball.mesh(cell_size=0.2)
    with pytest.raises(SurfrecError, match="away from the surface"):
        as_reference(Mesh(mesh.vertices + 1000, mesh.faces)).deviation(mesh)
