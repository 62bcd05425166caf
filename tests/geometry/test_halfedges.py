"""Half-edges, against dictionaries of directed edges."""

import numpy as np
import pytest
from shapes import ball, blobs, joined, ring, sheet

from surfrec.geometry.halfedges import HalfEdges, LinkedLists, faces_across, on_boundary, twins_of, unpaired


def fan(count):
    """A disc whose triangles all meet at its last vertex."""
    rim = np.arange(count)
    return np.c_[rim, np.roll(rim, -1), np.full(count, count)]


FACES = {
    "closed": joined(ball(), ring(), blobs(0)).faces,
    "open": sheet(140).faces,  # more than one thread's range
    "holed": np.delete(ring().faces, [0, 100, 300], axis=0),
    "fan": fan(500),
    "one": np.array([[2, 0, 1]]),
    "none": np.empty((0, 3), int),
}


@pytest.mark.parametrize("name", FACES)
def test_connectivity_is_that_of_a_dictionary(name):
    rng = np.random.default_rng(0)
    count = FACES[name].max(initial=0) + 3  # some vertices are unused
    faces = np.int32(rng.permutation(count)[rng.permutation(FACES[name])])
    edges = np.c_[faces.ravel(), faces[:, [1, 2, 0]].ravel()].astype(np.int64)
    number = {(tail, head): edge for edge, (tail, head) in enumerate(edges.tolist())}
    twins = np.array([number.get((head, tail), -1) for tail, head in edges.tolist()], int)

    assert np.array_equal(twins_of(faces, count), twins)
    assert np.array_equal(faces_across(faces, count).ravel(), np.where(twins < 0, -1, twins // 3))
    assert np.array_equal(unpaired(edges), edges[twins < 0])
    assert np.array_equal(np.flatnonzero(on_boundary(faces, count)), np.unique(edges[twins < 0]))
    half_edges = HalfEdges.of(faces, count)
    for vertex in range(0, count, 1 + count // 200):
        assert half_edges.leaving(vertex) == np.flatnonzero(edges[:, 0] == vertex).tolist()


def test_lists_run_either_way():
    owners = np.array([2, 0, 2, 2], np.int32)
    assert [part.tolist() for part in LinkedLists.of(owners, 3)] == [[1, -1, 0], [2, -1, 3, -1]]
    descending = LinkedLists.of(owners, 3, descending=True)
    assert [part.tolist() for part in descending] == [[1, -1, 3], [-1, -1, 0, 2]]
