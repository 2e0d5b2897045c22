"""The transform at given p, and the searchers whose answers are such a transform."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from escape_core.geometry.starts import Starts, count_points
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import pieces
from escape_core.problem import POLE_ANGLE, Problem, Query, Transform
from escape_core.quantities.settling import settled

_AT_REST = 1e-290
_P_AT_ONCE = 64
_UNDERFLOW = 710.0  # e-foldings
_INTERPOLATION = 1e-12  # relative; a complex p strains a solver's tables

Form = Callable[[Transform], tuple[Array, Array, Array]]


def _at(
    problem: Problem, starts: Starts | None, p: Array, form: Form, *, near_poles: bool = False
) -> Estimate:
    """What ``form`` makes of the transform at each p[cell, i] but 0, as [cell, i, point]."""
    p = np.broadcast_to(p, (len(problem), p.shape[1]))
    moving = np.abs(p) >= _AT_REST
    result = Estimate.absent((*p.shape, count_points(starts)), complex)
    columns = np.flatnonzero(moving.any(axis=0))
    columns = columns[np.argsort(np.abs(p[0, columns]))]
    for part in (columns[piece] for piece in pieces(columns.size, _P_AT_ONCE)):
        some_p = np.where(moving, p, 1)[:, part].astype(complex)
        query = Query(starts, some_p, near_poles=near_poles)
        wanted = np.broadcast_to(moving[:, part, None], (*some_p.shape, result.value.shape[2]))
        result.put(
            (slice(None), part), problem.converge(query, lambda solved, *_: form(solved), wanted)
        )
    return result


def _with_mean(problem: Problem, starts: Starts | None, p: Array, result: Estimate) -> Estimate:
    if (at_rest := np.abs(p) < _AT_REST).any():
        cell, i = np.nonzero(np.broadcast_to(at_rest, result.value.shape[:2]))
        result.put((cell, i), problem.mean_time(starts)[cell, 0])
    return result if np.iscomplexobj(p) else replace(result, value=result.value.real)


@settled()
def laplace_survival(problem: Problem, starts: Starts | None, p: Array) -> Estimate:
    def form(solved: Transform) -> tuple[Array, Array, Array]:
        trials, noise = solved.value()
        return trials, noise + _INTERPOLATION * np.abs(trials[0]), problem.rtol * np.abs(trials[0])

    near = np.abs(np.angle(p)) > POLE_ANGLE
    result = _at(problem, starts, p * ~near, form)
    if near.any():  # next to a pole, the last digit of p matters
        at_poles, nudged = (
            _at(problem, starts, p * near * x, form, near_poles=True) for x in (1, 1 + 1e-14)
        )
        error = at_poles.error + np.abs(nudged.value - at_poles.value)
        at_poles = Estimate(
            at_poles.value,
            error,
            at_poles.converged & ~(error > problem.rtol * np.abs(at_poles.value)),
        )
        chosen = np.broadcast_to(near, result.value.shape[:2])
        result.put(chosen, at_poles[chosen])
    return _with_mean(problem, starts, p, result)


@settled(on_exit=1.0)
def escape_probability(problem: Problem, starts: Starts | None, death_rate: Array) -> Estimate:
    """1 - kS(k). It aims at a relative tolerance, but is judged as every probability is."""

    def form(solved: Transform) -> tuple[Array, Array, Array]:
        trials, noise = solved.density()
        return trials, noise, problem.rtol * np.maximum(np.abs(trials[0]), 1e-3)

    survivors = _at(problem.down_to(_UNDERFLOW), starts, death_rate, form)
    survivors.put(
        np.broadcast_to(death_rate < _AT_REST, survivors.value.shape[:2]), Estimate.certain(1.0)
    )
    value = np.clip(survivors.value.real, 0, 1) if problem.is_exact else survivors.value.real
    return Estimate(value, survivors.error, survivors.converged | (survivors.error <= problem.rtol))


@settled()
def reset_mean_time(problem: Problem, starts: Starts | None, reset_rate: Array) -> Estimate:
    """S(k)/(1 - kS(k)), for a walker that returns to its start at the rate k."""

    def form(solved: Transform) -> tuple[Array, Array, Array]:
        (time, time_noise) = solved.value()
        (success, noise) = solved.density()
        trials = time / success
        share = noise / np.abs(success[0])
        # The error of a ratio is linear in its parts' only while those are small.
        unsure = share + 2 * np.abs(success / success[0] - 1).max(axis=0) > 0.3
        noise = np.abs(trials[0]) * (
            time_noise / np.abs(time[0]) + share / np.maximum(1 - share, 0)
        )
        return trials, noise, np.where(unsure, 0, problem.rtol * np.abs(trials[0]))

    mean = _at(problem.down_to(_UNDERFLOW), starts, reset_rate, form)
    return _with_mean(problem, starts, reset_rate, mean)
