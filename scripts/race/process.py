"""Timing a whole process tree."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from typing import IO, Any

import psutil

SURFREC = [sys.executable, "-m", "surfrec"]

_SPIN = """
import os
os.sched_setaffinity(0, [{core}])
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
parent = os.getppid()
while os.getppid() == parent:
    pass
"""


@dataclass(frozen=True)
class Timing:
    """Seconds by the clock and on the processors; peak resident MB; and why it gave no result, if so."""

    seconds: float
    cpu: float
    peak_mb: float
    failure: str | None


def timed(command: Sequence[Any], limit: float, threads: int = 2, log: IO[bytes] | None = None) -> Timing:
    """Run a command for at most `limit` seconds. What it prints goes to `log`, if there is one."""
    variables = dict.fromkeys(("OMP_NUM_THREADS", "RAYON_NUM_THREADS"), str(threads))
    before, start, peak, failure = os.times(), time.perf_counter(), 0, None
    streams = dict.fromkeys(("stdout", "stderr"), log or subprocess.DEVNULL)
    process = psutil.Popen([str(word) for word in command], env=os.environ | variables, **streams)
    tree, ticks = [process], count()
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            if next(ticks) % 25 == 0:  # at every tick, looking for children would take a tenth of a core
                tree = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in tree))
            if time.perf_counter() - start > limit:
                failure = f"over {limit:g} s"
                for member in tree:
                    member.kill()
        time.sleep(0.02)
    seconds, after = time.perf_counter() - start, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Timing(seconds, cpu, peak / 2**20, failure or ("failed" if process.returncode else None))


@contextmanager
def cores_awake() -> Iterator[None]:
    """Run a loop of idle priority on each core, which yields to any real work.

    A virtual machine can take milliseconds to wake a halted core. That slows every threaded program, and
    OpenMP ones the most, by an amount that depends on the host's other guests.
    """
    cores = os.sched_getaffinity(0) if hasattr(os, "SCHED_IDLE") else ()
    loops = [subprocess.Popen([sys.executable, "-c", _SPIN.format(core=core)]) for core in cores]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()
