"""The benchmark's results as a Markdown table and a plot."""

from pathlib import Path
from typing import Any

NAMES = {
    "surfrec": "surfrec",
    "open3d": "Open3D",
    "pymeshlab": "PyMeshLab",
    "pyvista": "PyVista",
    "ferreus": "ferreus_rbf",
}


def table(rows: list[dict[str, Any]]) -> str:
    lines = [
        "| Case | Tool | Seconds | CPU seconds | Peak MB | Mean error | Max error | Triangles | Topology |",
        "| --- | --- | --: | --: | --: | --: | --: | --: | --- |",
    ]
    for i, row in enumerate(rows):
        case = row["case"] if i == 0 or rows[i - 1]["case"] != row["case"] else ""
        tool = NAMES[row["tool"]] + (
            f", depth {row['setting']}" if row["tool"] in ("open3d", "pymeshlab") else ""
        )
        tool += ", 1 thread" if row["threads"] == 1 else ""
        figures = [row["failure"], *[""] * 6]
        if not row["failure"]:
            figures = [
                f"{row[name]:{form}}"
                for name, form in (("seconds", ".1f"), ("cpu", ".1f"), ("peak_mb", ",.0f"))
            ]
            figures += [f"{row['mean']:,.2f}", f"{row['max']:,.0f}", f"{row['triangles']:,}", row["topology"]]
        lines.append(f"| {' | '.join([case, tool, *figures])} |")
    return "\n".join(lines)


def plot(rows: list[dict[str, Any]], path: Path) -> None:
    """Time against error, a panel for each case in which a peer finished."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    done = [row for row in rows if not row["failure"] and row["threads"] == 2]
    cases = list(dict.fromkeys(row["case"] for row in done if row["tool"] != "surfrec"))
    figure = Figure(figsize=(12, 2.9 * -(-len(cases) // 4)), layout="constrained")
    marks = {}
    for number, case in enumerate(cases, 1):
        axes = figure.add_subplot(-(-len(cases) // 4), 4, number, xscale="log", yscale="log")
        for row in (row for row in done if row["case"] == case):
            kind = list(NAMES).index(row["tool"])
            marks[NAMES[row["tool"]]] = axes.scatter(
                row["seconds"], row["mean"], 60, f"C{kind}", "*osD^"[kind]
            )
        axes.set_title(case, fontsize=10)
        low, high = axes.get_ylim()
        axes.set_ylim(low / 1.6, high * 1.6)
        axes.set_xlim(min(row["seconds"] for row in done) / 1.6, max(row["seconds"] for row in done) * 1.6)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_major_locator().set_params(subs=(1,) if axis is axes.xaxis else (1, 2, 5))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
    figure.supxlabel("seconds, file to file")
    figure.supylabel("mean error, 1e-5 of the diagonal")
    figure.legend(marks.values(), marks.keys(), loc="outside upper center", ncols=len(marks), frameon=False)
    figure.savefig(path, dpi=90)
