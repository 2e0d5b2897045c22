"""A boundary as a polygon whose sides are short enough to be bent back onto it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from escape_core.errors import UnsupportedError
from escape_core.geometry.boundary import Boundary, Piece
from escape_core.geometry.enclosure import Enclosure, require_shapes
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.drift import Drift

MOST_CHORDS = 20_000
_TURN = 0.5  # radians along a chord
_GROWTH = 2.0  # from one chord to the next
_SLENDER = 5.0  # a chord's length over its distance from another part of the boundary
_BULGE = 0.1  # a curve's distance from its chord, over that same distance
_ROUGHNESS = 2e-5  # of a chord: the terms past the fifth degree in the curve's series
_CLEARING_ROUNDS = 8  # in a very sharp corner they would never end
_SHORTEST = 2e-6  # of the extent: no shorter chord is halved
_WIDEST_SECTOR = 1.8 * np.pi
_NODES = chebyshev.chebpts2(9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 8))


def opened(boundary: Boundary, points: Array, *, undo: bool = False) -> Array:
    """Points [..., (x, y)], turned so that a nearly full sector's sides stand apart.

    Netgen cannot tell two walls apart that nearly touch, even with nothing between them.
    """
    if boundary.sector <= _WIDEST_SECTOR:
        return points
    z = points @ [1, 1j]
    if undo:  # from the middle of the gap, as either side may now stray into that
        angles = np.angle(z * np.exp(-0.5j * _WIDEST_SECTOR)) / _WIDEST_SECTOR + 0.5
        angles = np.clip(angles, 0, 1) * boundary.sector
    else:
        angles = np.angle(z) % (2 * np.pi) * (_WIDEST_SECTOR / boundary.sector)
    return np.abs(z)[..., None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


@dataclass(frozen=True)
class Chords:
    """In the boundary's own order. Each array is over the chords."""

    enclosure: Enclosure
    piece: Array
    start: Array  # along the piece's curve
    stop: Array

    @property
    def pieces(self) -> list[Piece]:
        return self.enclosure.boundary.lines

    def points(self, shares: Array, chords: Array | None = None) -> Array:
        """On the curves, as [chord, share, (x, y)]. ``shares`` may be [chord, share] too."""
        chords = np.arange(self.piece.size) if chords is None else chords
        shares = np.broadcast_to(shares, (chords.size, shares.shape[-1]))
        points = np.empty((*shares.shape, 2))
        pieces = self.pieces
        for index in np.unique(self.piece[chords]):
            rows = self.piece[chords] == index
            spans = self.start[chords[rows]], self.stop[chords[rows]]
            points[rows] = pieces[index].curve.between(*spans, shares[rows])
        return points

    @cached_property
    def _samples(self) -> Array:
        return self.points((_NODES + 1) / 2)

    @cached_property
    def loop(self) -> Array:
        """The boundary's loops count from 0, and its interfaces go on from there."""
        boundary = self.enclosure.boundary
        sizes = [len(loop) for loop in (*boundary.loops, *boundary.interfaces)]
        return np.repeat(np.arange(len(sizes)), sizes)[self.piece]

    @property
    def is_interface(self) -> Array:
        return self.loop >= len(self.enclosure.boundary.loops)

    @cached_property
    def junctions(self) -> tuple[Array, Array]:
        """Each interface's first and last chord, as [interface, end], if it runs from axis to
        axis; and the chords of the axis that begin at those ends."""
        loops = np.unique(self.loop[self.is_interface & self.enclosure.boundary.is_revolved])
        own = np.column_stack([np.searchsorted(self.loop, loops + end) - end for end in (0, 1)])
        heights = self._samples[own, [0, -1], 1]
        on_axis = np.flatnonzero(np.array([piece.is_axis for piece in self.pieces])[self.piece])
        if not own.size:
            return own, own
        return own, on_axis[
            np.abs(heights[..., None] - self._samples[on_axis, 0, 1]).argmin(axis=2)
        ]

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        following = np.arange(1, self.loop.size + 1)
        is_last = np.append(np.diff(self.loop) != 0, True)
        following[is_last] = np.searchsorted(self.loop, self.loop[is_last])
        preceding = np.argsort(following)
        own, axis = self.junctions
        following[own[:, 1]] = axis[:, 1]
        preceding[own[:, 0]] = preceding[axis[:, 0]]
        return following, preceding

    @property
    def following(self) -> Array:
        return self._neighbours[0]

    @property
    def preceding(self) -> Array:
        return self._neighbours[1]

    @cached_property
    def vertices(self) -> Array:
        """As [chord, end]. A vertex has the number of the chord that begins there."""
        first = self.following[self.preceding]
        return np.column_stack([first, self.following])

    @cached_property
    def ends(self) -> Array:
        """As [chord, end, (x, y)]."""
        return self._samples[self.vertices, 0]

    @cached_property
    def lengths(self) -> Array:
        return np.hypot(*(self.ends[:, 1] - self.ends[:, 0]).T)

    @cached_property
    def tree(self) -> Any:
        shapely = require_shapes()
        return shapely.STRtree(shapely.linestrings(self.ends))

    @property
    def is_tiny(self) -> Array:
        """Too short for Netgen."""
        return self.lengths < _SHORTEST * self.enclosure.extent / 24

    @cached_property
    def seams(self) -> Array:
        """As [pair, 2]: the chords that lie one period apart."""
        chords = np.flatnonzero(np.array([piece.is_seam for piece in self.pieces])[self.piece])
        half = chords.size // 2
        return np.column_stack([chords[:half], chords[half:][::-1]])

    def _is_crowded(self) -> Array:
        shapely = require_shapes()
        direction = ((self.ends[:, 1] - self.ends[:, 0]) @ [1, 1j]) / self.lengths
        offsets = (self._samples - self.ends[:, :1]) @ [1, 1j]
        bulge = np.abs((offsets / direction[:, None]).imag).max(axis=1)
        room = np.maximum(self.lengths / _SLENDER, bulge / _BULGE)
        lines = shapely.linestrings(opened(self.enclosure.boundary, self.ends))
        chord, other = shapely.STRtree(lines).query(lines, "dwithin", room)
        meets = self.vertices[chord, :, None] == self.vertices[other, None]
        is_far_along = ~meets.any(axis=(1, 2))
        # A neighbour's neighbour is near only because the chord between them is short.
        between = np.where(
            other == self.following[self.following[chord]],
            self.following[chord],
            self.preceding[chord],
        )
        is_second = (other == self.following[between]) | (other == self.preceding[between])
        gap = shapely.distance(lines[chord], lines[other])
        is_far_along &= ~is_second | (gap < 0.5 * self.lengths[between])
        return np.isin(np.arange(self.piece.size), chord[is_far_along])

    def _is_near_origin(self) -> Array:
        """A straight wall runs through the origin if it comes near, and is graded from there."""
        is_curved = np.array([not piece.curve.is_straight for piece in self.pieces])[self.piece]
        distance = np.hypot(*self._samples.T).min(axis=0)
        return is_curved & (self.lengths > distance)

    def too_long(self, drift: Drift, *, clearing: bool) -> Array:
        neighbour = np.minimum(self.lengths[self.following], self.lengths[self.preceding])
        late_terms = np.abs(_TO_SERIES[6:] @ (self._samples - self.ends[:, :1])).sum(axis=(1, 2))
        rounding = 1e-14 * np.abs(self.ends).max()
        is_too_long = self.lengths > _GROWTH * neighbour
        is_too_long |= late_terms > _ROUGHNESS * self.lengths + rounding
        if clearing:
            is_too_long |= self._is_crowded()
        if drift:
            is_too_long |= self._is_near_origin()
        is_too_long &= self.lengths > _SHORTEST * self.enclosure.extent
        is_too_long[self.seams] = is_too_long[self.seams].any(axis=1, keepdims=True)
        return is_too_long

    def halved(self, which: Array) -> "Chords":
        rows = np.flatnonzero(which)
        middles = (self.start[rows] + self.stop[rows]) / 2
        halved = Chords(
            self.enclosure,
            np.insert(self.piece, rows, self.piece[rows]),
            np.insert(self.start, rows + 1, middles),
            np.insert(self.stop, rows, middles),
        )
        if "_samples" in vars(self):  # those of the other chords still hold
            samples = np.repeat(self._samples, 1 + which, axis=0)
            new = np.flatnonzero(np.repeat(which, 1 + which))
            samples[new] = halved.points((_NODES + 1) / 2, new)
            vars(halved)["_samples"] = samples
        return halved


def chords_of(enclosure: Enclosure, drift: Drift, fineness: int) -> Chords:
    """``fineness`` counts further halvings, for a second try."""
    breaks = [
        piece.curve.breaks(piece.start, piece.stop, _TURN / 2**fineness)
        for piece in enclosure.boundary.lines
    ]
    for index, piece in enumerate(enclosure.boundary.pieces):
        first, last = piece.ends()[:, 1]
        if drift and piece.is_axis and first * last < 0:
            breaks[index] = np.array([piece.start, piece.start + abs(first), piece.stop])
    counts = [each.size - 1 for each in breaks]
    chords = Chords(
        enclosure,
        np.repeat(np.arange(len(breaks)), counts),
        np.concatenate([each[:-1] for each in breaks]),
        np.concatenate([each[1:] for each in breaks]),
    )
    chords = chords.halved(np.repeat(np.equal(counts, 1), counts))  # both ends may be singular
    for done in range(64):
        if chords.piece.size > MOST_CHORDS:
            raise UnsupportedError(f"the wall needs more than {MOST_CHORDS:,} elements: smooth it")
        is_too_long = chords.too_long(drift, clearing=done < _CLEARING_ROUNDS + 4 * fineness)
        if not is_too_long.any():
            break
        chords = chords.halved(is_too_long)
    return chords
