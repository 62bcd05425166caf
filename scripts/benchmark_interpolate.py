"""Time `surfrec.interpolate` against SciPy on Franke's function at uniformly random 2D sites.

Each case runs in a fresh process, after a small fit that loads the compiled code. Prints Markdown.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from papers.problems import franke, rms
from papers.report import table
from scipy.interpolate import RBFInterpolator

from surfrec.interpolate import Multilevel, PartitionOfUnity

SCIPY = "SciPy RBFInterpolator(neighbors=50)"
METHODS: dict[str, Callable[..., Callable[[np.ndarray], np.ndarray]]] = {
    SCIPY: partial(RBFInterpolator, neighbors=50),
    "PartitionOfUnity": PartitionOfUnity,
    "Multilevel": Multilevel,
}


def measure(name: str, count: int) -> list[str]:
    """A row of the table, for `count` sites and as many queries."""
    sites, queries = np.random.default_rng(0).random((2, count, 2))
    values = franke(sites)
    METHODS[name](sites[:500], values[:500])(queries[:10])
    start, cpu = time.perf_counter(), time.process_time()
    fitted = METHODS[name](sites, values)
    middle = time.perf_counter()
    found = fitted(queries)
    seconds = middle - start, time.perf_counter() - middle, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    error = rms(found - franke(queries))
    return [name, f"{count:,}", *(f"{each:.2f}" for each in seconds), f"{peak / 1e6:.0f}", f"{error:.1e}"]


def main() -> None:
    """Run every case and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, nargs="+", default=[100_000, 1_000_000], help="sizes to run")
    parser.add_argument("--scipy-up-to", type=int, default=100_000, help="the largest size given to SciPy")
    options, rows = parser.parse_args(), []
    for count in options.sites:
        for name in METHODS:
            if name != SCIPY or count <= options.scipy_up_to:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    rows.append(pool.submit(measure, name, count).result())
    header = ["Method", "Sites", "Fit (s)", "Evaluate (s)", "CPU (s)", "Peak memory (MB)", "RMS error"]
    print(table("Interpolation of Franke's function", header, rows))


if __name__ == "__main__":
    main()
