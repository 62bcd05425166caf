"""The fitted function, through the public interface."""

import numpy as np
import pytest
import trimesh
from synthetic import UTM, assert_solid, off_sphere, off_torus, sampled, sphere, torus

import surfrec
from surfrec import SurfrecError
from surfrec.kernels import kernel_names


@pytest.fixture(scope="module")
def ring():
    return surfrec.fit(*torus(20_000))


def test_clean_points_are_interpolated(ring):
    points, normals = torus(20_000)
    assert abs(ring(points)).max() < 2e-5
    assert np.median((ring.gradient(points) * normals).sum(axis=1)) == pytest.approx(1, abs=0.01)
    assert (ring.info.noise, ring.info.dropped, ring.info.surface) == (0, {}, "closed")


def test_sign_is_right_everywhere_and_the_value_is_a_distance_nearby(ring):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(-1.6, 1.6, (40_000, 3)), rng.normal(size=(500, 3)) * 1e4])
    exact = np.hypot(np.hypot(points[:, 0], points[:, 1]) - 1, points[:, 2]) - 0.35
    values, clear = ring(points), abs(exact) > 2e-3
    assert np.array_equal(values[clear] < 0, exact[clear] < 0)
    near = clear & (abs(exact) < 0.05)
    np.testing.assert_allclose(values[near], exact[near], rtol=0.2)


def test_each_level_lowers_the_residual(ring):
    points = torus(20_000)[0]
    residuals = [
        np.sqrt(np.mean(ring(points, level=level) ** 2)) for level in range(len(ring.info.levels) + 1)
    ]
    assert len(residuals) > 2 and (np.diff(residuals) < 0).all()
    np.testing.assert_allclose([level["residual"] for level in ring.info.levels], residuals[1:], rtol=0.3)


def test_queries_of_any_shape(ring):
    assert ring(np.zeros((2, 5, 3))).shape == (2, 5) and ring.gradient([1, 0, 0]).shape == (3,)
    assert ring(np.empty((0, 3))).shape == (0,)
    assert np.isnan(ring([[np.nan, 0, 0], [1, 0, 0]])).tolist() == [True, False]
    with pytest.raises(SurfrecError, match="shape"):
        ring(np.zeros((4, 2)))


@pytest.mark.parametrize("scale, shift", [(1, UTM), (1e-9, 0), (1e12, 0)])
def test_position_and_scale_do_not_matter(scale, shift):
    points = sphere(3000)
    mesh = surfrec.fit(points * scale + shift, points).mesh()
    assert off_sphere((mesh.vertices - shift) / scale).max() < 1e-3


@pytest.mark.parametrize("kernel", kernel_names(compact=True, dimension=3))
def test_every_compact_kernel_fits(kernel):
    mesh = surfrec.fit(*torus(4000), kernel=kernel).mesh()
    assert_solid(mesh, euler=0)
    assert off_torus(mesh.vertices).mean() < 1e-3


def test_same_bits_on_any_number_of_threads():
    points = torus(30_000)[0] + np.random.default_rng(0).normal(0, 4e-3, (30_000, 3))
    one, three = (surfrec.fit(points, threads=count).mesh(threads=count) for count in (1, 3))
    assert one.vertices.tobytes() == three.vertices.tobytes() and one.faces.tobytes() == three.faces.tobytes()


def test_tolerance_leaves_out_the_patches_of_flat_regions():
    points, normals = sampled(trimesh.creation.box(), 60_000)
    full, lean = surfrec.fit(points, normals), surfrec.fit(points, normals, tolerance=1e-3)
    patches = [sum(level["patches"] for level in surface.info.levels) for surface in (full, lean)]
    assert patches[1] < patches[0] / 3
    assert abs(lean(points)).max() < 1e-3


def test_other_libraries_objects_go_in_and_come_out():
    mesh = surfrec.fit(trimesh.creation.icosphere(4)).mesh()
    assert mesh.to_trimesh().volume == pytest.approx(4 / 3 * np.pi, rel=2e-3)


@pytest.mark.parametrize(
    "points, cause",
    [
        (np.empty((0, 3)), "no points"),
        (sphere(5), "at least 8"),
        (np.ones((50, 3)), "one place"),
        (np.outer(np.arange(500), [1, 2, 3]), "one line"),
        (np.tile(sphere(3), (100, 1)), "at least 8"),
    ],
)
def test_points_that_are_no_surface_are_refused(points, cause):
    with pytest.raises(SurfrecError, match=cause):
        surfrec.fit(points)


@pytest.mark.parametrize(
    "option, value",
    [("kernel", "gaussian"), ("kernel", "nonesuch"), ("surface", "solid"), ("noise", -1), ("noise", "lots"),
     ("orient", "up"), ("viewpoint", [1, 2]), ("tolerance", 0), ("threads", 0)],
)  # fmt: skip
def test_bad_options_are_named(option, value):
    with pytest.raises(SurfrecError, match=option):
        surfrec.fit(sphere(100), **{option: value})


@pytest.mark.parametrize("name", ["bun_zipper_res4", "bun_zipper_res2", "bun_zipper"])
@pytest.mark.parametrize("kernel", ["wendland", "terbf"])
def test_stanford_bunny_is_one_solid(public_data, name, kernel):
    surface = surfrec.fit(public_data / "stanford" / f"{name}.ply", kernel=kernel)
    solid = surface.mesh().to_trimesh()
    assert solid.is_watertight and solid.body_count == 1
    assert solid.volume == pytest.approx(7.55e-4, rel=0.03)
