"""Finding crossing triangles, against the plain search, and drawing them apart."""

import numpy as np
import pytest
import trimesh

from surfrec.check._intersections import self_intersections
from surfrec.meshing.history import History
from surfrec.meshing.repair.crossings import crossing
from surfrec.meshing.repair.untangle import untangle


def ball(subdivisions=3):
    mesh = trimesh.creation.icosphere(subdivisions)
    return np.float32(mesh.vertices), np.int32(mesh.faces)


@pytest.mark.parametrize("seed", range(8))
def test_crossings_are_those_of_the_plain_search_and_can_be_undone(seed):
    rng, (anchors, faces) = np.random.default_rng(seed), ball()
    anchors[:, 2] *= [1, 0.05][seed % 2]
    vertices = anchors + np.float32(rng.normal(0, 0.1, anchors.shape) * (rng.random((len(anchors), 1)) < 0.2))
    found = crossing(vertices, faces)[0]
    assert found.any() and np.array_equal(found, self_intersections(vertices, faces))
    tree, _, crossed = untangle(
        History(vertices, []), vertices, anchors, faces, np.zeros(len(vertices), bool)
    )
    assert not crossed and not self_intersections(tree.vertices, tree.faces).any()
