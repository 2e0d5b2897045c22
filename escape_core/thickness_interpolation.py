"""Chebyshev interpolation of mean times between parameter sets that differ only in thickness.

A steady quantity is analytic in the logarithm of the domain's thickness. Where a unit step
of that holds many parameter sets, a few Chebyshev nodes are solved instead. A set keeps the
interpolated value only if its error, the nodes' included, meets the tolerance.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import numbered

CROWD = 60  # parameter sets in one step
_NODES = chebyshev.chebpts1(24)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_LEBESGUE = 3.0  # how much interpolation can amplify the nodes' errors
_OUTSIDE = 64.0  # keeps the log-thicknesses for r_c > 1 apart from the others
_ROUNDING = 1e-12  # mostly of the nodes' positions

Solve = Callable[[ParameterSets, Array], Estimate]  # with a tolerance for each parameter set


def _log_thickness(axis: str, values: Array) -> Array:
    """A coordinate along the axis in which every steady quantity is analytic."""
    if axis == "depth":
        return np.log(values)
    return np.asarray(np.log(np.abs(np.log(values))) + np.where(values > 1, _OUTSIDE, 0))


def _from_log_thickness(axis: str, places: Array) -> Array:
    if axis == "depth":
        return np.exp(places)
    outside = places > _OUTSIDE - 40
    return np.exp(np.where(outside, np.exp(places - _OUTSIDE), -np.exp(places)))


def _crowds(geometry: type[Geometry], sets: ParameterSets, place: Array) -> list[Array]:
    rows = np.flatnonzero(np.isfinite(place))
    keys = [
        np.floor(place),
        *(numbered(v) for name, v in sets.items() if name != geometry.thickness_axis),
    ]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    changes = np.any([key[rows[1:]] != key[rows[:-1]] for key in keys], axis=0)
    bounds = np.concatenate([[0], np.flatnonzero(changes) + 1, [rows.size]])
    return [rows[bounds[i] : bounds[i + 1]] for i in np.flatnonzero(np.diff(bounds) >= CROWD)]


def solve_crowded(
    geometry: type[Geometry], sets: ParameterSets, rtol: float, solve: Solve
) -> Estimate:
    """What ``solve`` gives, with fewer solves where the parameter sets are crowded."""
    axis = geometry.thickness_axis
    count = sets.count
    plain = np.full(count, rtol)
    if axis is None or count < CROWD or not sets["eps"].all() or rtol < 100 * _ROUNDING:
        return solve(sets, plain)
    place = _log_thickness(axis, sets[axis])
    if not (crowds := _crowds(geometry, sets, place)):
        return solve(sets, plain)
    leaders = np.array([crowd[0] for crowd in crowds])
    alone = np.ones(count, bool)
    alone[np.concatenate(crowds)] = False
    # One call for the nodes and the other parameter sets, so that they share their tables.
    to_solve = sets.take(np.append(np.repeat(leaders, _NODES.size), np.flatnonzero(alone)))
    at_nodes = (np.floor(place[leaders, None]) + (1 + _NODES) / 2).ravel()
    to_solve[axis][: at_nodes.size] = _from_log_thickness(axis, at_nodes)
    goals = np.where(np.arange(to_solve.count) < at_nodes.size, rtol / 4, rtol)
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
        result.put(missed, solve(sets.take(missed), plain[missed]))
    return result
