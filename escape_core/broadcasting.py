"""One cell's quantities for arguments and starts that broadcast, as in NumPy."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from escape_core.geometry.starts import Starts, count_points
from escape_core.numerics.arguments import numbers
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import pieces

Coordinate = ArrayLike | None
Table = Callable[[Starts | None, Array], Estimate]  # of one cell, as `Batch` gives them

_TABLE_ENTRIES = 2**20


def _shared(table: Table, starts: Starts | None, arguments: Array, points: Array) -> Estimate:
    """From tables over the distinct arguments."""
    distinct, row = np.unique(arguments, return_inverse=True)
    result = Estimate.absent(arguments.shape, arguments.dtype)
    for piece in pieces(distinct.size, _TABLE_ENTRIES // count_points(starts)):
        here = (row >= piece.start) & (row < piece.stop)
        result.put(
            here, table(starts, distinct[None, piece])[0, row[here] - piece.start, points[here]]
        )
    return result


def _listed(table: Table, starts: Starts | None, arguments: Array, points: Array) -> Estimate:
    """From a table in which each point has its own list of arguments, padded with NaN."""
    order = np.argsort(points, kind="stable")
    counts = np.bincount(points)
    row = np.empty(points.size, int)
    row[order] = np.arange(points.size) - np.repeat(np.cumsum(counts) - counts, counts)
    lists = np.full((1, counts.max(), counts.size), np.nan)
    lists[0, row, points] = arguments
    return table(starts, lists)[0, row, points]


def broadcast(
    table: Table,
    r: Coordinate,
    theta: Coordinate,
    argument: Array | float = 0.0,
    *,
    by_point: bool = False,
) -> Estimate:
    if (r is None) != (theta is None):
        raise ValueError("give both r and theta, or neither for a uniform start")
    starts = None
    point = np.zeros((), int)
    if r is not None and theta is not None:
        r, theta = np.broadcast_arrays(numbers("r", r), numbers("theta", theta))
        starts = Starts.of(r=r.ravel(), theta=theta.ravel())
        point = np.arange(r.size).reshape(r.shape)
    argument, points = np.broadcast_arrays(argument, point)
    shape = points.shape
    argument = argument.ravel()
    points = points.ravel()
    result = Estimate.absent(points.shape, argument.dtype)
    parts = [(np.zeros(1, int), None)] if starts is None else starts.pieces()
    for members, piece in parts if points.size else ():
        local = np.full(point.size, -1)
        local[members] = np.arange(members.size)
        here = np.flatnonzero(local[points] >= 0)
        result.put(
            here,
            (_listed if by_point else _shared)(table, piece, argument[here], local[points[here]]),
        )
    return result.reshape(shape)
