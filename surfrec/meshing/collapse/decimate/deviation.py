"""An upper bound on how far every point of a triangle, not just a sample, is from another mesh.

The distance to one triangle is a convex function, so over a piece of surface it is greatest at one of
the piece's corners. A piece is cut up, along the edges of the triangles beneath it, until each part
is close enough to a single triangle. Most pieces need no cutting, because `projection.py` bounds them.
"""

import math
from typing import NamedTuple

import numpy as np

from surfrec._runtime.jit import inlined, native
from surfrec._runtime.threads import in_ranges
from surfrec.geometry.search.moving_boxes import Tree, box_of, nearest_face, next_face
from surfrec.geometry.single_triangles import Triangle, normal_of, span, squared_distance, triangle_at
from surfrec.geometry.vectors import Vector, along, cross, dot, minus, row
from surfrec.meshing.collapse.decimate.projection import Visits, height_bound
from surfrec.meshing.collapse.decimate.walk import IndexedMesh, walk

SLACK = 0.01  # a bound may exceed the true distance by this share of it
_DEPTH = 256  # the most pieces that wait on the stack
_RANGES = 64  # tasks for the threads; many, because a few faces take most of the time


class _Stack(NamedTuple):
    """The pieces of a triangle that still need a bound.

    Attributes:
        corners: (3 _DEPTH, 3) float64, three rows for each piece.
        guesses: (_DEPTH,) int64, a face of the target near each piece.
    """

    corners: np.ndarray
    guesses: np.ndarray


def distance_bounds(points: np.ndarray, faces: np.ndarray, target: IndexedMesh, floor: float) -> np.ndarray:
    """(m,) float64: for each of (m, 3) `faces`, a distance from `target` that none of its points exceeds.

    A bound is refined until it is at most `floor`, which must be above rounding error, or within
    `SLACK` of the truth.
    """
    bounds = np.empty(len(faces))

    def bound_range(start: int, stop: int) -> None:
        stack = _Stack(np.empty((3 * _DEPTH, 3)), np.empty(_DEPTH, np.int64))
        _bound(points, faces[start:stop], target, floor, stack, Visits.empty(), bounds[start:stop])

    in_ranges(bound_range, len(faces), step=max(16, len(faces) // _RANGES))
    return bounds


@inlined
def _push(stack: _Stack, top: int, piece: Triangle, guess: int) -> int:
    corners, guesses = stack
    for k in range(3):
        corners[3 * top + k, 0], corners[3 * top + k, 1], corners[3 * top + k, 2] = piece[k]
    guesses[top] = guess
    return top + 1


@inlined
def _cut(piece: Triangle, beneath: Triangle, corner: int, margin: float) -> Vector:
    """The signed distances of a piece's corners from a plane that separates `corner` from `beneath`.

    The plane stands upright on an edge of `beneath`. All are zero if none cuts the piece by over `margin`.
    """
    normal, best = normal_of(beneath), (0.0, 0.0, 0.0)
    for side in range(3):
        base = beneath[side]
        outward = cross(minus(beneath[(side + 1) % 3], base), normal)
        outward = along((0.0, 0.0, 0.0), outward, 1 / math.sqrt(dot(outward, outward)))
        a, b, c = minus(piece[0], base), minus(piece[1], base), minus(piece[2], base)
        heights = dot(a, outward), dot(b, outward), dot(c, outward)
        if heights[corner] > margin and heights[corner] > best[corner] and span(*heights)[0] < -margin:
            best = heights
    return best


@native
def _bound(
    points: np.ndarray, faces: np.ndarray, mesh: IndexedMesh, floor: float, stack: _Stack, visits: Visits,
    bounds: np.ndarray,
) -> None:  # fmt: skip
    target, (pieces, guesses) = mesh.tree, stack
    under, stamp = np.int64(0), 0
    for face in range(len(faces)):
        top = _push(stack, 0, triangle_at(points, row(faces, face)), under)
        enough, bound = floor, 0.0
        while top:
            top -= 1
            piece = a, b, c = triangle_at(pieces, (3 * top, 3 * top + 1, 3 * top + 2))
            sides = minus(b, a), minus(c, b), minus(a, c)
            centre = along(a, minus(sides[0], sides[2]), 1 / 3)
            squared, under = walk(mesh, centre, guesses[top])
            if squared > enough * enough:
                squared, under = nearest_face(target, centre, under, 0.0)
            if squared <= enough * enough:
                stamp += 1
                upper = height_bound(piece, mesh, under, enough, visits, stamp)
                if upper <= enough:
                    bound = max(bound, upper)
                    continue
            lengths = dot(sides[0], sides[0]), dot(sides[1], sides[1]), dot(sides[2], sides[2])
            radius = 2 / 3 * math.sqrt(span(*lengths)[1])  # no corner is farther from the centre
            spare = enough - radius
            squared, under = nearest_face(target, centre, under, spare * spare if spare > 0 else 0.0)
            distance = math.sqrt(squared)
            beneath = triangle_at(target.points, row(target.faces, under))
            squares = squared_distance(a, beneath), squared_distance(b, beneath), squared_distance(c, beneath)
            upper = min(math.sqrt(span(*squares)[1]), distance + radius)
            if upper > enough:
                enough = max(enough, (1 + SLACK) * distance)
            if upper <= enough or radius < SLACK * enough or top > _DEPTH - 4:
                bound = max(bound, upper)
                continue

            worst = 0 if squares[0] == span(*squares)[1] else 1 if squares[1] >= squares[2] else 2
            heights, normal = (0.0, 0.0, 0.0), normal_of(beneath)
            # A piece that is much larger than the triangle beneath it is halved: `_cut` would trim little.
            if dot(normal_of(piece), normal_of(piece)) < 16 * dot(normal, normal):
                heights = _cut(piece, beneath, worst, SLACK * enough)
            if heights[worst] > 0:
                above = heights[0] > 0, heights[1] > 0, heights[2] > 0
                i = 0 if above[1] == above[2] else 1 if above[0] == above[2] else 2
                j, k = (i + 1) % 3, (i + 2) % 3
                left = along(piece[i], sides[i], heights[i] / (heights[i] - heights[j]))
                right = along(piece[k], sides[k], heights[k] / (heights[k] - heights[i]))
                top = _push(stack, top, (piece[i], left, right), under)
                top = _push(stack, top, (left, piece[j], right), under)
                top = _push(stack, top, (piece[j], piece[k], right), under)
            else:
                squared = nearest_face(target, piece[worst], under, enough * enough)[0]
                if squared > enough * enough:
                    enough = (1 + SLACK) * math.sqrt(squared)
                i = 0 if lengths[0] == span(*lengths)[1] else 1 if lengths[1] >= lengths[2] else 2
                middle, apex = along(piece[i], sides[i], 0.5), piece[(i + 2) % 3]
                top = _push(stack, top, (piece[i], middle, apex), under)
                top = _push(stack, top, (middle, piece[(i + 1) % 3], apex), under)
        bounds[face] = bound


@native
def mark_near(points: np.ndarray, faces: np.ndarray, tolerance: float, tree: Tree, near: np.ndarray) -> None:
    """Flag in `near` every face of the `tree` that may be within `tolerance` of one of `faces`."""
    for face in range(len(faces)):
        x0, y0, z0, x1, y1, z1 = box_of(triangle_at(points, row(faces, face)))
        box, found = (
            (x0 - tolerance, y0 - tolerance, z0 - tolerance, x1 + tolerance, y1 + tolerance, z1 + tolerance),
            -1,
        )
        while True:
            found = next_face(tree.points, tree.faces, tree.boxes, box, found)
            if found < 0:
                break
            near[found] = True
