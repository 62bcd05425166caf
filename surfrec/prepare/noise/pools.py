"""Robust local averages of what was measured at scattered places."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.simd import WIDTH, buffer, gather, least, load, most, store
from surfrec._runtime.threads import in_ranges
from surfrec.geometry import PointTree
from surfrec.geometry.rows import taken

_POOL = 32  # places; their median misfit is then good to about 5%
_SHARING = 4  # places that take one pool, as theirs would be much the same
_FEWEST = 1500  # pools that sharing must leave


class Pools:
    """The `members` of each pool among float32 places in Morton order, and the pool that each place takes."""

    def __init__(self, places: np.ndarray) -> None:
        self.tree = PointTree(places)
        centres = np.ascontiguousarray(places[:: np.clip(len(places) // _FEWEST, 1, _SHARING)])
        self.members = self.tree.nearest(centres, _POOL)[0]
        among = self.tree if len(centres) == len(places) else PointTree(centres)
        self.taken = among.nearest(places, 1)[0][:, 0]

    def quantiles(self, columns: list[np.ndarray], share: float = 0.5) -> np.ndarray:
        """(columns, places): a quantile of each column over each pool."""
        rank = int(share * self.members.shape[1])
        table = np.array(columns, np.float32)
        pooled = np.empty((len(table), len(self.members)), np.float32)
        in_ranges(_select, len(self.members), table, self.members, rank, pooled, step=1024)
        return pooled.take(self.taken, axis=1)

    def spread(self, table: np.ndarray, points: np.ndarray) -> np.ndarray:
        """For each point, the table's column at the nearest place."""
        if np.array_equal(points, self.tree.points):
            return table
        nearest = self.tree.nearest(points, 1)[0][:, 0]
        return np.array([taken(column, nearest) for column in table])


@native
def _select(
    start: int, stop: int, table: np.ndarray, around: np.ndarray, rank: int, pooled: np.ndarray
) -> None:
    """Sort sixteen pools at once by insertion, as far as the rank that is wanted."""
    held, size = buffer(_POOL, np.float32), around.shape[1]
    for first in range(start, stop, WIDTH):
        for column in range(len(table)):
            for member in range(size):
                value = gather(table[column], around, first * size + member, size, stop - first)
                for at in range(0, min(member, rank + 1) * WIDTH, WIDTH):
                    other = load(held, at)
                    store(held, at, least(value, other))
                    value = most(value, other)
                store(held, member * WIDTH, value)
            for lane in range(min(WIDTH, stop - first)):
                pooled[column, first + lane] = held[rank * WIDTH + lane]
