"""Slow work on another thread, so that the window keeps answering."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from threading import Event
from typing import Any, NamedTuple

from surfrec._runtime.progress import watched_by
from surfrec.errors import SurfrecError


class _Job(NamedTuple):
    future: Future[Any]
    unwanted: Event
    done: Callable[[Any], None]
    failed: Callable[[str], None]


class Worker:
    """Runs named jobs in turn. A new job replaces the one of its name, which stops at its next stage.

    `stage` is what the running job last reported.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "surfrec-viewer")
        self._jobs: dict[str, _Job] = {}
        self.stage = self._told = ""

    @property
    def busy(self) -> list[str]:
        """The names of the jobs whose results are still to be collected."""
        return list(self._jobs)

    def submit(
        self, name: str, work: Callable[[], Any], done: Callable[[Any], None], failed: Callable[[str], None]
    ) -> None:
        """Start `work`. `collect` later calls `done` with its result, or `failed` with why there is none."""
        self.cancel(name)
        unwanted = Event()

        def stop_if_unwanted(stage: str, share: float) -> None:
            if unwanted.is_set():
                raise CancelledError
            self.stage = stage

        def run() -> Any:
            with watched_by(stop_if_unwanted):
                return work()

        # The copied context carries the caller's limit on threads.
        self._jobs[name] = _Job(self._thread.submit(copy_context().run, run), unwanted, done, failed)

    def cancel(self, name: str) -> None:
        if job := self._jobs.pop(name, None):
            job.unwanted.set()
            job.future.cancel()

    def collect(self) -> bool:
        """Hand over the finished jobs' results on the calling thread, and say whether anything is new."""
        collected, self._told = bool(self._jobs) and self.stage != self._told, self.stage
        while name := next((name for name, job in self._jobs.items() if job.future.done()), None):
            job, collected = self._jobs.pop(name), True
            try:
                result = job.future.result()
            except SurfrecError as error:
                job.failed(str(error))
            except MemoryError:
                job.failed(f"out of memory while {name}; try a larger --cell-size")
            else:
                job.done(result)
        return collected

    def finish(self) -> None:
        """Wait for every job, and for those that their results start."""
        while self._jobs:
            wait([job.future for job in self._jobs.values()])
            self.collect()

    def close(self) -> None:
        for name in self.busy:
            self.cancel(name)
        self._thread.shutdown()
