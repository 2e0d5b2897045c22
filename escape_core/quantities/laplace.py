"""The Laplace transform at given p; and escape under decay or restarts, which follows from it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.interfaces.transform import POLE_ANGLE, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, Refinement
from escape_core.numerics.rows import pieces
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values

_AT_REST = 1e-290
_P_AT_ONCE = 64
_UNDERFLOW = 710.0  # e-foldings
_INTERPOLATION = 1e-12  # relative; a complex p strains a solver's tables

Form = Callable[[Transform], Refinement]


def _at(
    problem: Problem, start: Start, p: Array, form: Form, *, near_poles: bool = False
) -> Estimate:
    """What ``form`` makes of the transform at each p[set, i] but 0, as [set, i, point]."""
    p = np.broadcast_to(p, (len(problem), p.shape[1]))
    moving = np.abs(p) >= _AT_REST
    result = Estimate.absent((*p.shape, len(start)), complex)
    columns = np.flatnonzero(moving.any(axis=0))
    columns = columns[np.argsort(np.abs(p[0, columns]))]
    for part in (columns[piece] for piece in pieces(columns.size, _P_AT_ONCE)):
        some_p = np.where(moving, p, 1)[:, part].astype(complex)
        query = Query(start, some_p, near_poles=near_poles)
        wanted = np.broadcast_to(moving[:, part, None], (*some_p.shape, result.value.shape[2]))
        result.put(
            (slice(None), part), problem.converge(query, lambda solved, *_: form(solved), wanted)
        )
    return result


def _with_mean(problem: Problem, start: Start, p: Array, result: Estimate) -> Estimate:
    if (at_rest := np.abs(p) < _AT_REST).any():
        row, i = np.nonzero(np.broadcast_to(at_rest, result.value.shape[:2]))
        result.put((row, i), problem.mean_time(start)[row, 0])
    return result if np.iscomplexobj(p) else replace(result, value=result.value.real)


@boundary_values()
def laplace_survival(problem: Problem, start: Start, p: Array) -> Estimate:
    def form(solved: Transform) -> Refinement:
        by_level, noise = solved.value()
        return (
            by_level,
            noise + _INTERPOLATION * np.abs(by_level[0]),
            problem.rtol * np.abs(by_level[0]),
        )

    near = np.abs(np.angle(p)) > POLE_ANGLE
    result = _at(problem, start, p * ~near, form)
    if near.any():  # next to a pole, the last digit of p matters
        at_poles, nudged = (
            _at(problem, start, p * near * x, form, near_poles=True) for x in (1, 1 + 1e-14)
        )
        error = at_poles.error + np.abs(nudged.value - at_poles.value)
        at_poles = Estimate(
            at_poles.value,
            error,
            at_poles.converged & ~(error > problem.rtol * np.abs(at_poles.value)),
        )
        chosen = np.broadcast_to(near, result.value.shape[:2])
        result.put(chosen, at_poles[chosen])
    return _with_mean(problem, start, p, result)


@boundary_values(on_exit=1.0)
def escape_probability(problem: Problem, start: Start, death_rate: Array) -> Estimate:
    """1 - kS(k). It aims at a relative tolerance, but is judged as every probability is."""

    def form(solved: Transform) -> Refinement:
        by_level, noise = solved.density()
        return by_level, noise, problem.rtol * np.maximum(np.abs(by_level[0]), 1e-3)

    survivors = _at(problem.with_underflow_cutoff(_UNDERFLOW), start, death_rate, form)
    survivors.put(
        np.broadcast_to(death_rate < _AT_REST, survivors.value.shape[:2]), Estimate.certain(1.0)
    )
    value = np.clip(survivors.value.real, 0, 1) if problem.is_exact else survivors.value.real
    return Estimate(value, survivors.error, survivors.converged | (survivors.error <= problem.rtol))


@boundary_values()
def reset_mean_time(problem: Problem, start: Start, reset_rate: Array) -> Estimate:
    """S(k)/(1 - kS(k)), for a walker that returns to its start at the rate k."""

    def form(solved: Transform) -> Refinement:
        (time, time_noise) = solved.value()
        (success, noise) = solved.density()
        by_level = time / success
        share = noise / np.abs(success[0])
        # The error of a ratio is linear in its parts' only while those are small.
        unsure = share + 2 * np.abs(success / success[0] - 1).max(axis=0) > 0.3
        noise = np.abs(by_level[0]) * (
            time_noise / np.abs(time[0]) + share / np.maximum(1 - share, 0)
        )
        return by_level, noise, np.where(unsure, 0, problem.rtol * np.abs(by_level[0]))

    mean = _at(problem.with_underflow_cutoff(_UNDERFLOW), start, reset_rate, form)
    return _with_mean(problem, start, reset_rate, mean)
