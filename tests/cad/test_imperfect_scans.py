"""Scans that miss some of a part, or that are not quite true to it."""

import numpy as np
import pytest
from cad import parts
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCone

import surfrec


def drilled_block_without(hidden):
    """`hidden` takes the points' distances from the bore's axis, their angles round it, and their heights."""
    points = parts.scan(parts.drilled_block())
    x, y, z = (points @ parts.TURN - [15, 15, 0]).T
    return surfrec.fit(points[~hidden(np.hypot(x, y), np.arctan2(y, x), z)])


@pytest.mark.parametrize(
    "hidden",
    [
        lambda radius, angle, z: (radius < 6.1) & (abs(angle) < 1.8) & (abs(z - 10) < 8),
        lambda radius, angle, z: (radius < 6.1) & (abs(z - 10) < 2.5),
        lambda radius, angle, z: (radius > 24) & (angle > 0) & (z > 15),
    ],
    ids=["side of the bore", "middle of the bore", "corner"],
)
def test_faces_are_carried_on_where_they_were_not_seen(hidden):
    solid = drilled_block_without(hidden).solid()
    assert solid.kinds == {"plane": 6, "cylinder": 1}
    assert solid.volume == pytest.approx(24_000 - 720 * np.pi, rel=5e-4)


def test_a_face_that_was_never_seen_is_not_made_up_from_its_neighbours():
    points = parts.scan(BRepPrimAPI_MakeCone(10, 3, 25).Shape())
    solid = surfrec.fit(points[(points @ parts.TURN)[:, 2] < 24.8]).solid()
    assert solid.kinds == {"plane": 2, "cone": 1} and "guesses: 1" in solid.warnings[0]
    (guess,) = (face for face in solid.faces if face.inferred == "guessed")
    assert guess.parameters["point"] @ parts.TURN[:, 2] == pytest.approx(24.8, abs=0.05)
    assert solid.volume == pytest.approx(np.pi * 25 * 139 / 3, rel=0.02)
    top, whole = 9 * np.pi, np.pi * (109 + 13 * np.hypot(7, 25))
    assert 0.5 < solid.unseen_share / (top / whole) < 1.5


def warped(points, size):
    """By smooth waves about as long as the part, of a root mean square `size` along each axis."""
    rng = np.random.default_rng(1)
    waves = np.sin(points @ rng.normal(0, 0.12, (3, 8)) + rng.uniform(0, 7, 8))
    return points + size * waves @ rng.choice([-0.5, 0.5], (8, 3))


def test_a_warped_part_keeps_its_flats_and_tangent_fillets():
    box = BRepPrimAPI_MakeBox(40, 30, 12).Shape()
    upright = [edge for edge in parts.edges(box) if BRepAdaptor_Curve(edge).Line().Direction().Z()]
    solid = surfrec.fit(warped(parts.scan(parts.filleted(box, 6, upright), noise=0.04), 0.025)).solid()
    assert solid.kinds == {"plane": 6, "cylinder": 4}
    assert solid.deviation.p99 < solid.tolerance


def test_a_slight_draft_is_no_warp():
    solid = surfrec.fit(parts.scan(BRepPrimAPI_MakeCone(10, 9.9, 25).Shape(), noise=0.04)).solid()
    (wall,) = (face.parameters for face in solid.faces if face.kind == "cone")
    assert wall["angle"] == pytest.approx(2 * np.degrees(0.1 / 25), rel=0.05)


def test_the_anchor_scan_has_its_five_bores(public_data):
    solid = surfrec.fit(public_data / "scans/berger/anchor.ply").solid()
    assert [(round(hole.diameter), hole.through) for hole in solid.holes] == [(9, True)] * 4 + [(15, False)]
    assert len(solid.faces) < 50 and "facet" not in solid.kinds
