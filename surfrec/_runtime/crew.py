"""The threads that help one caller, and the tasks that they take.

`concurrent.futures` would do, but a thread that waits there cannot help with what it waits for. Importing it
and making a few hundred futures also take some 8 ms, which is 2% of a small job.
"""

import weakref
from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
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
    """Up to `size` threads, which start when no other is idle, and end when the crew is freed."""

    def __init__(self, size: int) -> None:
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._idle: list[None] = []  # an entry for each task that was done, less one for each offered since
        self._names = iter(range(size))
        weakref.finalize(self, self._tasks.put, None)

    def offer(self, task: Task) -> Task:
        """Queue a task. The threads may all be busy, so nobody may wait for it but by its own methods."""
        if self._idle:
            del self._idle[-1:]
        elif (number := next(self._names, None)) is not None:
            try:
                Thread(None, _serve, f"surfrec_{number}", (self._tasks, self._idle), daemon=True).start()
            except RuntimeError as error:  # as under `ulimit -v` or `ulimit -u`
                raise SurfrecError(
                    "the system would not start another thread; try --threads 1, or raise its limits"
                ) from error
        self._tasks.put(task)
        return task


def _serve(tasks: "SimpleQueue[Task | None]", idle: list[None]) -> None:
    while task := tasks.get():
        task.run()
        del task  # so that its result can be freed
        idle.append(None)
    tasks.put(None)  # for the next thread
