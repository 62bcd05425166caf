"""The folder that holds a run's tiles, and the machines that work on them."""

import ctypes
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

from surfrec._progress import progress, watched_by
from surfrec._threads import using_threads
from surfrec.errors import SurfrecError
from surfrec.resources import Resources

Result = TypeVar("Result")

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_PATIENCE = 10  # seconds to wait for a scheduler, or for a worker to join it


class Workspace:
    """Runs tasks here or on Dask. Its folder goes when it does, unless a failed run can resume from it."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self._folder: Path | None = None
        self._client = None if resources.scheduler is None else _connect(resources.scheduler)
        self._closers: list[Callable[[], Any]] = []
        if self._client is not resources.scheduler:
            self._closers.append(self._client.close)  # type: ignore[union-attr]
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
        self._remove = lambda: shutil.rmtree(folder, ignore_errors=True)
        self._closers.insert(0, self._remove)
        if self._client and not all(self._client.run(os.path.isdir, str(folder)).values()):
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

    def run(self, stage: str, task: Callable[..., Result], jobs: Sequence[Any], shared: Any) -> list[Result]:
        """`[task(shared, job) for job in jobs]`. Tasks must be safe to run again after a worker dies."""
        progress(stage)
        if self._client is None:
            results = []
            for job in jobs:
                with watched_by(None):
                    results.append(task(shared, job))
                _return_memory()
                progress(stage, len(results) / len(jobs))
            return results
        from concurrent.futures import CancelledError

        from distributed import KilledWorker, as_completed

        futures = []
        try:
            futures = [self._client.submit(_on_one_thread, task, shared, job, pure=False) for job in jobs]
            for done, future in enumerate(as_completed(futures, loop=self._client.loop), 1):
                future.result()
                progress(stage, done / len(jobs))
            return self._client.gather(futures)
        except KilledWorker as error:
            raise SurfrecError(
                "Dask workers keep dying on one tile; lower --memory-limit to fit theirs"
            ) from error
        except (CancelledError, ConnectionError, TimeoutError) as error:
            raise SurfrecError("lost the Dask scheduler; with --work-dir, run again to resume") from error
        finally:
            for future in futures:
                future.release()


def _on_one_thread(task: Callable[..., Result], shared: Any, job: Any) -> Result:
    # Dask has glibc hand every large block straight back, and faulting those in again is a sixth of a task.
    _glibc("mallopt", _MMAP_THRESHOLD, 32 << 20)
    _glibc("mallopt", _TRIM_THRESHOLD, 128 << 20)
    with using_threads(1):  # a worker runs as many tasks at once as it has threads
        result = task(shared, job)
    _return_memory()
    return result


def _run_all(closers: list[Callable[[], Any]]) -> None:
    for close in closers:
        close()


def _return_memory() -> None:
    """Ask glibc for the free pages that it would otherwise keep from one tile to the next."""
    _glibc("malloc_trim", 0)


def _glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)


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


def _connect(scheduler: Any) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise SurfrecError('a scheduler needs Dask: install surfrec with its "dask" extra') from error
    client = scheduler
    if not isinstance(scheduler, Client):
        try:
            client = Client(str(scheduler), timeout=_PATIENCE / 2, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise SurfrecError(f"{scheduler}: cannot reach a Dask scheduler there") from error
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError as error:
        address = client.scheduler.address
        if client is not scheduler:
            client.close()
        raise SurfrecError(f"{address}: the Dask scheduler has no workers") from error
    return client
