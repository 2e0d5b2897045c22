"""A shape's boundary in x and y, with the kind of each piece.

A body of revolution has that of its profile: x is the distance from the axis, and y is z.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise

import numpy as np

from escape_core.geometry.curves import Curve
from escape_core.numerics.arrays import Array

FAR_WALL = 0  # its number among the ways out; the exits count from 1
_SLIVER = 1e-13  # of a wall's length: what rounding leaves between two cuts at one place


class Kind(Enum):
    WALL = "wall"
    EXIT = "exit"
    LEAKY = "partly reactive exit"
    FAR = "reactive far wall"
    AXIS = "axis"
    INTERFACE = "edge of a region"
    SPOT = "spot"


@dataclass(frozen=True)
class Piece:
    """A curve from one length along it to another."""

    curve: Curve
    start: float
    stop: float
    way_out: int | None = None
    kappa: float = 0.0
    is_axis: bool = False
    is_seam: bool = False  # one of the two ends of a period: what leaves here enters at the other
    is_interface: bool = False  # between two media
    is_spot: bool = False  # the edge of one, which only sketches show

    @classmethod
    def whole(cls, curve: Curve, way_out: int | None = None, kappa: float = 0.0) -> "Piece":
        return cls(curve, 0.0, curve.length, way_out, kappa)

    @classmethod
    def axis(cls, curve: Curve) -> "Piece":
        return cls(curve, 0.0, curve.length, is_axis=True)

    @property
    def length(self) -> float:
        return self.stop - self.start

    @property
    def kind(self) -> Kind:
        if self.is_axis:
            return Kind.AXIS
        if self.is_spot:
            return Kind.SPOT
        if self.is_interface:
            return Kind.INTERFACE
        if self.kappa == 0:
            return Kind.WALL
        if self.way_out == FAR_WALL:
            return Kind.FAR
        return Kind.EXIT if self.kappa == np.inf else Kind.LEAKY

    def ends(self) -> Array:
        """As [end, (x, y)]."""
        return self.curve.at(np.array([self.start, self.stop]))

    def points(self, turn: float = 0.03) -> Array:
        """A polyline [i, (x, y)] that turns by so many radians at a vertex, at most."""
        return self.curve.polyline(self.curve.breaks(self.start, self.stop, turn))


Loop = tuple[Piece, ...]  # each piece begins where the one before it ends


@dataclass(frozen=True)
class Boundary:
    loops: tuple[Loop, ...]  # the outer one, then any holes
    is_revolved: bool = False
    period: float = 0.0  # along x, between the two seams, if it has them
    sector: float = 0.0  # the angle that it covers about the origin, if it has two radial sides
    # The edge of each region, or nothing for an absent one. They are no part of the `pieces`.
    interfaces: tuple[Loop, ...] = ()
    section: float | None = None  # the y at which it cuts a body that has no axis; its own y is z

    @property
    def pieces(self) -> list[Piece]:
        return [piece for loop in self.loops for piece in loop]

    @property
    def lines(self) -> list[Piece]:
        """The `pieces`, and then those of the interfaces."""
        return [piece for loop in (*self.loops, *self.interfaces) for piece in loop]

    def strokes(self, turn: float = 0.03) -> Iterator[tuple[Piece, Array]]:
        """The lines to draw, walls first. A body of revolution is cut through its axis."""
        for piece in sorted(self.lines, key=lambda piece: piece.kappa > 0):
            if piece.kind is not Kind.AXIS:
                points = piece.points(turn)
                yield piece, points
                if self.is_revolved:
                    yield piece, points * [-1, 1]


@dataclass(frozen=True)
class Opening:
    """An exit, in lengths along a wall."""

    way_out: int
    centre: float
    half_width: float  # inf for the whole wall
    kappa: float


def pierced(wall: Sequence[Curve], openings: Iterable[Opening], *, is_closed: bool) -> Loop:
    """A wall's curves, cut at the edges of its exits. These may run round a closed wall's end."""
    openings = [opening for opening in openings if opening.half_width > 0]
    ends = np.cumsum([0.0, *(curve.length for curve in wall)])
    total = ends[-1]
    centres = np.array([each.centre for each in openings])
    half_widths = np.array([each.half_width for each in openings])
    edges = np.concatenate([centres - half_widths, centres + half_widths])
    edges = edges[np.isfinite(edges)]  # an exit that is the whole wall has none
    if is_closed:
        edges %= total
        centres %= total
    by_centre = np.argsort(centres)
    ascending = centres[by_centre]
    sliver = np.min(half_widths / 2, initial=_SLIVER * total)

    def opening_at(place: float) -> Opening | None:
        after = np.searchsorted(ascending, place)
        for index in by_centre.take([after - 1, after], mode="wrap") if openings else ():
            distance = abs(place - centres[index])
            if is_closed:
                distance = min(distance, total - distance)
            if distance <= half_widths[index]:
                return openings[index]
        return None

    pieces = []
    for curve, (begin, end) in zip(wall, pairwise(ends), strict=True):
        inner = np.sort(edges[(edges > begin + sliver) & (edges < end - sliver)]) - begin
        inner = inner[np.diff(inner, prepend=-np.inf) > sliver]
        for start, stop in pairwise([0.0, *inner.tolist(), curve.length]):
            if opening := opening_at(begin + (start + stop) / 2):
                pieces.append(Piece(curve, start, stop, opening.way_out, opening.kappa))
            else:
                pieces.append(Piece(curve, start, stop))
    return tuple(pieces)
