"""Decimation keeps its promises, measured by plain NumPy and trimesh."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from shapes import SURVEY, ball, blobs, cube, inverted, joined, moved, ring, sheet
from skimage.measure import marching_cubes

from surfrec import Mesh, SurfrecError
from surfrec._runtime.threads import using_threads
from surfrec.check import topology
from surfrec.check._intersections import self_intersections
from surfrec.check._shells import edge_table, find_shells
from surfrec.geometry import distance_to_mesh
from surfrec.geometry.search.moving_boxes import build
from surfrec.meshing.collapse.decimate import collapse
from surfrec.meshing.collapse.decimate.walk import IndexedMesh
from surfrec.meshing.collapse.decimate.working import WorkingMesh


def grid_points(mesh, steps):
    """(m, k, 3) points that cover each face, its edges and corners included."""
    weights = np.array([(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)])
    return weights / steps @ mesh.vertices[mesh.faces]


def sampled_deviation(fine, coarse):
    there = distance_to_mesh(grid_points(fine, 4).reshape(-1, 3), coarse.vertices, coarse.faces)[0]
    back = distance_to_mesh(grid_points(coarse, 12).reshape(-1, 3), fine.vertices, fine.faces)[0]
    return max(there.max(), back.max())


def assert_faithful(mesh, light):
    before, after = topology(mesh.vertices, mesh.faces), topology(light.vertices, light.faces)
    assert after.manifold and after.inconsistent_edges == after.collapsed_triangles == 0
    for quality in ("watertight", "parts", "genus", "euler"):
        assert getattr(after, quality) == getattr(before, quality)
    assert not self_intersections(light.vertices, light.faces).any()
    # The samples are measured in single precision.
    assert 0.8 * light.deviation - 1e-6 <= sampled_deviation(mesh, light) <= light.deviation + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_a_triangle_budget(seed):
    mesh = blobs(seed)
    light = mesh.simplify(max_faces=len(mesh.faces) // 10)
    assert len(mesh.faces) // 10 - len(light.faces) in (0, 1)
    assert light.volume == pytest.approx(mesh.volume, rel=0.03)
    assert_faithful(mesh, light)


@pytest.mark.parametrize(("seed", "limit"), [(3, 1e-3), (4, 5e-3), (5, 0.05)])
def test_a_deviation_limit(seed, limit):
    mesh = blobs(seed)
    light = mesh.simplify(max_deviation=limit)
    assert light.deviation <= limit and len(light.faces) < 0.8 * len(mesh.faces)
    assert_faithful(mesh, light)


def test_the_limit_holds_when_the_forecast_is_wrong(monkeypatch):
    monkeypatch.setattr("surfrec.meshing.collapse.decimate.decimate._AIM", 3.0)
    mesh = joined(ball(level=3), inverted(ball(0.99, level=3)))
    light = mesh.simplify(max_deviation=0.015)
    assert light.deviation <= 0.015 and len(light.faces) < len(mesh.faces)
    assert_faithful(mesh, light)


def test_a_thin_wall_is_not_pierced():
    mesh = joined(ball(level=4), inverted(ball(0.99, level=3)))
    light = mesh.simplify(max_faces=800)
    assert light.volume > 0
    assert_faithful(mesh, light)


def test_small_cavities_stay_inside():
    cavities = [
        inverted(ball(0.003, 0.98 * centre, level=0)) for centre in ball(level=0).to_trimesh().face_normals
    ]
    light = joined(ball(level=3), *cavities).simplify(max_faces=160)
    assert [shell.body for shell in find_shells(light.vertices, light.faces)] == [None] + [0] * 20


@pytest.mark.parametrize("level", [0, 1e-5])
def test_collapsed_and_tiny_triangles_go(level):
    radius = np.linalg.norm(np.indices((15, 15, 15)) - 7, axis=0)
    vertices, faces, _, _ = marching_cubes(radius - 5, level)
    mesh = Mesh(vertices.astype(float), faces)
    assert_faithful(mesh, mesh.simplify(max_faces=200))


def test_no_triangle_is_flipped():
    light = ball(level=4).simplify(max_faces=100).to_trimesh()
    assert (np.vecdot(light.face_normals, light.triangles_center) > 0.8).all()


@pytest.mark.parametrize("budget", [{"max_faces": 12}, {"max_deviation": 1e-9}])
def test_creases_and_corners_stay(budget):
    light = cube(3).simplify(**budget)
    assert len(light.faces) == 12 and abs(abs(light.vertices) - 0.5).max() < 1e-5


@pytest.mark.parametrize("budget", [{"max_faces": 300}, {"max_deviation": 0.004}])
def test_boundaries_stay(budget):
    whole = sheet(40, lambda x, y: 0.1 * np.sin(5 * x) * np.cos(4 * y))
    outside = (abs(whole.vertices[whole.faces].mean(1)[:, :2] - 0.5) > 0.2).any(1)
    mesh = Mesh(whole.vertices, whole.faces[outside])
    light = mesh.simplify(**budget)
    assert_faithful(mesh, light)

    def border(mesh):
        edges, _, uses = edge_table(mesh.faces)
        return set(map(tuple, mesh.vertices[edges[uses == 1].ravel()]))

    assert border(light) < border(mesh) and len(light.faces) <= 300
    shadow = Mesh(light.vertices * [1, 1, 0], light.faces)
    assert shadow.area == pytest.approx(1 - 0.4**2)


def test_colours_error_and_units_are_carried():
    mesh = ball(level=4)
    error = np.where(mesh.vertices[:, 2] > 0, mesh.vertices[:, 0], np.nan).astype(np.float32)
    light = replace(mesh, colors=np.uint8(128 + 100 * mesh.vertices), error=error, units="m").simplify(
        max_faces=400
    )
    assert abs(light.colors - (128 + 100 * light.vertices)).max() < 8 and light.units == "m"
    top, bottom = light.vertices[:, 2] > 0.1, light.vertices[:, 2] < -0.1
    assert abs(light.error[top] - light.vertices[top, 0]).max() < 0.08 and np.isnan(light.error[bottom]).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, SURVEY)])
def test_position_and_scale_do_not_matter(scale, shift):
    mesh = blobs(0, 16)
    plain = mesh.simplify(max_deviation=0.01)
    light = Mesh(mesh.vertices * scale + shift, mesh.faces).simplify(max_deviation=0.01 * scale)
    assert len(light.faces) == pytest.approx(len(plain.faces), rel=0.1) and light.deviation <= 0.01 * scale
    assert_faithful(
        mesh, Mesh((light.vertices - shift) / scale, light.faces, deviation=light.deviation / scale)
    )


@pytest.mark.parametrize("budget", [{"max_faces": 3000}, {"max_deviation": 0.003}])
def test_the_same_result_on_any_number_of_threads(budget):
    mesh = joined(moved(ring(200), [3, 0, 0]), ball(level=4), inverted(ball(0.995, level=4)))
    assert len(mesh.faces) > collapse._MERGED * collapse._SMALLEST_CHUNK  # so there are chunks of three sizes
    results = []
    for threads in (1, 3):
        with using_threads(threads):
            light = mesh.simplify(**budget)
        results.append((light.vertices.tobytes(), light.faces.tobytes(), light.deviation))
    assert results[0] == results[1]
    assert_faithful(mesh, light)


def test_chunks_do_as_well_as_one_sweep(monkeypatch):
    mesh, errors = blobs(1, 48), []
    for size in (collapse._SMALLEST_CHUNK, len(mesh.faces)):
        monkeypatch.setattr(collapse, "_chunk_size", lambda _, size=size: size)
        light = mesh.simplify(max_faces=6000)
        assert len(light.faces) == 6000
        errors.append(distance_to_mesh(mesh.vertices, light.vertices, light.faces)[0].mean())
    assert errors[0] < 1.03 * errors[1]


def test_a_part_does_not_cross_itself(monkeypatch):
    mesh = ball(level=4)
    x, y, z = mesh.vertices.T
    crisp = Mesh(np.column_stack([x, y, 0.02 * z + 0.3 * np.sin(4 * x + 1) * np.cos(3 * y)]), mesh.faces)
    assert not self_intersections(crisp.vertices, crisp.faces).any()
    light = crisp.simplify(max_faces=400)
    assert len(light.faces) == 400
    assert_faithful(crisp, light)

    monkeypatch.setattr(
        "surfrec.meshing.collapse.decimate.decimate.untangle", lambda original, history, now: now
    )
    tangled = crisp.simplify(max_faces=400)
    assert self_intersections(tangled.vertices, tangled.faces).any()


def test_crossings_in_the_input_do_not_spread():
    mesh = ring(60)
    mesh.vertices[0] = 0.5 * mesh.vertices[0] + [0, 0.03, 0.02]
    light = mesh.simplify(max_faces=600)

    def crossing(mesh):
        return {
            face.tobytes()
            for face in mesh.vertices[mesh.faces[self_intersections(mesh.vertices, mesh.faces)]]
        }

    assert len(light.faces) == 600 and crossing(mesh) and crossing(light) <= crossing(mesh)


@pytest.mark.parametrize("budget", [{"max_faces": 500}, {"max_deviation": 0.002}])
def test_triangles_of_very_different_sizes(budget):
    even = sheet(70)
    x, y = (100 ** even.vertices[:, :2].T - 1) / 99
    mesh = Mesh(np.column_stack([x, y, 0.1 * np.sin(5 * np.sqrt(x + y + 0.01))]), even.faces)
    light = mesh.simplify(**budget)
    assert len(light.faces) <= 500
    assert_faithful(mesh, light)


def test_samples_keep_to_their_side_of_a_thin_wall():
    mesh = joined(ball(level=3), inverted(ball(0.999, level=3)))
    working = WorkingMesh(IndexedMesh.of(build(mesh.vertices, mesh.faces)), None, guarded=False)
    working.file_samples([], 0.1)
    first, parts = working.forecast.samples.first, working.vertices.parts
    assert np.array_equal(parts[first[first >= 0]], parts[working.faces[first >= 0, 0]])


def test_a_cad_part(public_data):
    part = trimesh.load(public_data / "models" / "fandisk.obj", force="mesh")
    mesh = Mesh(np.array(part.vertices) / part.scale, np.array(part.faces))
    light = mesh.simplify(max_faces=1000)
    assert light.deviation < 2e-3 and light.volume == pytest.approx(mesh.volume, rel=1e-3)
    assert_faithful(mesh, light)


def test_a_mesh_within_its_budget_is_unchanged():
    light = ring().simplify(max_faces=10_000)
    assert np.array_equal(light.faces, ring().faces) and light.deviation == 0


@pytest.mark.parametrize(
    ("mesh", "budget", "cause"),
    [
        (ring(), {"max_faces": 8}, r"cannot decimate to 8 triangles.*fewest reached is \d\d$"),
        (ring(), {}, "needs max_faces"),
        (ring(), {"max_faces": 2.5}, "whole number"),
        (ring(), {"max_deviation": -1}, "positive length"),
        (ring(), {"max_deviation": 1e-18}, "rounding"),
        (Mesh(cube().vertices, np.vstack([cube().faces] * 2)), {"max_faces": 4}, "non-manifold edges"),
    ],
)
def test_refusals(mesh, budget, cause):
    with pytest.raises(SurfrecError, match=cause):
        mesh.simplify(**budget)
