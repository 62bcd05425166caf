import threading
import time

import pytest

from surfrec._runtime.threads import in_ranges, meanwhile, parallel_map, using_threads
from surfrec.errors import SurfrecError


@pytest.mark.parametrize("count", [1, 2, 4])
def test_steps_beside_each_other_share_the_threads_that_are_allowed(count):
    used = set()

    def span(start, stop):
        used.add(threading.get_ident())
        time.sleep(0.001)
        return sum(range(start, stop))

    def step(depth):
        inner = meanwhile(step, depth - 1) if depth else int
        return sum(in_ranges(span, 100, step=10)) + inner()

    with using_threads(count):
        assert step(5) == 6 * 4950
        assert parallel_map(step, [0, 2]) == [4950, 3 * 4950]
    assert len(used) <= count


def test_a_step_runs_while_its_caller_does_something_else():
    started = threading.Event()
    with using_threads(2):
        result = meanwhile(started.set)
        assert started.wait(60)
        result()


def test_a_caller_helps_with_the_step_that_it_waits_for():
    started, both = threading.Event(), threading.Barrier(2, timeout=60)

    def step():
        started.set()
        return sorted(parallel_map(lambda _: both.wait(), range(2)))

    with using_threads(2):
        result = meanwhile(step)
        assert started.wait(60) and result() == [0, 1]


def test_a_helper_s_error_reaches_the_caller():
    both, caller = threading.Barrier(2, timeout=60), threading.get_ident()
    with using_threads(2), pytest.raises(ZeroDivisionError):
        parallel_map(lambda _: (both.wait(), 1 / (threading.get_ident() == caller)), range(2))


def test_helpers_end_with_the_thread_that_they_help():
    three, used = threading.Barrier(3, timeout=60), []

    def job():
        with using_threads(3):
            used.extend(parallel_map(lambda _: (three.wait(), threading.current_thread())[1], range(3)))

    (caller := threading.Thread(target=job)).start()
    caller.join()
    for thread in used:
        thread.join(60)
    assert len(set(used)) == 3 and not any(thread.is_alive() for thread in used)


@pytest.mark.parametrize("count", [1, 2])
def test_a_step_s_error_reaches_its_caller(count):
    with using_threads(count):
        result = meanwhile(divmod, 1, 0)
        with pytest.raises(ZeroDivisionError):
            result()


def test_a_thread_that_cannot_start_gets_advice(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("threading.Thread.start", refuse)
    with using_threads(37), pytest.raises(SurfrecError, match="--threads 1"):
        parallel_map(abs, [1, 2])
