"""A real Dask cluster of worker processes, on loopback only."""

import os
import signal
import socket

import numpy as np
import pytest
from synthetic import assert_solid, torus

import surfrec
from surfrec import SurfrecError
from surfrec._progress import watched_by

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_killed_worker_changes_nothing(client, tmp_path):
    cloud = torus(100_000)
    calm = surfrec.fit(*cloud, scheduler=client.scheduler.address, work_dir=tmp_path / "calm").mesh()
    assert_solid(calm, euler=0)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) >= 10
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(stage, done):
        if stage == "fitting tiles" and done > 0 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    with watched_by(kill_one):
        shaken = surfrec.fit(*cloud, scheduler=client, work_dir=tmp_path / "shaken").mesh()
    assert not victims and client.status == "running"
    assert np.array_equal(shaken.vertices, calm.vertices) and np.array_equal(shaken.faces, calm.faces)


def test_an_unreachable_scheduler_is_named(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(SurfrecError, match=f"{address}: cannot reach"):
            surfrec.fit(*torus(1000), scheduler=address, work_dir=tmp_path)
    assert os.listdir(tmp_path) == []
