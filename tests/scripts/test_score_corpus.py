"""The corpus's command: the gate itself, and that it can fail."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import score_corpus
import trimesh
from corpus import baseline, catalogue
from corpus.cache import problem_of
from corpus.case import Case, Problem
from corpus.running import Setup, run_case, run_cases

COMMITTED = score_corpus.parser().get_default("baseline")
SMALL = "scans/sparse/fork_300"


class EndsTheWorker:
    """Unpickling this ends the process at once, as a crash in Open CASCADE would."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.fixture
def small():
    return catalogue.chosen([SMALL], False, Path())[0]


def test_the_quick_slice_is_no_worse_than_the_baseline(tmp_path):
    command = [sys.executable, score_corpus.__file__, "--quick", "--cache", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert " 0 new; 0 skipped" in run.stdout
    assert all(f"{name}: " in run.stdout for name in catalogue.QUICK)


def test_a_worse_result_fails_until_the_baseline_is_updated(tmp_path, capsys):
    row, other, path = baseline.read(COMMITTED)[SMALL], {"outcome": "failed"}, tmp_path / "baseline.jsonl"
    baseline.write(
        path, {SMALL: row | {"missed": row["missed"] / 2, "added": row["added"] * 2}, "other": other}
    )
    words = [SMALL, "real/scans/lion", *(f"--{flag}={tmp_path}" for flag in ("data", "cache", "keep"))]
    assert score_corpus.main([*words, f"--baseline={path}"]) == 1
    printed = capsys.readouterr().out
    assert f"Better:\n  {SMALL}: added" in printed and f"Worse:\n  {SMALL}: missed" in printed
    assert "1 worse, 0 unsteady, 0 same, 0 new; 1 skipped" in printed
    assert {"input.ply", "truth.ply", "result.ply"} <= set(os.listdir(tmp_path / SMALL))

    assert score_corpus.main([*words, f"--baseline={path}", "--update"]) == 0
    rows = baseline.read(path)
    assert rows.keys() == {SMALL, "other"} and rows["other"] == other
    assert not list(baseline.changes(row, rows[SMALL]))


def test_a_crash_and_a_refusal_are_results_and_the_run_goes_on(tmp_path, small):
    crash = Case("crash", EndsTheWorker())
    cases = [crash, small._replace(flags=("--kernel", "unknown"))]
    results = list(run_cases(cases, Setup(tmp_path, 600)))
    assert [result.row["outcome"] for result in results] == ["unscored", "failed"]
    assert "unknown" in results[1].remark


def test_a_fit_that_passes_its_limit_is_a_timeout(tmp_path, small):
    assert run_case(small, Setup(tmp_path, 0), tmp_path / "out").row == {"outcome": "timeout"}


def test_inputs_are_made_again_only_if_their_source_changes_or_they_are_damaged(tmp_path):
    source, made = tmp_path / "part.step", []

    def make(rng):
        made.append(rng.bytes(8))
        return Problem(None, ".ply", made[-1])

    case = Case("group/case", make, sources=(source,))
    for text, count in (("one", 1), ("one", 1), ("two", 2)):
        source.write_text(text)
        assert problem_of(case, tmp_path).content == made[0] and len(made) == count
    stored = tmp_path / "group/case.pickle"
    stored.write_bytes(stored.read_bytes()[:-3])
    assert problem_of(case, tmp_path).content == made[0] and len(made) == 3


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ({"missed": 10.0}, {"missed": 11.0}, []),
        ({"missed": 10.0}, {"missed": 14.0}, [False]),
        ({"missed": 10.0}, {"missed": np.nan}, [False]),
        ({"outward": 0.7}, {"outward": 0.99}, [True]),
        ({"handles_off": 0}, {"handles_off": 1}, [False]),
        ({"handles_off": 40}, {"handles_off": 45}, []),
        ({"editable": True}, {"editable": False}, [False]),
        ({"missed": 10.0}, {"outcome": "timeout"}, [False]),
        ({"outcome": "failed"}, {"outcome": "faceted"}, [True]),
        ({"outcome": "failed"}, {"outcome": "timeout"}, []),
    ],
)
def test_what_counts_as_a_change(before, after, expected):
    found = baseline.changes({"outcome": "done"} | before, {"outcome": "done"} | after)
    assert [change.better for change in found] == expected


def test_only_the_outcome_of_an_unsteady_case_gates():
    name = catalogue.UNSTEADY[0]
    before = {name: {"outcome": "done", "missed": 10.0}}
    for row, verdict in (({"outcome": "done", "missed": 40.0}, "unsteady"), ({"outcome": "failed"}, "worse")):
        assert +score_corpus.print_changes({name: row}, before) == {verdict: 1}


def test_a_nudge_moves_only_the_last_bits(tmp_path, small):
    for nudge in (None, 1):
        run_case(small, Setup(tmp_path, 0, nudge=nudge), tmp_path / str(nudge))
    plain, nudged = (trimesh.load(tmp_path / folder / "input.ply").vertices for folder in ("None", "1"))
    assert 0 < abs(nudged - plain).max() < 1e-6


def test_cases_are_chosen_by_group_or_pattern():
    def names(*patterns, quick=False):
        return [case.name for case in catalogue.chosen(patterns, quick, Path())]

    assert names("parts/*/flange") == [f"parts/{way}/flange" for way in ("even", "stl", "turntable")]
    assert names("scans/thin") == [name for name in names() if name.startswith("scans/thin/")]
    assert names(quick=True) == sorted(catalogue.QUICK)
    assert baseline.read(COMMITTED).keys() | set(catalogue.UNSTEADY) <= set(names())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["scans/thi"], "'scans/thi'"),
        (["--baseline=absent"], "absent"),
        (["--baseline=torn"], "torn: line 1"),
    ],
)
def test_a_mistake_gets_one_line(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("torn").write_text('{"case": "a", "outc')
    assert score_corpus.main([*words, "--list"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
