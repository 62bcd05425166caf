"""The names of the files that the viewer writes."""

import shapes

from surfrec.viewer.state.file_names import reserved, title_of


def test_exports_stay_in_the_current_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for source in ("../../a b.ply", "C:\\scans\\a b.ply", "", ".."):
        with reserved(title_of(source), "view", "ply") as path:
            shapes.ball().save(path)
    names = ["a_b_view.ply", "a_b_view_2.ply", "surface_view.ply", "surface_view_2.ply"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
