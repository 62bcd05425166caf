"""Covering a free-form body with charts, and straightening their borders."""

import numpy as np
import pytest
from cad.scenes import scene_of, waves

from surfrec.cad.brep.assemble import Assembler
from surfrec.cad.brep.fairing import fair_borders
from surfrec.cad.freeform.charts import Charts
from surfrec.cad.regions import FREE, Regions
from surfrec.cad.scene import grouped


@pytest.fixture
def charts():
    scene = scene_of(lambda at: np.linalg.norm(at, axis=-1) - 12 + waves(at, 0.5), (15, 15, 15), 0.5)
    charts = Charts(Regions(scene.allowing(0), [], np.full(len(scene.guide.faces), FREE, np.int32)))
    charts.cover()
    return charts


def test_a_few_charts_cover_it_and_each_is_seen_whole(charts):
    labels = charts.regions.labels
    assert labels.min() >= 0 and len(np.unique(labels)) < 20
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        assert np.quantile(charts.guide.normals[own] @ charts.axes(own)[2], 0.01) > 0.5


def test_fairing_shortens_a_ragged_border(charts):
    regions, guide = charts.regions, charts.guide
    used = np.unique(labels := regions.labels)
    triangles, points = (grouped(column, used.max() + 1) for column in (labels, labels[regions.scene.under]))
    drafts = Assembler(charts).drafts([(triangles[label], points[label]) for label in used])
    before, rng = guide.lengths(guide.borders(labels)).sum(), np.random.default_rng(0)
    for _ in range(2):
        edges = guide.borders(labels)
        edges = edges[rng.random(len(edges)) < 0.3]
        labels[guide.across.ravel()[edges]] = labels[edges // 3]
    assert guide.lengths(guide.borders(labels)).sum() > 1.25 * before
    patches = {int(label): draft.patch for label, draft in zip(used, drafts, strict=True)}
    fair_borders(regions, patches, np.zeros(len(labels), bool))
    assert guide.lengths(guide.borders(labels)).sum() < 1.05 * before
