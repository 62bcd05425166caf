"""The layout, the blend, rows in files and the local runner, each against a plain reference."""

import threading

import numpy as np
import pytest
from synthetic import sphere

import surfrec
from surfrec._runtime.threads import thread_count, using_threads
from surfrec.tiles.blend import TiledField
from surfrec.tiles.layout import divide, within
from surfrec.tiles.mesh.rows import FileRows
from surfrec.tiles.run.local import run_here


def layout_of(points, count, margin, room=np.inf):
    return divide(
        points, np.full(len(points), (count - 0.5) / len(points)), np.full(len(points), margin), room
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_point_has_one_tile_and_is_dealt_to_every_margin_that_holds_it(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(5000, 3)).astype(np.float32)
    layout = layout_of(points, 7, 0.2)
    assert (sum(within(points, tile.box()) for tile in layout.tiles()) == 1).all()
    dealt, radii = dict(layout.deal(points)), rng.random(5000, np.float32)
    for number, tile in enumerate(layout.tiles()):
        low, high = tile.box(tile.margin)
        assert np.array_equal(dealt[number], np.flatnonzero(((points >= low) & (points < high)).all(axis=1)))
        meets = ((points + radii[:, None] >= low) & (points - radii[:, None] < high)).all(axis=1)
        assert np.array_equal(within(points, tile.box(tile.margin), radii), meets)


def test_a_margin_never_takes_in_a_dense_object_next_door():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(0, 1e-3, (8000, 3)), rng.uniform(-1, 1, (2000, 3))]).astype(np.float32)
    wide, narrowed = (layout_of(points, 10, 0.05, room).deal(points) for room in (np.inf, 300))
    assert max(len(rows) for _, rows in wide) > 8000 and max(len(rows) for _, rows in narrowed) < 1400


def test_the_blend_is_the_weighted_mean_of_the_tiles():
    fields = [surfrec.fit(sphere(300, seed) * [1, 1 - 0.1 * seed, 1])._model.field for seed in range(5)]
    coarse, points = fields[0].up_to(0), (0.45 * sphere(3000, 9)).astype(np.float32)
    tiles = layout_of(points, 5, 0.2).tiles()
    field = TiledField(coarse, tiles, lambda number: fields[number].levels)

    def plain(points):
        weights, details = [], []
        for tile, own in zip(tiles, fields, strict=True):
            rise = (np.minimum(points - tile.low, tile.high - points) / tile.margin + 0.5).clip(0, 1)
            weights.append((rise * rise * (3 - 2 * rise)).prod(axis=1))
            details.append(own(points) - own.up_to(0)(points))
        return coarse(points) + np.average(details, axis=0, weights=weights)

    np.testing.assert_allclose(field(points), plain(points), atol=1e-6)
    steps = np.float32(2e-4) * np.eye(3, dtype=np.float32)
    slopes = np.transpose([(plain(points + step) - plain(points - step)) / 4e-4 for step in steps])
    np.testing.assert_allclose(field.with_gradient(points), np.c_[plain(points), slopes], atol=5e-3)
    assert np.array_equal(field(points[1234:1235]), field(points)[1234:1235])
    assert field(points[:0]).shape == (0,)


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


@pytest.mark.parametrize(("room", "at_once"), [(0, 1), (2, 2), (100, 4)])
def test_as_many_tasks_run_at_once_as_memory_and_threads_allow(room, at_once):
    meeting = threading.Barrier(at_once, timeout=30)

    def task(shared, job):
        meeting.wait()
        return shared + job, thread_count(), threading.get_ident()

    with using_threads(4):
        values, threads, runners = zip(*run_here("stage", task, range(8), 10, room), strict=True)
    assert values == tuple(range(10, 18))
    assert set(threads) == {4 // at_once} and len(set(runners)) == at_once
