"""Arrays that stay in files."""

import numpy as np

from surfrec.tiles.mesh.rows import FileRows


def test_file_rows_read_across_their_files(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.random((10_000, 3))
    pieces, paths = np.split(values, [3000, 3000, 3001]), [tmp_path / name for name in "abcd"]
    for piece, path in zip(pieces, paths, strict=True):
        piece.tofile(path)
    rows = FileRows(paths, [len(piece) for piece in pieces], np.float64, 3)
    for start, stop in [(0, 0), (0, 3000), (3000, 3001), (9000, 20_000), *rng.integers(0, 10_000, (20, 2))]:
        assert np.array_equal(rows[start:stop], values[start:stop])
    index = np.array([[9999, 0], [4096, 17]])
    assert np.array_equal(rows[index], values[index])
    assert np.array_equal(rows.mapped(tmp_path), values)
    assert not list(tmp_path.iterdir())
