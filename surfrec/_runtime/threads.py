"""Threads for compiled loops, which release the interpreter lock.

Work is cut into pieces that do not depend on the number of threads, so results never do either.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import partial
from numbers import Real
from typing import Any, TypeVar

from surfrec._runtime.allowance import available_cores
from surfrec._runtime.crew import Crew, Task
from surfrec.errors import SurfrecError

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("threads", default=None)
_granted: ContextVar[int] = ContextVar("granted", default=0)  # the limit outside `parallel_map`
# Inside a step of `meanwhile`: its count of threads, its caller's crew, and its task.
_step: ContextVar[tuple[int, Crew, Task] | None] = ContextVar("step", default=None)
_local = threading.local()


def thread_count() -> int:
    """The threads that the calling code may use: the limit in force, or every available core."""
    return _limit.get() or available_cores()


def granted_threads() -> int:
    """Like `thread_count`, but inside `parallel_map` it counts the threads that share the items."""
    return _granted.get() or thread_count()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Limit the threads used inside the block. None keeps the limit in force."""
    if count is not None and not (isinstance(count, Real) and count % 1 == 0):
        raise SurfrecError(f"threads must be a whole number, not {count!r:.60}")
    if count is not None and count < 1:
        raise SurfrecError(f"threads must be at least 1, not {count}")
    token = _limit.set(int(count or 0) or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def _crew(count: int) -> Crew:
    """The helpers that make up `count` threads with the calling one; in a step, those of its caller."""
    if (step := _step.get()) and step[0] == count:
        return step[1]
    crews, key = vars(_local), f"{count} {os.getpid()}"  # a forked child inherits a crew but not its threads
    if key not in crews:
        crews[key] = Crew(count - 1)
    return crews[key]


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], cost: Callable[[Item], int] | None = None
) -> list[Result]:
    """`[function(item) for item in items]`, on the available threads, the caller's among them.

    Items of a higher `cost` are started first, so that the threads finish together.
    """
    work = list(items)
    if len(work) < 2 or (count := thread_count()) == 1:
        return [function(item) for item in work]
    # Waking a thread can take milliseconds on a virtual machine, so each takes items until none is left.
    results: list[Any] = [None] * len(work)
    numbers = iter(sorted(range(len(work)), key=lambda i: -cost(work[i])) if cost else range(len(work)))
    failed: list[bool] = []

    def drain() -> None:
        _granted.set(count)
        _limit.set(1)
        try:
            for index in numbers:
                if failed:
                    break
                results[index] = function(work[index])
        except BaseException:
            failed.append(True)
            raise

    crew, step = _crew(count), _step.get()
    with ExitStack() as helpers:
        for _ in range(min(count, len(work)) - 1):
            task = crew.offer(Task(partial(Context().run, drain)))
            helpers.callback(task.settle)
            if step:
                step[2].shares.put(task)
        copy_context().run(drain)
    return results


def meanwhile(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """Start a step beside the caller's work, on the same threads. Returns a function that gives its result.

    Each fills the other's stretches on one thread. If no thread was free to start the step, the caller takes
    it on when it asks for the result, which it may do once. Otherwise it helps until the step is done.
    """
    if (count := thread_count()) == 1:
        return Task(partial(function, *arguments)).result
    crew = _crew(count)

    def step() -> Result:
        _limit.set(count)
        _step.set((count, crew, task))
        return function(*arguments)

    task = Task(partial(Context().run, step))
    return crew.offer(task).result


def in_ranges(loop: Callable[..., Result], count: int, *arguments: Any, step: int = 8192) -> list[Result]:
    """Call `loop(start, stop, *arguments)` over consecutive ranges that cover `range(count)`."""
    starts = range(0, count, step)
    return parallel_map(lambda start: loop(start, min(start + step, count), *arguments), starts)
