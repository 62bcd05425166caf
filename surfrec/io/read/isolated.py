"""Running a reader in a child process.

Native decoders can abort, overrun memory or spin on a damaged file, and no `except` catches that.
In a child, whatever happens becomes one clear error, and nothing that they print reaches the user.
"""

import faulthandler
import pickle
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from surfrec._runtime.child import cause_of_death, own_output, start_child
from surfrec._runtime.threads import thread_count
from surfrec.errors import SurfrecError
from surfrec.io.read.raw import Raw, Request

_STALL_SECONDS = 60  # for one block, plus a second for each megabyte of the file
_BASE_BYTES, _BYTES_PER_BYTE = 2 << 30, 200  # the child's memory limit, and its growth with the file's size


def read_isolated(module: str, kind: str, path: Path, request: Request) -> Iterator[Raw]:
    """The blocks that `module.read(path, request)` yields in a child process."""
    with tempfile.TemporaryFile() as log:
        with start_child(__name__, log, RAYON_NUM_THREADS=str(thread_count())) as child:  # LAZ decoding
            assert child.stdin and child.stdout
            try:
                pickle.dump((module, path, request), child.stdin)
                child.stdin.close()
                while (message := pickle.load(child.stdout)) is not None:
                    if isinstance(message, Exception):
                        raise message
                    yield message
                return
            except (EOFError, OSError, pickle.UnpicklingError):
                child.wait()
            finally:
                child.kill()
        raise SurfrecError(f"is damaged, or is not {kind} ({cause_of_death(log, 'the decoder')})")


def _limit_memory(size: int) -> None:
    """On Linux, limit this process to `size` bytes, so that a damaged length cannot fill the memory."""
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or size < soft:
            resource.setrlimit(resource.RLIMIT_DATA, (size, hard))


def serve() -> None:
    """The child's loop. It unpickles the request, and pickles each block, then None, to standard output."""
    output = own_output()
    module, path, request = pickle.load(sys.stdin.buffer)
    _limit_memory(_BASE_BYTES + _BYTES_PER_BYTE * path.stat().st_size)
    message: Raw | Exception | None
    blocks = None
    while True:
        faulthandler.dump_traceback_later(_STALL_SECONDS + path.stat().st_size / 1e6, exit=True)
        try:
            blocks = blocks or import_module(module).read(path, request)
            message = next(blocks, None)
        except SurfrecError as error:
            message = error
        except ModuleNotFoundError as error:
            message = SurfrecError(f"needs the Python package {error.name}, which is not installed")
        except ImportError as error:
            message = SurfrecError(f"needs a library that does not load here; reinstall it ({error})")
        faulthandler.cancel_dump_traceback_later()  # time spent waiting for the parent does not count
        pickle.dump(message, output, protocol=5)
        output.flush()
        if not isinstance(message, Raw):
            return
