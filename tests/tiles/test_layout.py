"""Dividing space into tiles."""

import numpy as np
import pytest

from surfrec.tiles.layout import divide, within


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
