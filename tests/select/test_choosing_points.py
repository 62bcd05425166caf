"""Boxes, lassos, the ground and the largest piece."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation
from synthetic import UTM, assert_solid, sphere

import surfrec
from surfrec import SurfrecError
from surfrec._runtime.resources import Resources
from surfrec.cli.main import main
from surfrec.select.lasso import Lasso

TWO = np.vstack([sphere(3000), 0.5 * sphere(3000, 1) + [3, 0, 0]])
SHAPES = {
    "box": (trimesh.creation.box([2, 1.4, 1.6]), lambda x, y: (abs(x) < 1) & (abs(y) < 0.7)),
    "ring": (trimesh.creation.annulus(0.6, 1, 0.5, 96), lambda x, y: abs(np.hypot(x, y) - 0.8) < 0.2),
    "cone": (trimesh.creation.cone(1, 2, 96), lambda x, y: np.hypot(x, y) < 1),
}


def on_table(name, half, seed, density=1500, noise=0.002):
    """A shape's visible points and its table's, turned at random; and their normals."""
    (shape, covers), rng = SHAPES[name], np.random.default_rng(seed)
    points, faces = trimesh.sample.sample_surface(shape, int(density * shape.area), seed=seed)
    points, normals = points - [0, 0, shape.bounds[0, 2]], shape.face_normals[faces]
    table = rng.uniform(-half, half, (int(density * 4 * half**2), 3)) * [1, 1, 0]
    table, seen = table[~covers(*table.T[:2])], points[:, 2] > 1e-9
    turn = Rotation.random(random_state=rng)
    points = rng.normal(np.vstack([points[seen], table]), noise)
    return turn.apply(points), turn.apply(np.vstack([normals[seen], table * 0 + [0, 0, 1]]))


@pytest.mark.parametrize(
    "name, half, seed", [("box", 2.5, 0), ("box", 1.25, 1), ("ring", 1.5, 2), ("cone", 1.6, 3)]
)
def test_an_object_is_lifted_off_its_table_with_its_volume(name, half, seed):
    points, normals = on_table(name, half, seed)
    surface = surfrec.fit(points + UTM, normals if seed % 2 else None, remove_ground=True)
    found = (mesh := surface.mesh()).check()
    assert found.is_solid and (found.topology.parts, found.topology.genus) == (1, name == "ring")
    assert mesh.volume == pytest.approx(SHAPES[name][0].volume, rel=0.01)
    assert "of the ground" in surface.info.notes[0] and "close the base" in surface.info.notes[1]


def test_in_tiles_with_a_wall_and_a_stray_object(monkeypatch):
    monkeypatch.setattr(Resources, "needs_tiles", lambda *_: True)
    monkeypatch.setattr(Resources, "tile_points", lambda *_: 12_000)
    points = on_table("box", 2, 4, 2500)[0]
    far = np.random.default_rng(0).uniform(-2, 2, (9000, 3)) * [1, 1, 0] + [0, 0, 7]
    cloud = np.vstack([points, far, sphere(5000) + 40])
    surface = surfrec.fit(cloud, crop=[[-9] * 3, [9] * 3], remove_ground=True, largest=True)
    assert_solid(mesh := surface.mesh())
    assert mesh.volume == pytest.approx(4.48, rel=0.01) and "tiles" in surface.info.notes[-1]
    assert "left out 5,000 points outside the box" in surface.info.notes


def test_a_ball_alone_has_no_ground():
    with pytest.raises(SurfrecError, match="no ground was found"):
        surfrec.fit(sphere(5000), remove_ground=True)


def test_the_largest_piece_is_that_of_most_area():
    surface = surfrec.fit(np.vstack([TWO, 0.5 * sphere(3000, 2) + [3, 0, 0]]), largest=True)
    assert surface.info.points == 3000 and surface.mesh().volume == pytest.approx(4.19, rel=0.01)


def test_a_box_may_be_open_ended_and_an_empty_one_says_where_the_points_are():
    assert surfrec.fit(TWO, crop=[2, *[-np.inf] * 2, *[np.inf] * 3]).bounds[0, 0] == pytest.approx(
        2.5, abs=0.01
    )
    with pytest.raises(SurfrecError, match=r"too few points.*spans -0.99"):
        surfrec.fit(TWO, crop=[7, 7, 7, 8, 8, 8])
    with pytest.raises(SurfrecError, match="crop must give the three lowest"):
        surfrec.fit(TWO, crop=[0, 1, 0, 1, 0, 1])


@pytest.mark.parametrize("inside, volume", [(True, 0.524), (False, 4.19)])
def test_a_lasso_file_on_the_command_line(inside, volume, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("two.xyz", TWO)
    Lasso(
        np.array([3.0, 0, 0]), np.eye(3)[[0, 2]], np.array([[-1.0, -1], [2, -1], [0, 2], [-1, 1]]), inside
    ).save("a.json")
    assert main(["fit", "two.xyz", "--lasso", "a.json", "-q"]) == 0
    assert surfrec.read_mesh("two_mesh.ply").volume == pytest.approx(volume, rel=0.01)
    assert main(["fit", "two.xyz", "--lasso", "a.json", "--report", "a.json"]) == 1
    assert main(["fit", "two.xyz", "--lasso", "two.xyz"]) == 1
    assert "two.xyz: is not a lasso" in capsys.readouterr().err
