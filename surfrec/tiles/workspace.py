"""The folder that holds a run's tiles, and who works on them."""

import errno
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from surfrec._progress import progress
from surfrec.errors import SurfrecError
from surfrec.resources import Resources
from surfrec.tiles.cluster import Cluster
from surfrec.tiles.local import run_here

Result = TypeVar("Result")


class Workspace:
    """Runs tasks here or on Dask. Its folder goes when it does, unless a failed run can resume from it."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self._folder: Path | None = None
        self._cluster = None if resources.scheduler is None else Cluster(resources.scheduler)
        self._closers: list[Callable[[], Any]] = [self._cluster.close] if self._cluster else []
        self._finalizer = weakref.finalize(self, _run_all, self._closers)

    @property
    def folder(self) -> Path:
        return self._folder or self.open(None)

    def open(self, identity: str | None) -> Path:
        """Make the folder. In a work directory it is named after the run, so only the same run finds it."""
        work_dir = self.resources.work_dir
        try:
            if work_dir is not None:
                os.makedirs(work_dir, exist_ok=True)
            if work_dir is None or identity is None:
                folder = Path(
                    tempfile.mkdtemp(prefix="surfrec-tiles-", dir=work_dir or self.resources.beside)
                )
            else:
                folder = Path(work_dir, f"surfrec-{identity[:24]}")
                folder.mkdir(exist_ok=True)
            self._closers.append(_lock(folder).close)
        except OSError as error:
            raise SurfrecError(
                f"{work_dir or error.filename}: cannot hold tiles: {error.strerror}"
            ) from error
        self._folder = folder = folder.resolve()
        self._remove = lambda: _remove(folder)
        self._closers.insert(0, self._remove)
        if self._cluster and not self._cluster.sees(folder):
            raise SurfrecError(
                f"{folder.parent}: not every Dask worker can see it; use a --work-dir that all share"
            )
        return folder

    def require_space(self, size: float) -> None:
        if (free := shutil.disk_usage(self.folder).free) < size:
            where = self.folder.parent
            raise SurfrecError(
                f"{where}: not enough disk space for tiles: "
                f"{size / 1e6:,.0f} MB needed, {free / 1e6:,.0f} MB free"
            )

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """On a failure inside the block, keep a work directory's tiles to resume from, unless it is full."""
        try:
            yield
        except BaseException as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            full = getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            resumable = (
                self.resources.work_dir is not None and self._folder and any(self._folder.glob("tile*.npz"))
            )
            if resumable and not full and self._remove in self._closers:
                self._closers.remove(self._remove)
            if isinstance(error, OSError):
                where = self._folder.parent if self._folder else error.filename
                raise SurfrecError(f"{where}: cannot work on tiles: {error.strerror or error}") from error
            raise

    def close(self) -> None:
        self._finalizer()

    def run(
        self, stage: str, task: Callable[..., Result], jobs: Sequence[Any], shared: Any, each: float
    ) -> list[Result]:
        """`[task(shared, job) for job in jobs]`, where one task takes up to `each` bytes.

        Tasks must be safe to run again after a worker dies.
        """
        progress(stage)
        if self._cluster:
            return self._cluster.run(stage, task, jobs, shared)
        return run_here(stage, task, jobs, shared, int(self.resources.spare() / each))


def _run_all(closers: list[Callable[[], Any]]) -> None:
    for close in closers:
        close()


def _remove(folder: Path) -> None:
    """Rename it first, so that a task still running on a worker cannot add to it."""
    with suppress(OSError):
        folder = folder.rename(folder.with_name(f"surfrec-tiles-{os.urandom(4).hex()}"))
    shutil.rmtree(folder, ignore_errors=True)


def _lock(folder: Path) -> Any:
    """An open file that keeps other runs out of the folder until it is closed or its process ends."""
    file = open(folder / "lock", "wb")  # noqa: SIM115
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise SurfrecError(f"{folder}: another run is using these tiles") from None
    return file
