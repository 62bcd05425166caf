"""Fitting only some of a source's points: those in a box or a lasso, off the ground, or in the largest piece.

The ground and the pieces are found in a sample. Each point is then judged alone, so tiles can stream them.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surfrec._runtime.progress import progress
from surfrec.errors import SurfrecError
from surfrec.geometry import PointTree
from surfrec.geometry.cloud import Cloud, select
from surfrec.geometry.frame import Frame
from surfrec.io.read.merge import in_chunks, merge
from surfrec.io.source import Source
from surfrec.select.ground import Ground, Standing, find_ground, soles, spacing_of
from surfrec.select.lasso import Lasso
from surfrec.select.pieces import Pieces
from surfrec.settings import Choice, Settings

_SAMPLE, _ROWS, _FEWEST = 250_000, 200_000, 50
_GROUND = "of the ground, and under it"


class _Judge(NamedTuple):
    """A point shares the verdict of the nearest sample that is off the ground. `sole` closes what is kept."""

    frame: Frame
    ground: Ground | None
    tree: PointTree
    kept: np.ndarray
    tall: np.ndarray
    sole: Cloud | None


class Chosen(Source):
    """Some of another source's points. The settings' viewpoint is given to them here, and not to the sole."""

    def __init__(self, source: Source, choice: Choice, settings: Settings) -> None:
        self._source, self._choice, self._settings = source, choice, settings
        self._lassos = [Lasso.read(path) for path in choice.lasso]

    def estimate(self) -> int:
        return self._source.estimate()

    def whole(self) -> Cloud:
        whole = Source(cloud=self._source.whole())
        return merge(list(Chosen(whole, self._choice, self._settings)._blocks([whole.whole()])))

    def chunks(self, rows: int) -> Iterator[Cloud]:
        return in_chunks(self._blocks(self._source.chunks(rows)), rows)

    def _blocks(self, clouds: Iterable[Cloud]) -> Iterator[Cloud]:
        judge = self._judge if self._choice.remove_ground or self._choice.largest else None
        left_out, kept, source = Counter[str](), 0, ""
        for cloud in clouds:
            cloud, source = self._outlined(cloud, left_out), cloud.source
            if judge and len(cloud.points):
                local = judge.frame.to_local(cloud.points)
                nearest = judge.tree.nearest(local, 1)[0][:, 0]
                off = judge.tall[nearest]
                if judge.ground:
                    off &= judge.ground.local(local)[:, 2] > judge.ground.band
                left_out[_GROUND] += int(np.count_nonzero(~off))
                left_out["of smaller pieces"] += int(np.count_nonzero(off & ~judge.kept[nearest]))
                cloud = select(cloud, off & judge.kept[nearest])
            kept += len(cloud.points)
            yield cloud
        if not kept:
            raise self._nothing_left()
        notes = tuple(f"left out {count:,} points {cause}" for cause, count in left_out.items() if count)
        if judge and judge.sole is not None:
            added = f"added {len(judge.sole.points):,} points on the ground's plane, to close the base"
            yield replace(judge.sole, notes=(*notes, added))
        else:
            yield Cloud(np.empty((0, 3)), notes=notes, source=source)

    def _outlined(self, cloud: Cloud, left_out: Counter[str]) -> Cloud:
        cloud = self._settings.applied_to(cloud)
        if box := self._choice.crop:
            inside = ((cloud.points >= box[:3]) & (cloud.points <= box[3:])).all(axis=1)
            left_out["outside the box"] += int(np.count_nonzero(~inside))
            cloud = select(cloud, np.flatnonzero(inside))
        for lasso in self._lassos:
            left_out["by the lasso"] += int(np.count_nonzero(~(keeps := lasso.keeps(cloud.points))))
            cloud = select(cloud, keeps)
        return cloud

    def _nothing_left(self) -> SurfrecError:
        boxes = [(one.points.min(axis=0), one.points.max(axis=0)) for one in self._source.chunks(_ROWS)]
        span = (*np.min(boxes, axis=(0, 1)), *np.max(boxes, axis=(0, 1))) if boxes else ()
        return SurfrecError(
            f"too few points are chosen; the whole cloud spans {','.join(f'{end:.8g}' for end in span)}"
        )

    def _sample(self) -> tuple[Cloud, float]:
        """At most `_SAMPLE` of the outlined points, at random; and their share of them."""
        rng, share, parts = np.random.default_rng(0), 1.0, []
        for chunk in self._source.chunks(_ROWS):
            chunk = self._outlined(chunk, Counter())
            used = True if chunk.unused is None else ~chunk.unused
            parts.append(select(chunk, (rng.random(len(chunk.points)) < share) & used))
            while sum(len(part.points) for part in parts) > _SAMPLE:
                share, parts = (
                    share * 0.7,
                    [select(part, rng.random(len(part.points)) < 0.7) for part in parts],
                )
        if sum(len(part.points) for part in parts) < _FEWEST:
            raise self._nothing_left()
        return merge(parts), share

    @cached_property
    def _judge(self) -> _Judge:
        progress("choosing the points")
        sample, share = self._sample()
        points = (frame := Frame.around(sample.points)).to_local(sample.points)
        if not self._choice.remove_ground:
            labels, areas = Pieces.of(points)
            return _Judge(frame, None, PointTree(points), labels == areas.argmax(), labels >= 0, None)
        ground = find_ground(points, None if sample.viewpoints is None else frame.to_local(sample.viewpoints))
        standing = Standing.on(ground, points, spacing_of(points))
        kept, above = standing.tall, np.flatnonzero(standing.labels >= 0)
        # What floats clear of the ground is no bump of it, however small.
        kept = tall = kept | (np.bincount(standing.labels[standing.feet], minlength=len(kept)) == 0)
        if self._choice.largest:
            areas = standing.areas * (standing.stands if standing.stands.any() else tall)
            kept = np.arange(len(kept)) == areas.argmax()
        own = above[kept[standing.labels[above]]]
        if len(own) < _FEWEST:
            raise SurfrecError("nothing is left once the ground is removed")
        places = soles(ground, points, standing, kept, spacing_of(points[own]) * np.sqrt(share))
        labels, tree = standing.labels[above], PointTree(points[above])
        sole = None
        if len(places) and self._settings.surface in ("auto", "closed"):
            like = select(sample, above[tree.nearest(places.astype(np.float32), 1)[0][:, 0]])
            sole = _facing_down(like, frame.origin + frame.scale * places, ground.axes[2], frame.scale)
        return _Judge(frame, ground, tree, kept[labels], tall[labels], sole)


def _facing_down(like: Cloud, points: np.ndarray, up: np.ndarray, size: float) -> Cloud:
    """Points with the colours and attributes of others, and with normals and a scanner if those have them."""
    return replace(
        like,
        points=points,
        normals=None if like.normals is None else np.tile(np.float32(-up), (len(points), 1)),
        viewpoints=None if like.viewpoints is None else points.mean(axis=0, keepdims=True) - 10 * size * up,
        scans=None,
        dropped=0,
    )
