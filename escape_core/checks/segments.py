"""A boundary as short straight segments, each with the step that a walker may take beside it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from escape_core.geometry.boundary import Boundary, Piece
from escape_core.geometry.regions import region_of
from escape_core.numerics.arrays import Array

REACH = 4.5  # standard deviations, beyond which no step goes
_TURN = 0.02  # radians, from one segment of a curve to the next
_LONGEST = 0.05  # of the extent
# Of the radius of curvature. A mirror errs by the square of that, and a wall that absorbs by more.
_BESIDE_A_MIRROR = 0.1
_BESIDE_AN_EXIT = 0.02
_AT_AN_EDGE = 1e-3  # of the shorter piece
_AT_A_CORNER = 0.02  # of the shorter piece, for a right angle
_NEIGHBOURS = 64


def _bend_steps(piece: Piece, points: Array, is_revolved: bool) -> Array:
    """At each vertex."""
    sides = np.diff(points @ [1, 1j])
    curvature = np.zeros(len(points))
    turns = np.abs(np.angle(sides[1:] / sides[:-1]))
    curvature[1:-1] = 2 * turns / (np.abs(sides[1:]) + np.abs(sides[:-1]))
    if is_revolved:  # around the axis
        slopes = np.abs(sides.imag / np.abs(sides))
        around = slopes / np.abs(points[1:, 0] + points[:-1, 0]) * 2
        curvature[1:] = np.maximum(curvature[1:], around)
    return (_BESIDE_AN_EXIT if piece.kappa else _BESIDE_A_MIRROR) / np.maximum(curvature, 1e-300)


def _joint_step(before: Piece, after: Piece) -> float:
    shorter = min(before.length, after.length)
    if before.is_axis or after.is_axis or before.is_seam or after.is_seam:
        return np.inf
    if (before.kappa, before.way_out) != (after.kappa, after.way_out):
        return _AT_AN_EDGE * shorter
    ahead = after.curve.tangent(np.array([after.start]))[0] @ [1, 1j]
    behind = before.curve.tangent(np.array([before.stop]))[0] @ [1, 1j]
    turn = abs(np.angle(ahead / behind))
    share = _AT_AN_EDGE if after.kappa else _AT_A_CORNER
    return share * shorter * np.pi / 2 / max(turn, 1e-9)


class _StepField:
    """Small at the boundary's features, and growing with the distance from them."""

    def __init__(self, boundary: Boundary, longest: float) -> None:
        places = []
        steps = []
        for loop in boundary.loops:
            for before, piece in zip((loop[-1], *loop), loop, strict=False):
                if not piece.is_axis:
                    points = piece.points(_TURN)
                    places += [points[:1], points]
                    steps += [[_joint_step(before, piece)]]
                    steps += [_bend_steps(piece, points, boundary.is_revolved).tolist()]
        self._places = np.vstack(places)
        self._steps = np.minimum(np.concatenate(steps), longest)

    def at(self, points: Array) -> Array:
        least = np.full(len(points), self._steps.max())
        # By size, so that a few fine features are not hidden behind many coarse ones.
        octaves = np.floor(np.log2(self._steps))
        for octave in np.unique(octaves):
            chosen = octaves == octave
            distances, nearest = KDTree(self._places[chosen]).query(points)
            least = np.minimum(least, self._steps[chosen][nearest] + distances / REACH)
        return least


@dataclass(frozen=True)
class Segments:
    """The region lies on the left of each."""

    ends: Array  # [segment, (x, y, x, y)]
    kappas: Array
    ways_out: Array
    steps: Array  # standard deviations

    @classmethod
    def of(cls, boundary: Boundary) -> Self:
        region = region_of(boundary)
        longest = _LONGEST * region.extent
        field = _StepField(boundary, longest)
        parts = []
        for piece, side in zip(boundary.pieces, region.sides, strict=True):
            if not (piece.is_axis or piece.is_seam):
                points = piece.curve.at(_graded(piece, field))[:: int(side)]
                kinds = np.tile([piece.kappa, piece.way_out or 0], (len(points) - 1, 1))
                parts.append(np.hstack([points[:-1], points[1:], kinds]))
        table = np.vstack(parts)
        ends = np.ascontiguousarray(table[:, :4])
        steps = field.at((ends[:, :2] + ends[:, 2:]) / 2)
        if period := boundary.period:  # with its neighbours, further than any step can reach
            ends = np.vstack([ends + np.array([x, 0, x, 0]) for x in period * np.arange(-2, 3)])
            table = np.tile(table, (5, 1))
            steps = np.tile(steps, 5)
        return cls(
            ends, table[:, 4].copy(), table[:, 5].copy(), _before_others(ends, table[:, 4], steps)
        )

    def boxes(self) -> Array:
        """A binary tree, as [node, (least x, y, greatest x, y)], with the segments as its leaves.

        Node 1 is the root, and node i has the children 2i and 2i + 1.
        """
        leaves = 1 << (len(self.ends) - 1).bit_length()
        boxes = np.tile([np.inf, np.inf, -np.inf, -np.inf], (2 * leaves, 1))
        pairs = self.ends.reshape(-1, 2, 2)
        boxes[leaves : leaves + len(pairs)] = np.hstack([pairs.min(axis=1), pairs.max(axis=1)])
        for node in range(leaves - 1, 0, -1):
            boxes[node, :2] = boxes[2 * node : 2 * node + 2, :2].min(axis=0)
            boxes[node, 2:] = boxes[2 * node : 2 * node + 2, 2:].max(axis=0)
        return boxes


def _graded(piece: Piece, field: _StepField) -> Array:
    """Lengths along the piece, about a step apart."""
    breaks = piece.curve.breaks(piece.start, piece.stop, _TURN)
    while True:
        middles = (breaks[1:] + breaks[:-1]) / 2
        is_long = np.diff(breaks) > 2 * field.at(piece.curve.at(middles))
        if not is_long.any():
            return breaks
        breaks = np.sort(np.append(breaks, middles[is_long]))


def _before_others(ends: Array, kappas: Array, steps: Array) -> Array:
    """Across a gap too, a step must not reach a wall that absorbs in place of its own."""
    middles = (ends[:, :2] + ends[:, 2:]) / 2
    headings = (ends[:, 2:] - ends[:, :2]) @ [1, 1j]
    absorbing = np.flatnonzero(kappas > 0)
    count = min(_NEIGHBOURS, absorbing.size)
    distances, nearest = KDTree(middles[absorbing]).query(middles, np.arange(1, count + 1))
    others = absorbing[nearest]
    is_opposite = (headings[others] / headings[:, None]).real < 0
    is_apart = is_opposite | (kappas[others] != kappas[:, None])
    return np.minimum(steps, np.where(is_apart, distances, np.inf).min(axis=1) / REACH)
