"""Running tasks in this process."""

import threading

import pytest

from surfrec._runtime.threads import thread_count, using_threads
from surfrec.tiles.run.local import run_here


@pytest.mark.parametrize(("room", "at_once"), [(0, 1), (2, 2), (100, 4)])
def test_as_many_tasks_run_at_once_as_memory_and_threads_allow(room, at_once):
    meeting = threading.Barrier(at_once, timeout=30)

    def task(shared, job):
        meeting.wait()
        return shared + job, thread_count(), threading.get_ident()

    with using_threads(4):
        values, threads, runners = zip(*run_here("stage", task, range(8), 10, room), strict=True)
    assert values == tuple(range(10, 18))
    assert set(threads) == {4 // at_once} and len(set(runners)) == at_once
