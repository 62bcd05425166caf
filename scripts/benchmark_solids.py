"""Scan CAD parts, recover their solids, and score those against the designer's. Needs the "test" extra.

python scripts/benchmark_solids.py PARTS/*.step
python scripts/benchmark_solids.py --seeds 0 30 [--turntable]

Each part is turned at random, and surfrec gets bare, noisy points and no flags.
"""

import argparse
import json
import multiprocessing
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from race.process import SURFREC, timed
from scans.ply import ply_bytes
from solids import scanning
from solids.parts import part
from solids.scoring import Score, score

from surfrec.cad.occt.exchange import read, silence


def shapes(arguments: argparse.Namespace) -> Iterator[tuple[str, Any]]:
    yield from ((path.stem, read(path.read_bytes())) for path in arguments.parts)
    for seed in range(*arguments.seeds):
        if can_be_made(seed):
            yield f"seed {seed}", part(np.random.default_rng(seed))
        else:
            print(f"seed {seed} is left out: Open CASCADE cannot make the part", file=sys.stderr)


def can_be_made(seed: int) -> bool:
    """Some random fillets hang or crash the kernel, so another process tries first."""
    trial = multiprocessing.get_context("spawn").Process(target=part, args=(np.random.default_rng(seed),))
    trial.start()
    trial.join(30)
    trial.kill()
    return trial.exitcode == 0


def judge(name: str, shape: Any, arguments: argparse.Namespace, folder: Path) -> Score | None:
    """Print one part's row."""
    rng = np.random.default_rng(list(name.encode()))
    truth = scanning.posed(shape, rng)
    if arguments.turntable:
        points = scanning.on_turntable(truth.mesh, rng, 360, arguments.noise, arguments.misalignment)
    else:
        points = scanning.evenly(truth.mesh, rng, arguments.points, arguments.noise)
    cloud, step, report = (folder / f"{name.replace(' ', '')}.{suffix}" for suffix in ("ply", "step", "json"))
    cloud.write_bytes(ply_bytes(points))
    run = timed([*SURFREC, "fit", cloud, "-o", step, "--report", report], arguments.limit)
    if run.failure or not (solid := json.loads(report.read_text())["solid"]):
        print(f"| {name} | {truth.faces} | {run.failure or 'facets only'} |", flush=True)
        return None
    found = score(read(step.read_bytes()), truth, points if arguments.turntable else None)
    splines, facets = (solid["kinds"].get(kind, 0) for kind in ("spline", "facet"))
    print(
        f"| {name} | {found.designed} | {found.faces} | {splines} | {facets} | {found.right:.1%} "
        f"| {1e5 * found.p99:.0f} | {1e5 * found.worst:.0f} | {run.seconds:.0f} "
        f"| {'editable' if found.editable else 'sound' if found.sound else 'unsound'} |",
        flush=True,
    )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", type=Path, nargs="*", metavar="PART.step")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 0), help="the range of parts to generate")
    parser.add_argument("--points", type=int, default=300_000)
    parser.add_argument("--noise", type=float, default=1e-4, help="as a share of the diagonal")
    parser.add_argument(
        "--turntable", action="store_true", help="scan from 14 sides, and do not sample evenly"
    )
    parser.add_argument("--misalignment", type=float, default=0.0, help="of those sides, in diagonals")
    parser.add_argument("--limit", type=float, default=600, metavar="SECONDS", help="for one part")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the clouds and the solids")
    arguments = parser.parse_args()
    silence()
    print(
        "| Part | Designed faces | Faces | Splines | Facets | Right kind | 99% within | Worst "
        "| Seconds | Verdict |"
    )
    print("| --- |" + " --: |" * 8 + " --- |")
    with tempfile.TemporaryDirectory() as folder:
        scores = [judge(*named, arguments, arguments.keep or Path(folder)) for named in shapes(arguments)]
    sound, editable = (sum(getattr(one, test) for one in scores if one) for test in ("sound", "editable"))
    print(
        f"\nOf {len(scores)} parts, {sound} are sound and {editable} editable. "
        "Distances are in 1e-5 of the diagonal."
    )


if __name__ == "__main__":
    main()
