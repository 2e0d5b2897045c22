"""Holes that smoothing would shrink to nothing, twist, or push into a wall."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from escape_core.geometry.enclosure import require_shapes, signed_area
from escape_core.geometry.smooth_curves import smoothed
from escape_core.geometry.tracing import Polygon, Tracing, corners, is_too_small

_TURN = 0.02  # of the chords that stand for a smoothed ring


def _is_thin(hole: Polygon, smoothing: float) -> bool:
    """Whether its mean width is below the smoothing."""
    points = np.array(hole)
    length = np.hypot(*(points - np.roll(points, 1, axis=0)).T).sum()
    return bool(2 * abs(signed_area(points)) < smoothing * length)


def _smoothed(ring: Polygon, smoothing: float) -> object:
    vertices = tuple(map(tuple, corners(ring, is_closed=True).tolist()))
    curve = smoothed(vertices, smoothing)
    return require_shapes().Polygon(curve.polyline(curve.breaks(0, curve.length, _TURN))[:-1])


def _holds(ring: Polygon, smoothing: float) -> bool:
    vertices = corners(ring, is_closed=True)
    return len(vertices) > 2 and not is_too_small(vertices, smoothing)


@lru_cache(maxsize=256)
def with_small_holes_filled(tracing: Tracing, smoothing: float) -> Tracing:
    """A wide hole is never filled: if it does not fit, the shape is invalid."""
    if not (tracing.holes and 0 < smoothing < np.inf and _holds(tracing.points, smoothing)):
        return tracing
    holes = [hole for hole in tracing.holes if _holds(hole, smoothing)]
    if thin := [index for index, hole in enumerate(holes) if _is_thin(hole, smoothing)]:
        shapely = require_shapes()
        wall = _smoothed(tracing.points, smoothing)
        shapes = np.array([_smoothed(hole, smoothing) for hole in holes])
        is_kept = np.ones(len(holes), bool)
        for index in thin:
            is_kept[index] = False
            is_kept[index] = (
                shapely.is_valid(shapes[index])
                and shapely.contains_properly(wall, shapes[index])
                and not shapely.intersects(shapes[index], shapes[is_kept]).any()
            )
        holes = [hole for hole, keeps in zip(holes, is_kept, strict=True) if keeps]
    return tracing if len(holes) == len(tracing.holes) else replace(tracing, holes=tuple(holes))
