"""The threads that help one caller, and the tasks that they take.

`concurrent.futures` would do, but a thread that waits there cannot help with what it waits for, and a small
job would spend 3% of its time on importing it and on its several hundred futures.
"""

import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from surfrec.errors import SurfrecError


class Task:
    """Work that is done once, by the first thread to take it.

    Attributes:
        shares: tasks that the work offers to whoever waits for it; and then None, once it is done.
    """

    def __init__(self, work: Callable[[], Any]) -> None:
        self.shares: SimpleQueue[Task | None] = SimpleQueue()
        self._work = [work]  # taken out in one step, which also lets its arguments be freed early
        self._outcome: list[tuple[Any, BaseException | None]] = []

    def _take(self) -> Callable[[], Any] | None:
        try:
            return self._work.pop()
        except IndexError:
            return None

    def run(self) -> None:
        """Do the work, unless another thread has taken it. Whatever it raises is kept for `result`."""
        if work := self._take():
            try:
                self._outcome.append((work(), None))
            except BaseException as error:  # noqa: BLE001
                self._outcome.append((None, error))
            self.shares.put(None)

    def settle(self) -> None:
        """Drop the work if nobody has begun it. Otherwise wait for it, and raise what it raises."""
        if not self._take():
            self.result()

    def result(self) -> Any:
        """What the work returns, for one caller. That does the work if nobody has begun, and else helps."""
        if work := self._take():
            return work()
        while share := self.shares.get():
            share.run()
        value, error = self._outcome.pop()
        if error:
            raise error
        return value


class Crew:
    """`size` threads, which end when the crew is freed."""

    def __init__(self, size: int) -> None:
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        weakref.finalize(self, self._tasks.put, None)
        try:
            for number in range(size):
                threading.Thread(None, _serve, f"surfrec_{number}", [self._tasks], daemon=True).start()
        except RuntimeError as error:  # as under `ulimit -v` or `ulimit -u`
            raise SurfrecError(
                "the system would not start another thread; try --threads 1, or raise its limits"
            ) from error

    def offer(self, task: Task) -> Task:
        """Queue a task. The threads may all be busy, so nobody may wait for it but by its `result`."""
        self._tasks.put(task)
        return task


def _serve(tasks: "SimpleQueue[Task | None]") -> None:
    while task := tasks.get():
        task.run()
        del task
    tasks.put(None)  # for the next thread
