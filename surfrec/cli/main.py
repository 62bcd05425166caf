"""Parsing the command line, and turning failures into one line. Nothing heavy is imported before that."""

import argparse
import gc
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from surfrec._runtime.files import expanded
from surfrec._runtime.heap import keep_freed_memory
from surfrec._version import __version__
from surfrec.cli.streams import guard_streams
from surfrec.errors import SurfrecError

# Each command's purpose, its module, and there the functions that add its arguments and that run it.
_COMMANDS = {
    "fit": ("fit a surface to point clouds and write its mesh", "reconstruct", "add_fit_arguments", "fit"),
    "mesh": ("mesh a saved model again, without refitting", "reconstruct", "add_mesh_arguments", "mesh"),
    "register": ("bring raw scans into one frame, and merge them", "register", "add_arguments", "run"),
    "compare": ("measure a scan against its design or an earlier scan", "compare", "add_arguments", "run"),
    "view": ("show a model or a cloud's fit, with its error and slices", "view", "add_arguments", "run"),
    "check": ("say whether CAD or a slicer will take a mesh file", "check", "add_arguments", "run"),
    "compile": ("compile every step now, so that no later run waits", "compiling", "add_arguments", "run"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|[xyz]$)")  # -1e-3 and -y are values

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"surfrec: error: {message} (see {self.prog} --help)\n")


def parser(only: str | None = None) -> argparse.ArgumentParser:
    """The parser of every command; or, to start sooner, of the `only` one that is wanted."""
    top = _Parser(
        prog="surfrec",
        description="Turn a 3D point cloud into a mesh you can measure, print or take into CAD.",
        epilog="Start with: surfrec fit bunny.ply",
    )
    top.add_argument("--version", action="version", version=f"surfrec {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND")
    for name in [only] if only in _COMMANDS else _COMMANDS:
        purpose, home, add_arguments, command = _COMMANDS[name]
        module = import_module(f"surfrec.cli.{home}")
        sub = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        getattr(module, add_arguments)(sub)
        sub.set_defaults(command=getattr(module, command))
    return top


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = sys.argv[1:] if words is None else words
    top = parser(next(iter(words), None))
    arguments = top.parse_args(words)
    if "command" not in arguments:
        top.print_help(sys.stderr)
        return 2
    try:
        _expand_names(arguments)
        return int(arguments.command(arguments))
    except SurfrecError as error:
        return _fail(f"error: {error}", 1)
    except MemoryError:
        return _fail("error: out of memory; try --memory-limit or a larger --cell-size", 1)
    except KeyboardInterrupt:
        return _fail("interrupted; no file was left half written", 130)


def _expand_names(arguments: argparse.Namespace) -> None:
    if "inputs" in arguments:
        arguments.inputs = expanded(arguments.inputs)
    if "outputs" in arguments:
        arguments.outputs = list(map(os.path.expanduser, arguments.outputs))


def _fail(message: str, status: int) -> int:
    print(f"surfrec: {' '.join(message.splitlines())}", file=sys.stderr)
    return status


def run() -> NoReturn:
    """The console script: `main`, in a process that is set up for one short job."""
    # Start-up is much of a small job. The work uses no BLAS threads and makes few reference cycles, and
    # taking numba apart at exit would only keep the user waiting.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    if not any(word.startswith(("--memory-limit", "--scheduler")) for word in sys.argv):
        keep_freed_memory()
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):  # a closed terminal, and Ctrl+Break on Windows
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    output = guard_streams()
    try:
        status = main()
    except SystemExit as stop:  # argparse's way to end
        status = int(stop.code or 0)
    output.flush()
    if isinstance(output.fault, BrokenPipeError):
        status = 141
    elif output.fault:
        cause = output.fault.strerror or output.fault
        status = _fail(f"error: standard output: cannot write: {cause}; only the printed text is lost", 1)
    sys.stderr.flush()
    os._exit(status)
