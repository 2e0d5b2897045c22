"""One parameter set's quantities for arguments and starts that broadcast, as in NumPy."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from escape_core.geometry.base import Geometry
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.numerics.arguments import numbers
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import pieces

Coordinate = ArrayLike | None
Point = dict[str, Array]  # by coordinate; empty for a uniform start


class Cartesian(TypedDict, total=False):
    x: Coordinate
    y: Coordinate
    z: Coordinate
    azimuth: Coordinate


Table = Callable[[Start, Array], Estimate]  # of one parameter set, as `Batch` gives them

_TABLE_ENTRIES = 2**20


def _shared(table: Table, start: Start, arguments: Array, points: Array) -> Estimate:
    """From tables over the distinct arguments."""
    distinct, row = np.unique(arguments, return_inverse=True)
    result = Estimate.absent(arguments.shape, arguments.dtype)
    for piece in pieces(distinct.size, _TABLE_ENTRIES // len(start)):
        here = (row >= piece.start) & (row < piece.stop)
        result.put(
            here, table(start, distinct[None, piece])[0, row[here] - piece.start, points[here]]
        )
    return result


def _listed(table: Table, start: Start, arguments: Array, points: Array) -> Estimate:
    """From a table in which each point has its own list of arguments, padded with NaN."""
    order = np.argsort(points, kind="stable")
    counts = np.bincount(points)
    row = np.empty(points.size, int)
    row[order] = np.arange(points.size) - np.repeat(np.cumsum(counts) - counts, counts)
    lists = np.full((1, counts.max(), counts.size), np.nan)
    lists[0, row, points] = arguments
    return table(start, lists)[0, row, points]


def start_point(geometry: Geometry, **given: Coordinate) -> Point:
    """The coordinates that were given, checked. Of x, y and z, those left out are 0."""
    point = {name: numbers(name, value) for name, value in given.items() if value is not None}
    if point.keys() & {*"xyz"}:
        point = {"x": np.zeros(()), "y": np.zeros(())} | point
    if point.keys() - {"azimuth"} in ({"r"}, {"theta"}) and ("r", "theta") in geometry.start_forms:
        raise ValueError("give both r and theta, or neither for a uniform start")
    if point and not any(point.keys() == {*form} for form in geometry.start_forms):
        ways = ", or ".join(" and ".join(f) for f in geometry.start_forms if "r_frac" not in f)
        raise ValueError(f"a start in this {type(geometry).__name__} is given as {ways}")
    return point


def broadcast(
    table: Table, coordinates: Point, argument: Array | float = 0.0, *, by_point: bool = False
) -> Estimate:
    start: Start = UNIFORM
    point = np.zeros((), int)
    if coordinates:
        arrays = dict(zip(coordinates, np.broadcast_arrays(*coordinates.values()), strict=True))
        start = PointStarts.of(**{name: values.ravel() for name, values in arrays.items()})
        point = np.arange(len(start)).reshape(np.broadcast(*coordinates.values()).shape)
    argument, points = np.broadcast_arrays(argument, point)
    shape = points.shape
    argument = argument.ravel()
    points = points.ravel()
    result = Estimate.absent(points.shape, argument.dtype)
    for members, piece in start.pieces() if points.size else ():
        local = np.full(point.size, -1)
        local[members] = np.arange(members.size)
        here = np.flatnonzero(local[points] >= 0)
        result.put(
            here,
            (_listed if by_point else _shared)(table, piece, argument[here], local[points[here]]),
        )
    return result.reshape(shape)
