"""Score surfrec on seeded scans and parts, and on real files, against a baseline. Needs the "test" extra.

python scripts/score_corpus.py --quick
python scripts/score_corpus.py scans/sections 'parts/*/flange' --keep build/corpus
python scripts/score_corpus.py scans real/scans --update

The exit status is 1 if a figure got worse by more than its margin. docs/corpus.md explains the figures.
"""

import argparse
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from corpus import baseline, catalogue
from corpus.case import Case, Row
from corpus.running import Setup, run_cases
from platformdirs import user_cache_path

from surfrec.errors import SurfrecError

_SCRIPTS = Path(__file__).resolve().parent


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("patterns", nargs="*", metavar="PATTERN", help="a case or a group, perhaps with * (default: all)")
    add("--quick", action="store_true", help="only the slice that CI runs")
    add("--list", action="store_true", help="name the cases with their baseline rows, and run nothing")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--update", action="store_true", help="write the rows that were run to the baseline")
    either("--nudge", type=int, metavar="SEED", help="change the last bits of the generated clouds")
    add("--keep", type=Path, metavar="FOLDER", help="leave each case's input, truth, result and log here")
    add("--data", type=Path, metavar="FOLDER", default=_SCRIPTS.parents[1] / "shared" / "data",
        help="the real files (default: ../shared/data, beside the checkout)")  # fmt: skip
    add("--cache", type=Path, metavar="FOLDER", default=user_cache_path("surfrec-corpus", appauthor=False),
        help="for generated inputs (default: %(default)s)")  # fmt: skip
    add("--baseline", type=Path, metavar="FILE", default=_SCRIPTS / "corpus" / "baseline.jsonl",
        help="another baseline than the committed one")  # fmt: skip
    add("--limit", type=float, default=600, metavar="SECONDS", help="after which a fit is a timeout")
    return parser


def described(row: Row) -> str:
    """The figures on one line. A property that holds is named, and one that does not follows NOT."""
    words = [] if row["outcome"] == "done" else [str(row["outcome"]).upper()]
    for figure, value in row.items():
        if isinstance(value, bool):
            words.append(figure if value else f"NOT {figure}")
        elif figure != "outcome":
            words.append(f"{figure} {value:.9g}")
    return ", ".join(words)


def print_solids(rows: dict[str, Row]) -> None:
    """Print how many solids of each group are sound, and how many editable."""
    groups = defaultdict(list)
    for name, row in rows.items():
        groups[name.rpartition("/")[0]].append(row)
    for name, group in groups.items():
        if any("sound" in row for row in group):
            sound, editable = (sum(row.get(test, False) for row in group) for test in ("sound", "editable"))
            print(f"{name}: of {len(group)}, {sound} sound and {editable} editable")


def print_changes(rows: dict[str, Row], before: dict[str, Row]) -> Counter[str]:
    """Print what changed, and count the cases of each verdict. A case with any worse figure is worse."""
    lines, counts = {"better": [], "unsteady": [], "worse": []}, Counter(new=len(rows.keys() - before.keys()))
    for name in filter(before.__contains__, rows):
        moved = defaultdict(list)
        for change in baseline.changes(before[name], rows[name]):
            excused = name in catalogue.UNSTEADY and change.figure != "outcome"
            verdict = "unsteady" if excused else "better" if change.better else "worse"
            moved[verdict].append(f"{change.figure} {change.before} -> {change.after}")
        for verdict, figures in moved.items():
            lines[verdict].append(f"  {name}: {', '.join(figures)}")
        counts[
            next((verdict for verdict in ("worse", "better", "unsteady") if verdict in moved), "same")
        ] += 1
    for verdict, listed in lines.items():
        if listed:
            print(f"{verdict.capitalize()}:", *listed, sep="\n")
    return counts


def run(cases: list[Case], before: dict[str, Row], arguments: argparse.Namespace) -> int:
    for folder in filter(None, (arguments.cache, arguments.keep)):
        folder.mkdir(parents=True, exist_ok=True)
    present, rows = [case for case in cases if case.present], {}
    setup = Setup(arguments.cache, arguments.limit, arguments.keep, arguments.nudge)
    for name, row, remark in run_cases(present, setup):
        rows[name] = baseline.rounded(row)
        print(f"{name}{'' if name in before else ' (new)'}: {described(rows[name])} [{remark}]", flush=True)
        if arguments.update:  # after every case, so that an interrupted run loses nothing
            baseline.write(arguments.baseline, before | rows)
    print()
    print_solids(rows)
    counts = print_changes(rows, before)
    totals = ", ".join(
        f"{counts[verdict]} {verdict}" for verdict in ("better", "worse", "unsteady", "same", "new")
    )
    print(f"{totals}; {len(cases) - len(present)} skipped, whose real files are absent")
    if arguments.update:
        print(f"wrote {len(rows)} rows to {arguments.baseline}")
    return int(counts["worse"] > 0 and not arguments.update)


def main(words: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(words)
    try:
        cases = catalogue.chosen(arguments.patterns, arguments.quick, arguments.data)
        fresh = arguments.update and not arguments.baseline.exists()
        before = {} if fresh else baseline.read(arguments.baseline)
        if not arguments.list:
            return run(cases, before, arguments)
        for case in cases:
            figures = described(before[case.name]) if case.name in before else "new"
            print(f"{case.name}{'' if case.present else ' (absent)'}: {figures}")
        return 0
    except (SurfrecError, OSError) as error:
        print(f"score_corpus: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
