"""The guards, against making each collapse with NumPy and looking at the result."""

import numpy as np
import pytest
import trimesh
from shapes import ball, of, ring, sheet

from surfrec._runtime.jit import native
from surfrec.check import topology
from surfrec.geometry.halfedges import LinkedLists, on_boundary
from surfrec.meshing.collapse.guards import ShapeLimits, keeps_shape, keeps_topology
from surfrec.meshing.collapse.star import STAR_SIZE, Star, gather


@native
def gathered(faces, outgoing, vertex, rows, start, stop):
    return gather(faces, outgoing, vertex, rows, start, stop)


@native
def legal(star, a_on_boundary, b_on_boundary):
    return keeps_topology(star, a_on_boundary, b_on_boundary)


@native
def shapely(points, star, place, limits):
    return keeps_shape(points, star, (0.0, 0.0, 0.0), place, limits, None)


@native
def shapely_by_normals(points, star, place, limits, normals):
    return keeps_shape(points, star, (0.0, 0.0, 0.0), place, limits, normals)


def star_of(faces, a, b):
    outgoing, rows = LinkedLists.of(faces.ravel(), faces.max() + 1), np.empty(4 * STAR_SIZE, np.int64)
    at_a = gathered(faces, outgoing, a, rows, 0, STAR_SIZE)
    return Star(rows, a, b, at_a, gathered(faces, outgoing, b, rows, at_a, STAR_SIZE))


def edges_of(faces):
    """Every edge, in both directions."""
    edges = np.c_[faces.ravel(), faces[:, [1, 2, 0]].ravel()]
    return np.unique(np.r_[edges, edges[:, ::-1]], axis=0).tolist()


def collapsed(faces, a, b):
    faces = np.where(faces == b, a, faces)
    return faces[(faces == a).sum(axis=1) < 2]


def kind_of_surface(points, faces):
    """The vertex count and what a legal collapse keeps, or None if the faces are no simplicial surface."""
    found = topology(points, faces)
    distinct = len(np.unique(np.sort(faces, axis=1), axis=0)) == len(faces) > 0
    sound = distinct and found.manifold and not found.inconsistent_edges
    return (len(np.unique(faces)), found.parts, found.euler, found.genus) if sound else None


MESHES = {
    "sphere": (ball(level=0), [], 4),
    "torus": (of(trimesh.creation.torus(1, 0.3, 5, 4)), [], None),
    "disc": (sheet(3), [], 1),
    "annulus": (sheet(3), [8], None),
    "torus with a hole": (ring(6), [0], None),
}


@pytest.mark.parametrize("name", MESHES)
def test_exactly_the_collapses_that_keep_the_surface_are_legal(name):
    (mesh, holes, fewest), rng = MESHES[name], np.random.default_rng(0)
    points, faces, refused = mesh.vertices, np.delete(mesh.faces, holes, axis=0), 0
    while True:
        count, *kind = kind_of_surface(points, faces)
        boundary, edges = on_boundary(faces, len(points)), edges_of(faces)
        allowed = [(a, b) for a, b in edges if legal(star_of(faces, a, b), boundary[a], boundary[b])]
        wanted = (count - 1, *kind)
        plain = [(a, b) for a, b in edges if kind_of_surface(points, collapsed(faces, a, b)) == wanted]
        # A tetrahedron with one face missing could become a triangle, but the guard is more careful.
        assert set(allowed) <= set(plain) and (allowed == plain or len(faces) == 3)
        refused += len(edges) - len(allowed)
        if not allowed:
            break
        faces = collapsed(faces, *allowed[rng.integers(len(allowed))])
    assert refused and fewest in (None, len(faces))


def normals_and_qualities(corners):
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas, sides = np.linalg.norm(normals, axis=1) / 2, corners - np.roll(corners, 1, axis=1)
    return normals / (2 * areas[:, None]), 4 * np.sqrt(3) * areas / (sides**2).sum(axis=(1, 2))


@pytest.mark.parametrize("limits", [ShapeLimits(0.22, 0.6), ShapeLimits(0.4, 0.3, face_order=True)])
@pytest.mark.parametrize("with_normals", [False, True])
def test_shapes_are_judged_as_numpy_judges_them(limits, with_normals):
    mesh, rng = sheet(8), np.random.default_rng(1)
    points, faces = mesh.vertices + rng.normal(0, [0.035, 0.035, 0.02], mesh.vertices.shape), mesh.faces
    normals, verdicts = rng.normal([0, 0, 1], 1, points.shape), []
    for a, b in edges_of(faces):
        place, moved = (points[a] + points[b]) / 2 + rng.normal(0, 0.02, 3), points.copy()
        moved[[a, b]] = place
        ends = np.isin(faces, [a, b]).sum(axis=1)
        fan = faces[ends == 1]
        (before, old), (after, new) = (normals_and_qualities(places[fan]) for places in (points, moved))
        worst = normals_and_qualities(points[faces[ends > 0]])[1].min()
        turned = np.vecdot(before, after) < limits.cosine
        arguments = points, star_of(faces, a, b), tuple(place), limits
        if with_normals:
            outward = normals[fan].sum(axis=1)
            backwards = np.vecdot(after, outward) <= 0
            flipped = backwards & (np.vecdot(before, outward) > 0)
            turned = flipped | turned & (backwards | (old >= limits.quality / 2))
        verdicts.append(shapely_by_normals(*arguments, normals) if with_normals else shapely(*arguments))
        assert verdicts[-1] == (not turned.any() and (new >= min(limits.quality, worst)).all())
    assert 0.1 < np.mean(verdicts) < 0.9


def test_a_star_leaves_out_removed_faces_and_refuses_to_overflow():
    faces, rows = ball(level=0).faces.copy(), np.empty(4 * STAR_SIZE, np.int64)
    outgoing, edges = LinkedLists.of(faces.ravel(), 12), np.flatnonzero(faces == 7)
    assert gathered(faces, outgoing, 7, rows, 2, 6) == 0
    faces[edges[[0, 3]] // 3, 0] = -1
    assert gathered(faces, outgoing, 7, rows, 2, 5) == 5
    plain = [[edge, *np.roll(faces[edge // 3], -(edge % 3))] for edge in edges[[1, 2, 4]]]
    assert np.array_equal(rows.reshape(-1, 4)[2:5], plain)
    assert outgoing.first[7] == edges[1] and outgoing.following[edges[2]] == edges[4]
