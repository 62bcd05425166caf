"""Running cases so that no crash or hang ends the run.

surfrec runs as the command. Making inputs and scoring results use Open CASCADE, which can crash or hang too,
so they run in a worker process that is replaced when it does.
"""

import multiprocessing
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil
from race.process import SURFREC, timed

from corpus.cache import problem_of
from corpus.case import Case, Row


class Setup(NamedTuple):
    """How cases are run.

    Attributes:
        cache: the folder of generated inputs.
        limit: the seconds that one fit may take.
        keep: the folder for outputs, if they are kept.
        nudge: a seed for changing the last bits of generated clouds, as other rounding would.
    """

    cache: Path
    limit: float
    keep: Path | None = None
    nudge: int | None = None


class Result(NamedTuple):
    """A case's figures, and a remark for the terminal that never enters the baseline."""

    name: str
    row: Row
    remark: str


def _nudged(content: bytes, seed: int | None) -> bytes:
    """A float32 PLY cloud with each number moved by about one unit in its last place. Other files stay."""
    header, end, body = content.partition(b"end_header\n")
    if seed is None or not end:
        return content
    numbers = np.frombuffer(body, "<f4")
    factors = np.random.default_rng(seed).normal(1, np.finfo(np.float32).eps, len(numbers))
    return header + end + (numbers * factors).astype("<f4").tobytes()


def run_case(case: Case, setup: Setup, folder: Path) -> Result:
    """Fit and score one case, leaving its files in `folder`."""
    problem, inputs = problem_of(case, setup.cache), case.inputs
    result, report, log = (folder / name for name in (f"result{case.output}", "report.json", "log.txt"))
    folder.mkdir(parents=True, exist_ok=True)
    for earlier in (result, report):
        earlier.unlink(missing_ok=True)
    if not inputs:
        inputs = (folder / f"input{problem.suffix}",)
        inputs[0].write_bytes(_nudged(problem.content, setup.nudge))
    if setup.keep and problem.truth.mesh is not None:
        problem.truth.mesh.export(folder / "truth.ply")
    with open(log, "wb") as file:
        command = [*SURFREC, "fit", *inputs, "-o", result, "--report", report, *case.flags]
        run = timed(command, setup.limit, log=file)
    if run.failure == "failed":
        last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
        return Result(case.name, {"outcome": "failed"}, last_line)
    if run.failure:
        return Result(case.name, {"outcome": "timeout"}, run.failure)
    return Result(case.name, problem.truth.score(result), f"{run.cpu:.1f} CPU s")


def run_cases(cases: Iterable[Case], setup: Setup) -> Iterator[Result]:
    """One result for each case, in order."""
    worker = None
    try:
        for case in cases:
            worker = worker or _Worker()
            with TemporaryDirectory() as scratch:
                folder = setup.keep / case.name if setup.keep else Path(scratch)
                try:
                    # Making and scoring get as long as the fit, and a minute to start.
                    result = worker.pool.submit(run_case, case, setup, folder).result(2 * setup.limit + 60)
                except Exception as error:  # noqa: BLE001 (whatever went wrong is this case's result)
                    result = Result(case.name, {"outcome": "unscored"}, repr(error))
                    worker.end()
                    worker = None
            yield result
    finally:
        if worker:
            worker.end()


class _Worker:
    def __init__(self) -> None:
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self.process = psutil.Process(self.pool.submit(os.getpid).result())

    def end(self) -> None:
        """Stop the worker, and any fit that it has started."""
        with suppress(psutil.NoSuchProcess):
            for process in [*self.process.children(recursive=True), self.process]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.pool.shutdown()
