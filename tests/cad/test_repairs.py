"""Mending the regions of a stepped shaft, after damage of a known kind."""

from dataclasses import replace

import numpy as np
import pytest
from cad import parts
from OCP.BRepAlgoAPI import BRepAlgoAPI_Fuse
from OCP.BRepPrimAPI import BRepPrimAPI_MakeCylinder

import surfrec
from surfrec.cad.assemble import Assembler, Fault
from surfrec.cad.borders import bridge_strips
from surfrec.cad.build import NoSolidError, build
from surfrec.cad.charts import Charts
from surfrec.cad.kinds import CYLINDER
from surfrec.cad.network import network_of
from surfrec.cad.repair import Repairer
from surfrec.meshing.options import MeshOptions
from surfrec.model.solid import plan_solid


@pytest.fixture(scope="module")
def found():
    shaft = BRepAlgoAPI_Fuse(BRepPrimAPI_MakeCylinder(10, 8).Shape(), BRepPrimAPI_MakeCylinder(9, 16).Shape())
    return plan_solid(surfrec.fit(parts.scan(shaft.Shape()))._model, MeshOptions(), None, False).regions


@pytest.fixture
def regions(found):
    return replace(found, labels=found.labels.copy())


def cylinders(regions):
    return [number for number, one in enumerate(regions.primitives) if one.kind == CYLINDER]


def test_a_step_is_bridged_where_the_cylinders_beside_it_touch(regions):
    whole, skin, (a, b) = regions.labels.copy(), regions.scene.skin, cylinders(regions)
    bridge_strips(regions)
    assert np.array_equal(regions.labels, whole) and len(network_of(regions).labels) == 5

    step = np.flatnonzero(whole == np.bincount(whole).argmin())
    along = skin.centres[step] - skin.centres[step].mean(axis=0)
    lost = step[abs(along @ np.linalg.eigh(np.cov(along.T))[1][:, 2]) < 0.03]
    gaps = [abs(regions.primitives[one].offsets(skin.centres[lost])[0]) for one in (a, b)]
    regions.labels[lost] = np.where(gaps[0] < gaps[1], a, b)
    assert len(network_of(regions).labels) == 6
    bridge_strips(regions)
    assert len(network_of(regions).labels) == 5


def test_a_refused_face_is_mended_at_earlier_repairs_before_it_is_given_up(regions):
    label, repairer = cylinders(regions)[0], Repairer(Charts(regions))
    own, kept = np.flatnonzero(regions.labels == label), []
    network = network_of(regions)
    repairer.repair(network, [Fault("corner", (), regions.scene.skin.centres[own[:1]])])
    for _ in range(3):
        network = network_of(regions)
        face = max(np.flatnonzero(network.labels == label), key=lambda face: len(network.triangles[face]))
        repairer.repair(network, [Fault("kernel", (face,))])
        kept.append(np.mean(regions.labels[own] == label))
    assert 1 > kept[0] > kept[1] > 0.9 and kept[2] == 0


def test_repairs_that_change_nothing_are_given_up(regions, monkeypatch):
    repairs = []
    monkeypatch.setattr(Assembler, "assemble", lambda *_: [Fault("edge", (0,))])
    monkeypatch.setattr(Repairer, "repair", lambda *_: repairs.append(None))
    with pytest.raises(NoSolidError):
        build(regions, None, np.eye(4)[:3], "mm")
    assert 1 < len(repairs) < 10
