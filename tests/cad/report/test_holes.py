"""The hole table of a plate with known holes."""

import json

import numpy as np
import pytest
from cad import parts
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCone
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt

from surfrec.cli.main import main


def test_the_report_and_the_summary_list_the_holes(tmp_path, capsys):
    turns = np.arange(3) * 2 * np.pi / 3
    plate = parts.cut(
        BRepPrimAPI_MakeBox(60, 36, 10).Shape(),
        parts.drill((18, 18, 11), 6, 12),
        parts.drill((18, 18, 0), 11, 4, (0, 0, 1)),
        *(parts.drill((18 + 12 * np.cos(turn), 18 + 12 * np.sin(turn), 10), 5, 6) for turn in turns),
        parts.drill((48, 12, 11), 8, 12),
        BRepPrimAPI_MakeCone(gp_Ax2(gp_Pnt(48, 12, 11), gp_Dir(0, 0, -1)), 7, 3, 4).Shape(),
        parts.drill((48, 36, 11), 10, 12),  # a notch in the side is no hole
    )
    np.save(scan := tmp_path / "plate.npy", parts.scan(plate, 40_000))
    assert main(["fit", str(scan), "-o", str(tmp_path / "a.step"), "--report", str(tmp_path / "a.json")]) == 0
    *bolts, bored, sunk = holes = json.loads((tmp_path / "a.json").read_text())["solid"]["holes"]

    assert [hole["diameter"] for hole in holes] == pytest.approx([5, 5, 5, 6, 8], abs=0.01)
    assert [hole["depth"] for hole in holes] == pytest.approx([6, 6, 6, 10, 10], abs=0.01)
    assert [hole["through"] for hole in holes] == [False] * 3 + [True] * 2
    assert [hole["axis"] @ parts.TURN[:, 2] for hole in holes] == pytest.approx([-1, -1, -1, 1, -1])
    assert bored["position"] @ parts.TURN == pytest.approx([18, 18, 0], abs=0.01)
    assert bored["counterbore"] == pytest.approx({"diameter": 11, "depth": 4}, abs=0.01)
    assert sunk["countersink"] == pytest.approx({"diameter": 12, "angle": 90}, abs=0.2)
    assert bored["countersink"] is sunk["counterbore"] is bored["pattern"] is None
    pattern = bolts[0]["pattern"]
    assert (pattern["kind"], pattern["count"], pattern["pitch"]) == ("circular", 3, [120])
    assert pattern["diameter"] == pytest.approx(24, abs=0.01) and bolts[2]["pattern"] == pattern
    summary = capsys.readouterr().out
    assert (
        "holes     3 x diameter " in summary and "6 deep, circular pattern of 3, pitch 120 degrees" in summary
    )
