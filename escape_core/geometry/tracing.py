"""A traced wall: a polygon with holes, or the profile of a body of revolution."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from escape_core.geometry.curves import Curve, Line, Point
from escape_core.geometry.smooth_curves import smoothed
from escape_core.numerics.arguments import numbers
from escape_core.numerics.arrays import Array

MOST_POINTS = 20_000  # in one outline, with its holes
MOST_CORNERS = 1500  # of one that is not smoothed, since the mesh is graded to each
_COINCIDE = 1e-12  # of the extent
_REVERSED = 1e-9  # radians from a full turn back

Polygon = tuple[Point, ...]


def _as_polygon(name: str, given: Any) -> Polygon:
    if len(given) > MOST_POINTS:
        raise ValueError(f"an outline may have {MOST_POINTS:,} points, not {len(given):,}")
    points = numbers(name, given)
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite pairs of x and y, as an array [n, 2]")
    return tuple(map(tuple, points.tolist()))


def _turns_back(first: complex, tip: complex, last: complex) -> bool:
    turn = (last - tip) * (tip - first).conjugate()
    return turn.real < 0 and abs(turn.imag) <= -_REVERSED * turn.real


def _without_spurs(polygon: Polygon) -> Polygon:
    """A spur runs out and back along one line. A polygon that has none is kept as it is."""
    kept: list[complex] = []
    has_spur = False
    for x, y in polygon:
        point = complex(x, y)
        while len(kept) > 1 and _turns_back(kept[-2], kept[-1], point):
            has_spur = True
            kept.pop()
        if not kept or point != kept[-1]:
            kept.append(point)
    while len(kept) > 2:  # where the listing begins and ends
        if kept[-1] == kept[0]:
            kept.pop()
        elif _turns_back(kept[-2], kept[-1], kept[0]):
            has_spur = True
            kept.pop()
        elif _turns_back(kept[-1], kept[0], kept[1]):
            has_spur = True
            kept.pop(0)
        else:
            break
    return tuple((z.real, z.imag) for z in kept) if has_spur and len(kept) > 2 else polygon


@dataclass(frozen=True)
class Tracing:
    points: Polygon
    holes: tuple[Polygon, ...] = ()
    problem: str = ""  # why it cannot be used, if its source has shown that
    # These two are for messages, and are no part of a store or its fingerprint.
    remedy: str = field(default="", compare=False)
    repair: str = field(default="", compare=False)  # what was changed in its points

    @classmethod
    def of(cls, points: Any, holes: Iterable[Any] = ()) -> "Tracing":
        """Checked, and without spurs."""
        if not hasattr(points, "__len__"):
            raise ValueError(f"points must be an array [n, 2], not {points!r:.40}")
        rings = [_as_polygon("points", points), *(_as_polygon("a hole", x) for x in holes)]
        wall, *inner = tidy = list(map(_without_spurs, rings))
        return cls(
            wall, tuple(inner), repair="" if tidy == rings else "a spur of no width is dropped"
        )

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.points, self.holes, self.problem)).encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def scaled(self, factor: float) -> "Tracing":
        rings = [tuple((x * factor, y * factor) for x, y in r) for r in (self.points, *self.holes)]
        return replace(self, points=rings[0], holes=tuple(rings[1:]))


def corners(polygon: Polygon, *, is_closed: bool) -> Array:
    """The vertices, less repeats and those on a straight side. The first one stays."""
    points = np.reshape(polygon, (-1, 2))
    if len(points) < 2:
        return points
    least = _COINCIDE * np.ptp(points, axis=0).max()
    points = points[np.append(True, np.hypot(*np.diff(points, axis=0).T) > least)]
    if is_closed and len(points) > 1 and np.hypot(*(points[-1] - points[0])) <= least:
        points = points[:-1]
    before = (points - np.roll(points, 1, axis=0)) @ [1, 1j]
    bends = np.abs(np.angle(np.roll(before, -1) * before.conj())) > _COINCIDE
    bends[0] = True
    bends[-1] |= not is_closed
    return points[bends]


def is_too_small(vertices: Array, smoothing: float) -> bool:
    return bool(smoothing > np.hypot(*np.diff(vertices, axis=0).T).sum() / 3)


def tracing_error(tracing: Tracing, smoothing: float, is_revolved: bool) -> str:
    """Why no wall can be built from it; empty if one can."""
    rings = [tracing.points, *tracing.holes]
    if tracing.problem:
        return ": ".join(filter(None, [tracing.problem, tracing.remedy]))
    if sum(map(len, rings)) > MOST_POINTS:
        return f"an outline may have {MOST_POINTS:,} points: keep fewer of them"
    vertices = [corners(ring, is_closed=not is_revolved) for ring in rings]
    for index, ring in enumerate(vertices):
        name = "a hole" if index else "the outline"
        if len(ring) < 3:
            return f"{name} encloses nothing: it needs three corners or more"
        if is_too_small(ring, smoothing):
            return f"{name} is too small for its smoothing: leave it out, or smooth less"
    if not smoothing and sum(map(len, vertices)) > MOST_CORNERS:
        return f"an outline may have {MOST_CORNERS:,} corners: give it some smoothing"
    x = vertices[0][:, 0]
    is_profile = np.abs(x[[0, -1]]).max() <= 1e-9 * x.max() and x[1:-1].min() > 0
    if is_revolved and (tracing.holes or not is_profile):
        return "a profile must begin and end on the axis, x = 0, and have x > 0 in between"
    return ""


def _listed(points: Array) -> Polygon:
    return tuple(map(tuple, points.tolist()))


def closed_wall(polygon: Polygon, smoothing: float) -> list[Curve]:
    vertices = _listed(corners(polygon, is_closed=True))
    if smoothing:
        return [smoothed(vertices, smoothing)]
    return [Line(*side) for side in pairwise([*vertices, vertices[0]])]


def profile_wall(polygon: Polygon, smoothing: float) -> list[Curve]:
    """From axis to axis. It is smoothed with its mirror image, so its ends stay on the axis."""
    on_axis = ((0.0, polygon[0][1]), *polygon[1:-1], (0.0, polygon[-1][1]))
    points = corners(on_axis, is_closed=False)
    if smoothing:
        return [smoothed(_listed(np.vstack([points, points[-2:0:-1] * [-1, 1]])), smoothing, 0.5)]
    return [Line(*side) for side in pairwise(_listed(points))]


def is_staircase(polygon: Polygon) -> bool:
    """Whether it runs along the edges of pixels, or through their centres."""
    points = corners(polygon, is_closed=True)
    sides = np.abs(np.roll(points, -1, axis=0) - points)
    if len(sides) < 20:
        return False
    is_on_grid = np.isclose(sides.min(axis=1), 0) | np.isclose(*sides.T)
    is_short = sides.max(axis=1) < 3.5 * sides.max(axis=1).min()
    return bool(is_on_grid.mean() > 0.9 and is_short.mean() > 0.3)
