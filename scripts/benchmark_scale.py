"""Measure tiled runs: under a memory limit, and on one Dask worker against two. Needs "bench" and "dask".

python scripts/benchmark_scale.py MODELS/armadillo.obj --points 20e6 100e6
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

from distributed import LocalCluster
from race import scoring
from race.process import SURFREC, cores_awake, timed


def measure(label: str, count: int, cloud: Path, *flags: Any) -> None:
    mesh, report = cloud.with_name("mesh.ply"), cloud.with_name("report.json")
    run = timed([*SURFREC, "fit", cloud, "-o", mesh, "--report", report, *flags], 7200)
    result = run.failure
    if not result:
        found = json.loads(report.read_text())
        shape = found["mesh"]
        result = f"{shape['triangles']:,} triangles, watertight {shape['watertight']}, genus {shape['genus']}"
        result += f", RMS {found['distance']['rms']:.2e}, " + ", ".join(
            f"{k} {v:.0f} s" for k, v in found["seconds"].items()
        )
        mesh.unlink()
    figures = f"{run.seconds:.0f} s | {1e6 * run.seconds / count:.1f} us a point | {run.peak_mb:.0f} MB"
    print(f"| {count:,} | {label} | {figures} | {result} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", type=Path, help="a closed mesh to draw points from")
    parser.add_argument("--points", type=float, nargs="*", default=[20e6], help="sizes to run within 1 GB")
    parser.add_argument(
        "--shared", type=float, default=2e6, help="the size run in memory and on Dask; 0 for none"
    )
    parser.add_argument("--folder", help="for the clouds, tiles and meshes: about 400 bytes a point")
    parser.add_argument("--cell-size", help="for the runs within 1 GB")
    arguments = parser.parse_args()
    cell = ["--cell-size", arguments.cell_size] if arguments.cell_size else []
    solid = scoring.reference(arguments.model)
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder, cores_awake():
        cloud = Path(folder, "cloud.ply")
        scoring.write_cloud(cloud, solid, 1_000_000)
        timed([*SURFREC, "fit", cloud, "-o", cloud.with_name("warm.ply"), "--memory-limit", "400MB"], 600)
        if count := int(arguments.shared):
            scoring.write_cloud(cloud, solid, count)
            measure("in memory", count, cloud)
            for workers in (1, 2):
                with LocalCluster(
                    n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
                ) as cluster:
                    measure(
                        f"Dask workers: {workers}", count, cloud, "--scheduler", cluster.scheduler_address
                    )
        for count in map(int, arguments.points):
            scoring.write_cloud(cloud, solid, count)
            measure("within 1 GB", count, cloud, "--memory-limit", "1GB", *cell)


if __name__ == "__main__":
    main()
