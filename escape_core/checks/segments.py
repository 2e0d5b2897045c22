"""A boundary as short straight segments, each with the step that a walker may take beside it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from escape_core.geometry.boundary import Boundary, Piece
from escape_core.geometry.enclosure import enclosure_of
from escape_core.geometry.media import Media
from escape_core.numerics.arrays import Array

REACH = 4.5  # standard deviations, beyond which no step goes
_TURN = 0.02  # radians, from one segment of a curve to the next
_LONGEST = 0.05  # of the extent
# Of the radius of curvature. A mirror errs by the square of that, and a wall that absorbs by more.
_BESIDE_A_MIRROR = 0.1
_BESIDE_AN_EXIT = 0.02
_BESIDE_AN_INTERFACE = 0.04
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
    share = _BESIDE_AN_EXIT if piece.kappa else _BESIDE_A_MIRROR
    return (_BESIDE_AN_INTERFACE if piece.is_interface else share) / np.maximum(curvature, 1e-300)


def _joint_step(before: Piece, after: Piece) -> float:
    shorter = min(before.length, after.length)
    if before.is_axis or after.is_axis or before.is_seam or after.is_seam:
        return np.inf
    if after.is_interface and np.hypot(*(before.ends()[1] - after.ends()[0])) > 1e-9 * shorter:
        return np.inf  # it runs from axis to axis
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
        for loop in (*boundary.loops, *filter(None, boundary.interfaces)):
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
    """Each has its own medium on its left. An interface has one for either side."""

    ends: Array  # [segment, (x, y, x, y)]
    kappas: Array
    ways_out: Array
    steps: Array  # standard deviations
    sides: Array  # [segment, (its medium, its twin on the other side or -1)]

    @classmethod
    def of(cls, boundary: Boundary, media: Media) -> Self:
        enclosure = enclosure_of(boundary)
        longest = _LONGEST * enclosure.extent
        field = _StepField(boundary, longest)
        parts: list[Array] = []

        def add(points: Array, *facts: Array | float) -> None:
            columns = np.broadcast_arrays(*facts, points[1:, 0])[:-1]
            parts.append(np.column_stack([points[:-1], points[1:], *columns]))

        for piece, side in zip(boundary.pieces, enclosure.sides, strict=True):
            if not (piece.is_axis or piece.is_seam):
                points = piece.curve.at(_graded(piece, field))[:: int(side)]
                add(points, piece.kappa, piece.way_out or 0, media.at(points[:1]), -1)
        for number, inside in media.insides.items():
            for piece in boundary.interfaces[number - 1]:
                points = piece.curve.at(_graded(piece, field))[:: int(inside.sides[0])]
                count = len(points) - 1
                twins = sum(map(len, parts)) + np.arange(2 * count)[::-1]
                add(points, 0, 0, number, twins[:count])
                add(points[::-1], 0, 0, media.parents[number], twins[count:])
        table = np.vstack(parts)
        ends = np.ascontiguousarray(table[:, :4])
        steps = field.at((ends[:, :2] + ends[:, 2:]) / 2)
        if period := boundary.period:  # with its neighbours, further than any step can reach
            ends = np.vstack([ends + np.array([x, 0, x, 0]) for x in period * np.arange(-2, 3)])
            firsts = np.repeat(np.arange(5) * len(table), len(table))
            table = np.tile(table, (5, 1))
            table[:, 7] += firsts * (table[:, 7] >= 0)
            steps = np.tile(steps, 5)
        kappas, ways_out = table[:, 4].copy(), table[:, 5].copy()
        sides = table[:, 6:].astype(np.int64)
        return cls(ends, kappas, ways_out, _before_others(ends, kappas, sides, steps), sides)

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


def _before_others(ends: Array, kappas: Array, sides: Array, steps: Array) -> Array:
    """Across a gap too, a step must not reach an exit or an interface in place of its own wall."""
    middles = (ends[:, :2] + ends[:, 2:]) / 2
    headings = (ends[:, 2:] - ends[:, :2]) @ [1, 1j]
    kinds = np.where(sides[:, 1] >= 0, -1.0 - sides[sides[:, 1], 0], kappas)
    steps = steps.copy()
    for medium in np.unique(sides[:, 0]):
        own = np.flatnonzero(sides[:, 0] == medium)
        absorbing = own[kinds[own] != 0]
        ranks = np.arange(1, min(_NEIGHBOURS, absorbing.size) + 1)
        distances, nearest = KDTree(middles[absorbing]).query(middles[own], ranks)
        others = absorbing[nearest]
        is_opposite = (headings[others] / headings[own, None]).real < 0
        is_apart = is_opposite | (kinds[others] != kinds[own, None])
        steps[own] = np.minimum(
            steps[own], np.where(is_apart, distances, np.inf).min(axis=1) / REACH
        )
    return steps
