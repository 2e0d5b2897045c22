"""Cells that lie so close together along one axis that solving each would be a waste.

A steady quantity is analytic in the logarithm of the domain's thickness. Where a unit step
of that holds many cells, a few Chebyshev nodes are solved instead. A cell keeps the
interpolated value only if its error, the nodes' included, meets the tolerance.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Cells
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate

CROWD = 60  # cells in one step
_NODES = chebyshev.chebpts1(24)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_LEBESGUE = 3.0  # how much interpolation can amplify the nodes' errors
_ROUNDING = 1e-12  # mostly of the nodes' positions

Solve = Callable[[Cells, Array], Estimate]  # with a tolerance for each cell


def _take(cells: Cells, rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in cells.items()}


def _crowds(geometry: type[Geometry], cells: Cells, place: Array) -> list[Array]:
    rows = np.flatnonzero(np.isfinite(place))
    keys = [np.floor(place), *(v for name, v in cells.items() if name != geometry.thickness_axis)]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    changes = np.any([key[rows[1:]] != key[rows[:-1]] for key in keys], axis=0)
    bounds = np.concatenate([[0], np.flatnonzero(changes) + 1, [rows.size]])
    return [rows[bounds[i] : bounds[i + 1]] for i in np.flatnonzero(np.diff(bounds) >= CROWD)]


def solve_crowded(geometry: type[Geometry], cells: Cells, rtol: float, solve: Solve) -> Estimate:
    """What ``solve`` gives, with fewer solves where the cells are crowded."""
    axis = geometry.thickness_axis
    count = cells["eps"].size
    plain = np.full(count, rtol)
    if axis is None or count < CROWD or not cells["eps"].all() or rtol < 100 * _ROUNDING:
        return solve(cells, plain)
    place = geometry.log_thickness(cells[axis])
    if not (crowds := _crowds(geometry, cells, place)):
        return solve(cells, plain)
    leaders = np.array([crowd[0] for crowd in crowds])
    alone = np.ones(count, bool)
    alone[np.concatenate(crowds)] = False
    # One call for the nodes and the other cells, so that they share their tables.
    to_solve = _take(cells, np.append(np.repeat(leaders, _NODES.size), np.flatnonzero(alone)))
    at_nodes = (np.floor(place[leaders, None]) + (1 + _NODES) / 2).ravel()
    to_solve[axis][: at_nodes.size] = geometry.from_log_thickness(at_nodes)
    goals = np.where(np.arange(to_solve["eps"].size) < at_nodes.size, rtol / 4, rtol)
    solved = solve(to_solve, goals)

    result = Estimate.absent((count,))
    result.put(alone, solved[at_nodes.size :])
    nodes = solved[: at_nodes.size].reshape((-1, _NODES.size))
    rows = np.concatenate(crowds)
    crowd = np.repeat(np.arange(len(crowds)), [each.size for each in crowds])
    series = nodes.value @ _TO_SERIES.T
    terms = chebyshev.chebvander(2 * (place[rows] % 1) - 1, _NODES.size - 1)
    parts = np.split(terms, np.flatnonzero(np.diff(crowd)) + 1)
    value = np.concatenate(
        [part @ coefficients for part, coefficients in zip(parts, series, strict=True)]
    )
    error = 2 * np.abs(series[:, -3:]).sum(axis=1) + _LEBESGUE * nodes.error.max(axis=1)
    error += _ROUNDING * np.abs(nodes.value).max(axis=1)
    result.put(rows, Estimate.judged(value, error[crowd], rtol * np.abs(value)))
    if (missed := rows[~result.converged[rows]]).size:
        result.put(missed, solve(_take(cells, missed), plain[missed]))
    return result
