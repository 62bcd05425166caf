"""Background jobs."""

from contextlib import closing
from threading import Event

from surfrec._runtime.progress import progress
from surfrec.viewer.state.worker import Worker


def test_a_replaced_job_stops_and_is_not_delivered():
    started, go, log = Event(), Event(), []

    def first():
        started.set()
        go.wait()
        progress("next stage")
        log.append("went on")

    with closing(Worker()) as worker:
        worker.submit("job", first, log.append, log.append)
        started.wait()
        worker.submit("job", lambda: "second", log.append, log.append)
        go.set()
        worker.finish()
    assert log == ["second"]
