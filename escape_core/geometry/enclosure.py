"""What a boundary encloses: whether that is a proper domain, its size, and where points lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from escape_core.errors import MissingExtraError
from escape_core.geometry.boundary import Boundary, Piece
from escape_core.geometry.traps import Trap
from escape_core.numerics.arrays import Array

_TURN = 0.02  # of the polygons that stand for curves; they stray by 1/400 of a side
_UNTANGLE = "redraw it there or, if smoothing has closed a narrow neck, smooth less"
_ON_WALL = 1e-12  # of the extent
LEAST_GAP = 1e-3  # of a trap's radius
_LEAST_DISTANCE = 2e-6  # of the extent: from a trap's centre to a wall or to another's
MEASURE_ERROR = 1e-10  # relative, of an area or a length


@cache
def require_shapes() -> Any:
    """Returns shapely."""
    if not all(map(find_spec, ("shapely", "ngsolve"))):
        raise MissingExtraError("shapes", "traps, and shapes that are not separable, need")
    import shapely

    return shapely


def signed_area(points: Array) -> float:
    """Positive if the polygon [i, (x, y)] runs anticlockwise."""
    x, y = (points - points[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@dataclass(frozen=True)
class Nearest:
    """Each is an array over some points."""

    piece: Array  # an index into the boundary's pieces
    along: Array  # that piece's curve
    distance: Array


@dataclass(frozen=True)
class _Chords:
    """Straight stand-ins for the walls, without the axis. Each array is over them."""

    tree: Any
    owners: Array  # an index into the boundary's pieces
    spans: Array  # [chord, end]: lengths along that piece's curve
    stray: Array  # how far the curve may be from the chord


@dataclass(frozen=True)
class Enclosure:
    boundary: Boundary

    @cached_property
    def _breaks(self) -> list[Array]:
        return [each.curve.breaks(each.start, each.stop, _TURN) for each in self.boundary.pieces]

    @cached_property
    def _lines(self) -> list[Array]:
        pairs = zip(self.boundary.pieces, self._breaks, strict=True)
        return [piece.curve.polyline(breaks) for piece, breaks in pairs]

    @cached_property
    def rings(self) -> list[Array]:
        """A polygon for each loop."""
        lines = iter(self._lines)
        return [np.vstack([next(lines)[:-1] for _ in loop]) for loop in self.boundary.loops]

    @cached_property
    def polygon(self) -> Any:
        return require_shapes().Polygon(self.rings[0], self.rings[1:])

    @cached_property
    def _outlines(self) -> Any:
        return self.polygon.boundary

    @cached_property
    def extent(self) -> float:
        return float(np.ptp(self.rings[0], axis=0).max())

    @cached_property
    def sides(self) -> Array:
        """For each piece: 1 if the domain lies on its left, and -1 if on its right."""
        signs = np.sign([signed_area(ring) for ring in self.rings])
        signs[1:] *= -1
        return np.repeat(signs, [len(loop) for loop in self.boundary.loops])

    @cached_property
    def validation_error(self) -> str:
        shapely = require_shapes()
        for index, ring in enumerate(self.rings):
            name = "a hole" if index else "the outline"
            if len(ring) < 3 or shapely.MultiPoint(ring).convex_hull.area <= 1e-12 * self.extent**2:
                return f"{name} encloses nothing"
            if not shapely.is_valid(alone := shapely.Polygon(ring)):
                place = shapely.is_valid_reason(alone).partition("[")[2].strip("]").split()
                near = ", ".join(f"{float(each):.6g}" for each in place)
                return f"{name} crosses or touches itself, near ({near}): {_UNTANGLE}"
        holes = shapely.MultiPolygon([shapely.Polygon(ring) for ring in self.rings[1:]])
        walls = shapely.MultiLineString([[*ring, ring[0]] for ring in self.rings])
        if not (holes.is_valid and self.polygon.is_valid and walls.is_simple):
            return "a hole touches a wall or another hole, or lies outside: move or fill it"
        return ""

    def trap_error(self, traps: Sequence[Trap]) -> str:
        """For a boundary that does not hold them yet."""
        present = [(number, trap) for number, trap in enumerate(traps, 1) if trap.radius]
        centres = np.array([(t.x, t.z if self.boundary.is_revolved else t.y) for _, t in present])
        if not present:
            return ""
        least = _LEAST_DISTANCE * self.extent
        # The polygon decides for most, and far sooner than the curves.
        shapely = require_shapes()
        gaps = shapely.distance(self._outlines, shapely.points(centres)) - self._chords.stray.max()
        is_clear = all(gaps > [max(trap.radius * (1 + LEAST_GAP), least) for _, trap in present])
        if not (is_clear := is_clear and not self.boundary.is_revolved):
            gaps = self.nearest(centres).distance
        for index, (number, trap) in enumerate(present):
            if gaps[index] <= max(trap.radius * (1 + LEAST_GAP), least):
                return f"trap {number} touches a wall"
            for earlier, (other_number, other) in enumerate(present[:index]):
                apart = np.hypot(*(centres[index] - centres[earlier]))
                if apart <= max((trap.radius + other.radius) * (1 + LEAST_GAP), least):
                    return f"traps {other_number} and {number} overlap or touch"
        inside = shapely.contains_xy(self.polygon, centres) if is_clear else self.contains(centres)
        outside = np.flatnonzero(~inside)
        return f"trap {present[outside[0]][0]} lies outside the domain" if outside.size else ""

    @cached_property
    def _chords(self) -> _Chords:
        shapely = require_shapes()
        pieces = self.boundary.pieces
        kept = [i for i, piece in enumerate(pieces) if not piece.is_axis]
        vertices = [pieces[i].curve.at(self._breaks[i]) for i in kept]
        ends = np.vstack([np.stack([each[:-1], each[1:]], 1) for each in vertices])
        spans = np.vstack(
            [np.column_stack([self._breaks[i][:-1], self._breaks[i][1:]]) for i in kept]
        )
        owners = np.repeat(kept, [self._breaks[i].size - 1 for i in kept])
        is_curved = np.array([not piece.curve.is_straight for piece in pieces])[owners]
        stray = _TURN * np.diff(spans)[:, 0] * is_curved + self._tolerance
        return _Chords(shapely.STRtree(shapely.linestrings(ends)), owners, spans, stray)

    @cached_property
    def _tolerance(self) -> float:
        return _ON_WALL * max(self.extent, 1e-3 * float(np.abs(self.rings[0]).max()))

    def _candidates(self, points: Array) -> tuple[Array, Array, Array]:
        """Pairs of a point and a chord whose curve may be nearest to it; and the least distance
        that this curve can have."""
        shapely = require_shapes()
        chords = self._chords
        targets = shapely.points(points)
        (_, closest), distance = chords.tree.query_nearest(
            targets, return_distance=True, all_matches=False
        )
        at_most = distance + chords.stray[closest]
        point, chord = chords.tree.query(targets, "dwithin", at_most + chords.stray.max())
        at_least = shapely.distance(targets[point], chords.tree.geometries[chord])
        at_least -= chords.stray[chord]
        keep = at_least <= at_most[point]
        return point[keep], chord[keep], at_least[keep]

    def nearest(self, points: Array) -> Nearest:
        """On the walls themselves, for points [i, (x, y)].

        Of several that are equally near, it takes the lowest on the left, however the walls run.
        """
        point, chord, _ = self._candidates(points)
        owners = self._chords.owners[chord]
        along = np.empty(point.size)
        feet = np.empty((point.size, 2))
        is_minimum = np.empty(point.size, bool)
        for index in np.unique(owners):
            rows = owners == index
            piece = self.boundary.pieces[index]
            spans = self._chords.spans[chord[rows]]
            along[rows], is_minimum[rows] = _foot(piece, points[point[rows]], spans)
            feet[rows] = piece.curve.at(along[rows])
        distance = np.hypot(*(feet - points[point]).T)
        ranked = distance + np.where(is_minimum, 0, 1e3 * self._tolerance)
        least = np.full(len(points), np.inf)
        np.minimum.at(least, point, ranked)
        is_further = ranked > least[point] + 1e-2 * self._tolerance
        order = np.lexsort([feet @ [1, np.pi], is_further, point])
        best = order[np.searchsorted(point[order], np.arange(len(points)))]
        return Nearest(owners[best], along[best], distance[best])

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Whether each point is inside or on a wall; and the piece that it is on, or -1."""
        x, y = points.T
        if self.boundary.is_revolved:  # the axis itself is rounded
            x = np.maximum(x, _ON_WALL * self.extent)
        is_inside = require_shapes().intersects_xy(self.polygon, x, y)
        on_piece = np.full(len(points), -1)
        tolerance = self._tolerance
        point, _, at_least = self._candidates(points)
        close = np.unique(point[at_least <= 0])
        nearest = self.nearest(points[close])
        for index in np.unique(nearest.piece):
            piece = self.boundary.pieces[index]
            along = nearest.along[nearest.piece == index]
            rows = close[nearest.piece == index]
            offset = (points[rows] - piece.curve.at(along)) @ [1, 1j]
            if not piece.curve.is_straight:  # between a curve and its chord, the polygon errs
                bearing = offset / (piece.curve.tangent(along) @ [1, 1j])
                is_abeam = np.abs(bearing.real) < 1e-3 * np.abs(bearing.imag)
                is_inside[rows[is_abeam]] = bearing.imag[is_abeam] * self.sides[index] > 0
            on_piece[rows[np.abs(offset) <= tolerance]] = index
        for index, piece in enumerate(self.boundary.pieces):  # an edge belongs to its exit
            if piece.kappa:
                gaps = np.hypot(*(points[:, None] - piece.ends()).T).min(axis=0)
                on_piece[gaps <= min(tolerance, 1e-3 * piece.length)] = index
        return is_inside | (on_piece >= 0), on_piece

    def contains(self, points: Array) -> Array:
        return self.locate(points)[0]

    @cached_property
    def measures(self) -> tuple[float, Array]:
        """The area, and each piece's length; for a body, its volume and each piece's area."""
        volume = 0.0
        areas: list[Any] = []
        for piece, side in zip(self.boundary.pieces, self.sides, strict=True):
            points, steps = piece.curve.rule(piece.start, piece.stop)
            x = points[:, 0]
            rises = side * steps[:, 1]
            if self.boundary.is_revolved:
                volume += np.pi * x**2 @ rises
                areas.append(2 * np.pi * x @ np.hypot(*steps.T))
            else:
                volume += (x - self.rings[0][0, 0]) @ rises
                areas.append(piece.length)
        return volume, np.array(areas)


def _foot(piece: Piece, points: Array, spans: Array) -> tuple[Array, Array]:
    """Where a piece is nearest to each point, within its span [i, end] of lengths.

    Also whether that is a local minimum of the distance, and not merely where the span ends.
    """
    from scipy.optimize.elementwise import find_root

    def ahead(along: Array, x: Array, y: Array) -> Array:
        offsets = np.column_stack([x, y]) - piece.curve.at(along)
        return np.sum(offsets * piece.curve.tangent(along), axis=1)

    low, high = spans.T
    is_before = ahead(low, *points.T) < 0
    is_between = ~is_before & (ahead(high, *points.T) < 0)
    along = np.where(is_before, low, high)
    if is_between.any():
        along[is_between] = find_root(
            ahead,
            (low[is_between], high[is_between]),
            args=tuple(points[is_between].T),
            tolerances={"xatol": 1e-15 * piece.curve.length},
        ).x
    return along, is_between | (along == piece.start) | (along == piece.stop)


@lru_cache(maxsize=16)
def enclosure_of(boundary: Boundary) -> Enclosure:
    return Enclosure(boundary)


def area(walls: Boundary) -> float:
    """For a body of revolution, that of its section through the axis."""
    if not walls.loops:
        return np.nan
    plane = enclosure_of(Boundary(walls.loops)).measures[0]
    return 2 * plane if walls.is_revolved else plane


def perimeter(walls: Boundary) -> float:
    """For a body of revolution, that of its section through the axis."""
    if not walls.loops:
        return np.nan
    pieces = [piece for piece in walls.loops[0] if not piece.is_axis]
    if np.isclose(walls.sector, 2 * np.pi, rtol=1e-14, atol=0):  # a slit is an inner wall
        pieces = [piece for piece in pieces if not piece.curve.is_straight]
    length = sum(piece.length for piece in pieces)
    return 2 * length if walls.is_revolved else length
