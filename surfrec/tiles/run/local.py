"""Running tile tasks in this process."""

import ctypes
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any, TypeVar

from surfrec._runtime.progress import progress, watched_by
from surfrec._runtime.threads import thread_count, using_threads

Result = TypeVar("Result")


def run_here(
    stage: str, task: Callable[..., Result], jobs: Sequence[Any], shared: Any, at_once: int
) -> list[Result]:
    """Run up to `at_once` tasks side by side, so that one's serial steps overlap another's threaded ones."""
    threads = thread_count()
    at_once = max(1, min(at_once, threads, len(jobs)))
    pool = ThreadPoolExecutor(at_once, "surfrec-tile")
    try:
        futures = [pool.submit(run_task, task, shared, job, threads // at_once) for job in jobs]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(stage, done / len(jobs))
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def run_task(task: Callable[..., Result], shared: Any, job: Any, threads: int) -> Result:
    """Run one task, and then have glibc return its free pages to the system."""
    with using_threads(threads), watched_by(None):
        result = task(shared, job)
    call_glibc("malloc_trim", 0)
    return result


def call_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)
