"""Parts whose points are missing where a scanner would not see them."""

import numpy as np
import pytest
from cad import parts
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox
from OCP.gp import gp_Pnt

import surfrec
from surfrec.cad.shadows import fill


def solid_without(shape, hidden):
    """`hidden` takes the points' x, y and z."""
    points = parts.scan(shape, 15_000)
    return surfrec.fit(points[~hidden(*(points @ parts.TURN).T)]).solid()


def wall_between(low, high, radius):
    """The wall of a hole down the middle of a cube of side 30."""
    return lambda x, y, z: (abs(np.hypot(x - 15, y - 15) - radius) < 0.1) & (low < z) & (z < high)


def test_two_mouths_of_one_diameter_are_one_hole():
    solid = solid_without(parts.cut_cube(parts.drill((15, 15, 31), 7, 32)), wall_between(6, 24, 3.5))
    (hole,) = solid.holes
    assert solid.kinds == {"plane": 6, "cylinder": 1} and not solid.warnings
    assert hole.through and hole.inferred == "extended" and hole.diameter == pytest.approx(7, abs=0.01)


def test_two_mouths_stay_apart_if_their_floors_were_seen():
    drills = parts.drill((15, 15, 30), 9, 12), parts.drill((15, 15, 0), 9, 11, (0, 0, 1))
    solid = solid_without(parts.cut_cube(*drills), wall_between(6, 24, 4.5))
    assert solid.kinds == {"plane": 8, "cylinder": 2} and not solid.warnings
    assert sorted(hole.depth for hole in solid.holes) == pytest.approx([11, 12], abs=0.02)


def test_a_square_hole_goes_through():
    shape = parts.cut_cube(BRepPrimAPI_MakeBox(gp_Pnt(11, 11, -1), 8, 8, 32).Shape())
    solid = solid_without(shape, lambda x, y, z: (np.hypot(x - 15, y - 15) < 7) & (abs(z - 15) < 9))
    assert solid.kinds == {"plane": 10} and solid.volume == pytest.approx(30 * (900 - 64), rel=1e-3)


def test_bores_that_cross_in_the_shadow_open_into_each_other():
    drills = parts.drill((15, 15, 31), 9, 32), parts.drill((-1, 15, 15), 6, 32, (1, 0, 0))
    shape = parts.cut_cube(*drills)
    solid = solid_without(shape, lambda *place: np.linalg.norm(np.array(place) - 15, axis=0) < 10)
    assert solid.kinds == {"plane": 6, "cylinder": 3}
    assert solid.volume == pytest.approx(parts.volume(shape), rel=1e-3)


def test_an_unseen_step_is_a_plane_and_a_guess():
    shape = parts.cut_cube(parts.drill((15, 15, 31), 6, 32), parts.drill((15, 15, 30), 12, 18))
    solid = solid_without(shape, lambda x, y, z: (np.hypot(x - 15, y - 15) < 6.1) & (abs(z - 12) < 2))
    (hole,) = solid.holes
    assert solid.kinds == {"plane": 7, "cylinder": 2} and "rests on them: 1" in solid.warnings[0]
    assert hole.through and hole.inferred == "guessed" and abs(hole.counterbore.depth - 18) < 2.2


def test_a_blind_hole_takes_the_depth_of_a_like_one():
    shape = parts.cut_cube(*(parts.drill((x, 15, 30), 8, 20) for x in (8, 22)))
    solid = solid_without(shape, lambda x, y, z: (np.hypot(x - 22, y - 15) < 4.1) & (abs(z - 15) < 7))
    assert [hole.depth for hole in solid.holes] == pytest.approx([20, 20], abs=0.05)
    assert {(hole.through, hole.inferred) for hole in solid.holes} == {(False, None), (False, "guessed")}


def test_a_hole_opens_into_an_underside_that_was_never_scanned():
    shape, wall = parts.cut_cube(parts.drill((15, 15, 31), 8, 32)), wall_between(0, 15, 4)
    solid = solid_without(shape, lambda x, y, z: (z < 0.06) | wall(x, y, z))
    assert solid.kinds == {"plane": 6, "cylinder": 1} and solid.holes[0].through
    assert [face.kind for face in solid.faces if face.inferred == "guessed"] == ["plane"]
    assert solid.volume == pytest.approx(parts.volume(shape), rel=5e-3)


def test_a_free_form_body_gets_a_flat_base():
    points = np.random.default_rng(0).normal(size=(15_000, 3))
    points /= np.linalg.norm(points, axis=1)[:, None]
    points *= 20 + 2 * np.sin(3 * points[:, :1]) * np.cos(4 * points[:, 1:2])
    solid = surfrec.fit(points[points[:, 2] > -15] @ parts.TURN.T).solid()
    (base,) = (face for face in solid.faces if face.kind == "plane")
    assert base.inferred == "guessed"
    assert base.parameters["normal"] @ parts.TURN == pytest.approx([0, 0, -1], abs=0.005)
    assert base.parameters["point"] @ parts.TURN[:, 2] == pytest.approx(-15, abs=0.05)


def test_a_bore_that_runs_off_an_open_scan_has_no_known_end():
    solid = solid_without(parts.cut_cube(parts.drill((15, 15, 31), 8, 32)), lambda x, y, z: z < 23)
    assert solid.volume is None and [hole.through for hole in solid.holes] == [None]


def test_a_whole_scan_is_not_fitted_again(monkeypatch):
    monkeypatch.setattr(fill, "_refitted", lambda *_: pytest.fail("fitted again"))
    solid = solid_without(parts.drilled_block(), lambda x, y, z: z > 99)
    assert not any(face.inferred for face in solid.faces)
