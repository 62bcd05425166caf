"""The mesh in the middle of a decimation."""

import numpy as np

from surfrec._runtime.jit import native
from surfrec._runtime.threads import in_ranges
from surfrec.check import label_parts
from surfrec.geometry.search.moving_boxes import Tree, build, empty_boxes, label_nodes, refit, split_order
from surfrec.geometry.vectors import row
from surfrec.meshing.collapse.decimate.adjacency import (
    corner_lists,
    faces_across,
    link,
    near_face,
    renumbered,
)
from surfrec.meshing.collapse.decimate.quadrics import COLUMNS, MOVED, NO_BAND, initialise, merge
from surfrec.meshing.history import History, Record


class WorkingMesh:
    """Faces in spatial order, some of them removed, and what a collapse needs to know of each vertex.

    Attributes:
        original, across: the mesh before any collapse, all of whose vertices are used, and its adjacency.
        points, faces: a face whose first index is negative has been removed.
        live: the number of faces that have not.
        names: each vertex's number in the original.
        start_face: an original face near each vertex.
        quadrics, border, parts: each vertex's quadric, whether it is on the border, and its part.
        touched: whether a vertex has `MOVED`, or been `NEAR` a collapse, since its edges were costed.
        first, following: the corners at each vertex, as `corner_lists` gives; some are of removed faces.
        spans: (n, 2) the lowest and highest face that each vertex's list may hold.
        bands: (m, 3) the cost of each edge, as `cost_edges` gives.
        boxes, labels: the boxes of a `Tree` over the faces, and each node's part. Empty unless `guarded` or
            of several parts.
        samples: the first three arrays of a `VertexLists`, which are empty until `file_samples` is called.
    """

    def __init__(self, original: Tree, across: np.ndarray, past: History | None, guarded: bool) -> None:
        count = len(original.points)
        self.original, self.across, self.guarded = original, across, guarded
        self.points, self.faces, self.live = original.points.copy(), original.faces.copy(), len(across)
        self.names, self.touched = np.arange(count, dtype=np.int32), np.full(count, MOVED, np.uint8)
        self.parts, part_count = label_parts(self.faces, count)
        self._boxed = guarded or part_count > 1
        self.bands = np.full(self.faces.shape, NO_BAND, np.uint16)
        self.samples = [np.empty(0, np.int32)] * 3
        self._index(original.boxes.copy() if self._boxed else np.empty((0, 6)))
        self.start_face = self.first // 3
        self.quadrics, self.border = np.empty((count, COLUMNS)), np.zeros(count, bool)
        lists = self.first, self.following
        in_ranges(initialise, count, self.points, self.faces, across, *lists, self.quadrics, self.border)
        self._roots = self.names if past is None else past.roots
        if past is not None:
            _repeat(*past.standing()[:2], self.points, self.quadrics, self.border)
            self.faces = past.roots[self.faces]
            a, b, c = self.faces.T
            a[(a == b) | (b == c) | (c == a)] = -1
            self.compact()

    def compact(self) -> None:
        """Drop the removed faces and vertices, and sort the faces afresh."""
        kept = np.flatnonzero(self.faces[:, 0] >= 0)
        if self._boxed:
            kept = kept[split_order(self.points, self.faces.take(kept, axis=0))]
        self.faces, used = renumbered(self.faces.take(kept, axis=0), len(self.points))
        self.live, self.bands = len(kept), self.bands.take(kept, axis=0)
        self.points, self.quadrics = self.points.take(used, axis=0), self.quadrics.take(used, axis=0)
        self.names, self.border, self.parts = self.names[used], self.border[used], self.parts[used]
        self.touched, self.start_face = self.touched[used], self.start_face[used]
        if len(self.samples[0]):
            self.samples[0] = self.samples[0][kept]
        self._index(empty_boxes(len(kept)) if self._boxed else self.boxes)

    def _index(self, boxes: np.ndarray) -> None:
        self.first, self.following = corner_lists(self.faces, len(self.points))
        self.spans = np.empty((len(self.points), 2), np.int32)
        _find_spans(self.faces, self.first, self.spans)
        self.boxes, self.labels = boxes, np.empty(len(boxes), np.int32)
        label_nodes(self.faces, self.parts, self.labels)

    def refit(self) -> None:
        """Make the boxes tight, if there are any."""
        if self._boxed:
            refit(self.points, self.faces, self.boxes)

    def file_samples(self, records: list[Record], tolerance: float) -> None:
        """File each original vertex under a face near it. `records` are the collapses made on this mesh.

        The search starts at the vertex that it was merged into, and so keeps to its own side of a thin wall.
        """
        kept = np.flatnonzero(self.faces[:, 0] >= 0)
        tree, samples = build(self.points, self.faces[kept]), self.original.points
        face_at = np.zeros(len(samples), np.int32)
        face_at[self.names[tree.faces]] = np.arange(len(kept))[:, None]
        owners = face_at[History(samples, records).roots[self._roots]]
        across = faces_across(tree.faces, len(self.points))
        in_ranges(_locate, len(samples), samples, *tree, across, tolerance**2, owners)
        self.samples = [np.full(len(self.faces), -1, np.int32), np.empty_like(owners), owners]
        link(kept[tree.order].astype(np.int32)[owners], *self.samples[:2])


@native
def _find_spans(faces: np.ndarray, first: np.ndarray, spans: np.ndarray) -> None:
    for face in range(len(faces)):
        for vertex in row(faces, face):
            spans[vertex, 0], spans[vertex, 1] = first[vertex] // 3, face


@native
def _repeat(
    links: np.ndarray, places: np.ndarray, points: np.ndarray, quadrics: np.ndarray, border: np.ndarray
) -> None:
    for index in range(len(links)):
        merge(points, quadrics, links[index, 0], links[index, 1], row(places, index))
        border[links[index, 0]] |= border[links[index, 1]]


@native
def _locate(
    start: int, stop: int, samples: np.ndarray, points: np.ndarray, faces: np.ndarray, boxes: np.ndarray,
    order: np.ndarray, across: np.ndarray, enough: float, owners: np.ndarray,
) -> None:  # fmt: skip
    tree = Tree(points, faces, boxes, order)
    for sample in range(start, stop):
        owners[sample] = near_face(tree, across, row(samples, sample), np.int64(owners[sample]), enough)[1]
