"""The blend of tiles, against its formula."""

import numpy as np
from synthetic import sphere

import surfrec
from surfrec.tiles.blend import TiledField
from surfrec.tiles.layout import divide


def layout_of(points, count, margin, room=np.inf):
    return divide(
        points, np.full(len(points), (count - 0.5) / len(points)), np.full(len(points), margin), room
    )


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
