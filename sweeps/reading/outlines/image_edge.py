"""Outlines that run along the edge of an image whose size their file does not give."""

from collections.abc import Mapping

import numpy as np

from escape_core.geometry.tracing import Tracing
from escape_core.numerics.arrays import Array
from sweeps.reading.tables import listed

_LEAST_RUN = 3.0  # pixels
_DRAWN = 9  # points
_BESIDE = 0.5  # pixels: programs put the origin at the first pixel's corner, or at its centre


def _run(points: Array, is_on_edge: Array) -> float:
    """The length of the sides that lie on the edge."""
    sides = np.hypot(*(points - np.roll(points, 1, axis=0)).T)
    return float(sides[is_on_edge & np.roll(is_on_edge, 1)].sum())


def _cut_at_far_edge(walls: Mapping[str, Array], axis: int) -> set[str]:
    """That edge shows where several outlines end along one line, or one is flat there."""
    end = max(wall[:, axis].max() for wall in walls.values())
    # Shapes that are drawn by their corners are flat on purpose.
    runs = {n: _run(wall, wall[:, axis] == end) for n, wall in walls.items() if len(wall) > _DRAWN}
    at_end = {name for name, run in runs.items() if run >= _LEAST_RUN}
    widths = {name: np.ptp(walls[name][:, 1 - axis]) for name in at_end}
    is_flat = any(runs[name] >= max(4 * _LEAST_RUN, 0.6 * widths[name]) for name in at_end)
    return at_end if len(at_end) > 1 or is_flat else set()


def edge_warnings(name: str, tracings: Mapping[str, Tracing]) -> tuple[str, ...]:
    """The top and the left edge are at 0."""
    walls = {label: np.array(each.points) for label, each in tracings.items() if each.points}
    cut = set()
    for axis in (0, 1) if walls else ():
        cut |= {n for n, x in walls.items() if _run(x, x[:, axis] <= _BESIDE) >= _LEAST_RUN}
        cut |= _cut_at_far_edge(walls, axis)
    names = [label for label in tracings if label in cut]
    warning = "run along the image's edge, and may be cut by it"
    return (f"{name}: these outlines {warning}: {listed(names)}.",) if names else ()
